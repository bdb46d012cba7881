"""What has happened, the latest at the bottom."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

from rich.console import RenderableType
from rich.text import Text

from testbed.console.palette import MUTED, TONES, plain
from testbed.console.state.timeline import Entry
from testbed.console.widgets.panel import Sheet
from testbed.console.widgets.tables import table


class EventLog(Sheet):
    BORDER_TITLE = "Events"

    def show(self, entries: Sequence[Entry]) -> None:
        self.write((len(entries), entries[-1] if entries else None), lambda: self._content(entries))

    def on_resize(self) -> None:
        self.scroll_end(animate=False)

    def _content(self, entries: Sequence[Entry]) -> RenderableType:
        if self.is_vertical_scroll_end or not self.has_focus:
            self.scroll_end(animate=False)
        rows = [
            (Text(f"{datetime.fromtimestamp(each.time):%H:%M:%S}", MUTED), plain(each.text, TONES[each.tone]))
            for each in entries
        ]
        return table(rows, "<~") if rows else Text("None.", MUTED)
