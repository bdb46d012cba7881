"""A campaign's points, and how far it has come."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.coordinate import Coordinate
from textual.widgets import DataTable, Static

from testbed.console.palette import BLUE, GREEN, MUTED, plain
from testbed.console.state.choices import files_with
from testbed.console.state.desk import Desk
from testbed.console.state.sweep import Sweep
from testbed.console.views.page import Page
from testbed.console.widgets import points
from testbed.console.widgets.event_log import EventLog
from testbed.console.widgets.glyphs import bar, duration
from testbed.console.widgets.panel import Drawing
from testbed.console.widgets.progress import Progress
from testbed.console.widgets.signal import Signal
from testbed.console.widgets.tables import graded

_NONE = "No campaign is open. Put a campaign file in this folder, or start the console with its name."
_MARGINS = 9  # of the table: its frame, its scroll bar, and the padding of the first three columns


class CampaignPage(Page):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("n", "next_file", "Next file")]

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "campaign")
        self._head, self._table = Static(classes="panel"), DataTable[Text](cursor_type="row", classes="panel")
        self._head.border_title, self._table.border_title = "Campaign", "Points"
        self._files: list[Path] = []
        self._shown: object = None
        self._layout_for: object = None
        self._rows: list[object] = []
        self._heads: points.Columns = []

    def compose(self) -> ComposeResult:
        yield from (self._head, self._table, Horizontal(Progress(), Signal(), id="gauges"), EventLog())

    def enter(self) -> None:
        self._table.focus()
        opened = [self.desk.sweep.campaign.path] if self.desk.sweep else []
        self._files = list({path.resolve(): path for path in [*files_with("sweep"), *opened]}.values())
        if self._files and not opened:
            self.action_next_file()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        return action != "next_file" or (len(self._files) > 1 and self.desk.task is None)

    def action_next_file(self) -> None:
        if self.desk.sweep and self.desk.sweep.campaign.path == self._files[0]:
            self._files.append(self._files.pop(0))
        self._files.append(path := self._files.pop(0))
        self.in_background(partial(Sweep.load, path), self._opened)

    def redraw(self) -> None:
        sweep, wide = self.desk.sweep, self.screen.has_class("-wide")
        head = self._headline(sweep) if sweep else Text(_NONE, MUTED)
        if head != self._shown:
            self._shown = head
            self._head.update(head, layout=False)
        if sweep:
            self._fill(sweep, wide)
        for drawing in self.query(Drawing):
            drawing.show(self.desk.live)
        self.query_one(EventLog).show(self.desk.log)

    def on_data_table_row_selected(self, event: DataTable.RowSelected) -> None:
        if (sweep := self.desk.sweep) and sweep.summaries[event.cursor_row]:
            self.post_message(self.Chosen(sweep.campaign.capture_of(sweep.campaign.points[event.cursor_row])))

    def _opened(self, sweep: Sweep) -> None:
        if not (self.desk.task and self.desk.task.name == "campaign"):
            self.desk.sweep = sweep

    def _headline(self, sweep: Sweep) -> Text:
        campaign, total, left = sweep.campaign, len(sweep.summaries), sweep.seconds_left
        count = f" {sweep.complete}/{total} points" + (f", {duration(left)} left" if left else "")
        where = f"  on {campaign.bench.bench.name}, into {campaign.folder}"
        title = plain(campaign.title, "bold") + plain(where, MUTED)
        title.truncate(max(self._head.size.width, 1), overflow="ellipsis")
        colour = GREEN if sweep.complete == total else BLUE
        done = bar(sweep.complete / total, self._head.size.width - len(count), colour)
        return Text.assemble(title, "\n", done, count)

    def _fill(self, sweep: Sweep, wide: bool) -> None:
        """Only the rows that changed, since a campaign may have thousands."""
        table, step, top = self._table, self.desk.progress.step, points.top_db(sweep)
        if self._layout_for != (layout := (sweep, wide, self.screen.size.width)):
            self._layout_for = layout
            self._lay_out(sweep, wide)
        for index, summary in enumerate(sweep.summaries):
            doing = step.name if step and index == sweep.current else None
            if self._rows[index] != (doing, summary, summary and top):
                self._rows[index] = doing, summary, summary and top
                idle = graded(summary["status"]) if summary else Text("waiting", MUTED)
                cells = [
                    plain(f"▶ {doing}", BLUE) if doing else idle,
                    *points.cells(sweep, summary, self._heads),
                ]
                for column, cell in enumerate(cells, 2):
                    table.update_cell_at(Coordinate(index, column), cell)
                if doing and table.cursor_row == index - 1:
                    table.move_cursor(row=index)

    def _lay_out(self, sweep: Sweep, wide: bool) -> None:
        table, labels = self._table, [plain(point.label) for point in sweep.campaign.points]
        status = 26 if wide else 13
        taken = len(str(len(labels))) + max(len("point"), *(label.cell_len for label in labels)) + status
        self._heads = points.columns(sweep, wide, self.screen.size.width - taken - _MARGINS)
        self._rows = [None] * len(labels)
        table.clear(columns=True)
        table.add_columns("", "point")
        for head, width in [(Text("status"), status), *self._heads]:
            table.add_column(head, width=width)
        empty = [Text()] * (1 + len(self._heads))
        table.add_rows(
            (Text(str(n), MUTED, justify="right"), label, *empty) for n, label in enumerate(labels, 1)
        )
        table.border_subtitle = points.caption(sweep, len(self._heads))
