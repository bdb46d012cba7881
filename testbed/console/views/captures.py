"""The captures in the working folder."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from rich.text import Text
from textual.app import ComposeResult
from textual.widgets import DataTable

from testbed.console.palette import MUTED, RED, plain
from testbed.console.state.archive import Listing, captures_in
from testbed.console.state.desk import Desk
from testbed.console.views.page import Page
from testbed.console.widgets.result import Result
from testbed.console.widgets.tables import FIGURES, figures, graded, method_of

_OTHER_COLUMNS = 56, 108  # their width on a narrow terminal, and on a wide one


class CapturesPage(Page):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "captures")
        self.folders = [Path()]
        self._listings: list[Listing] = []
        self._table: DataTable[Text] = DataTable(cursor_type="row", classes="panel")
        self._table.border_title = "Captures"

    def compose(self) -> ComposeResult:
        yield from (self._table, Result())

    def enter(self) -> None:
        self._table.focus()
        self._table.border_subtitle = "reading…"
        folders = [*self.folders, *([self.desk.sweep.campaign.folder] if self.desk.sweep else [])]
        self.in_background(partial(captures_in, folders), self._fill)

    def _fill(self, listings: list[Listing]) -> None:
        table, wide = self._table, self.screen.has_class("-wide")
        room = max(self.screen.size.width - _OTHER_COLUMNS[wide], 12)
        chosen = [each.path for each in self._listings[table.cursor_row :][:1]]
        self._listings = listings
        table.clear(columns=True)
        table.add_columns(
            "capture",
            *(("made", "bench", "uses") if wide else ()),
            "method",
            "status",
            *FIGURES[: 4 if wide else 3],
        )
        for listing in listings:
            table.add_row(*_cells(listing, wide, room)[: len(table.columns)])
        table.move_cursor(row=next((n for n, each in enumerate(listings) if each.path in chosen), 0))
        table.border_subtitle = (
            f"{len(listings)} here; enter opens one" if listings else "none in this folder"
        )

    def on_data_table_row_highlighted(self, event: DataTable.RowHighlighted) -> None:
        if 0 <= event.cursor_row < len(self._listings):
            listing = self._listings[event.cursor_row]
            self.query_one(Result).show(listing.summary, listing.problem or "")

    def on_data_table_row_selected(self, event: DataTable.RowSelected) -> None:
        self.post_message(self.Chosen(self._listings[event.cursor_row].path))


def _cells(listing: Listing, wide: bool, room: int) -> list[Text]:
    name, known = str(listing.path), listing.summary or {}
    details = [
        Text(f"{listing.created:%Y-%m-%d %H:%M}", MUTED),
        plain((known.get("bench") or "-")[:20]),
        Text(str(known.get("channel_uses", "-")), justify="right"),
    ]
    return [
        plain(name if len(name) <= room else f"…{name[1 - room :]}"),
        *(details if wide else ()),
        plain(method_of(known) if known else "-"),
        graded(known["status"]) if known else Text("unreadable", RED),
        *figures(listing.summary),
    ]
