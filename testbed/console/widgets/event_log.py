"""What has happened, the latest at the bottom."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from itertools import takewhile

from rich.text import Text
from textual.widgets import RichLog

from testbed.console.palette import MUTED, TONES, plain
from testbed.console.state.timeline import Entry
from testbed.console.widgets.tables import table


class EventLog(RichLog):
    """Only new entries are laid out, so a long day costs no more than a short one."""

    BORDER_TITLE = "Events"

    def __init__(self) -> None:
        super().__init__(max_lines=2000, min_width=1, classes="panel")
        self._layout_for: object = None
        self._last: Entry | None = None

    def show(self, entries: Sequence[Entry]) -> None:
        if not (self.display and (width := self.scrollable_content_region.width) > 0):
            return
        new = list(takewhile(lambda entry: entry is not self._last, reversed(entries)))[::-1]
        if width != self._layout_for or len(new) == len(entries) > 0:
            self._layout_for, new = width, list(entries)
            self.clear()
        if new:
            self._last = new[-1]
            rows = [(_clock(entry), plain(entry.text, TONES[entry.tone])) for entry in new]
            following = not self.lines or self.is_vertical_scroll_end or not self.has_focus
            self.write(table(rows, "<~"), width=width, scroll_end=following)


def _clock(entry: Entry) -> Text:
    return Text(f"{datetime.fromtimestamp(entry.time):%H:%M:%S}", MUTED)
