"""The two kinds of framed panel. Each is drawn again only when what it shows has changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import Static

from testbed.console.palette import MUTED
from testbed.console.state.timeline import Timeline


class Drawing(Widget):
    """A picture of a timeline, made to fit its panel. Only the lines that change are sent again."""

    def __init__(self) -> None:
        super().__init__(classes="panel")
        self.timeline = Timeline()
        self._lines: list[Text] = []
        self._drawn: object = None
        self._caption: Text | str = ""

    def show(self, timeline: Timeline) -> None:
        self.timeline = timeline
        key = (timeline, self.size, self.depends_on(timeline))
        if self.display and self.size.area and key != self._drawn:
            lines = list(self.draw(timeline, *self.size))
            changed = [y for y, (old, new) in enumerate(zip_longest(self._lines, lines)) if old != new]
            self._drawn, self._lines = key, lines
            if changed:
                self.refresh(*(Region(0, y, self.size.width, 1) for y in changed))

    def depends_on(self, timeline: Timeline) -> object:
        return timeline.header, len(timeline.shown)

    def draw(self, timeline: Timeline, width: int, height: int) -> Sequence[Text]:
        raise NotImplementedError

    def caption(self, text: Text | str) -> None:
        if text != self._caption:  # setting it repaints the whole panel
            self._caption, self.border_subtitle = text, text or None

    def on_resize(self) -> None:
        self.show(self.timeline)

    def render_line(self, y: int) -> Strip:
        line = Text.assemble(*self._lines[y : y + 1], end="")
        strip = Strip(line.render(self.app.console)).simplify().apply_style(self.rich_style)
        return strip.adjust_cell_length(self.size.width, self.rich_style)


class Sheet(VerticalScroll):
    """Words and tables, which scroll."""

    def __init__(self) -> None:
        super().__init__(classes="panel")
        self._body = Static()
        self._written: object = None

    def compose(self) -> ComposeResult:
        yield self._body

    def write(self, key: object, content: Callable[[], RenderableType]) -> None:
        if key != self._written:
            self._written = key
            self._body.update(content())


def centred(lines: Sequence[Text], width: int, height: int) -> list[Text]:
    above = [Text()] * max((height - len(lines)) // 2, 0)
    return [*above, *(Text(" " * ((width - line.cell_len) // 2)) + line for line in lines)]


def placeholder(text: str, width: int, height: int) -> list[Text]:
    return centred([Text(text, MUTED)], width, height)
