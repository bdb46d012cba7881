"""The two kinds of framed panel. Each is drawn again only when what it shows has changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widget import Widget
from textual.widgets import Static

from testbed.console.palette import MUTED, plain
from testbed.console.state.timeline import Timeline


class Drawing(Widget):
    """A picture of a timeline, made to fit its panel."""

    def __init__(self) -> None:
        super().__init__(classes="panel")
        self.timeline = Timeline()
        self._lines: Sequence[Text] = ()
        self._drawn: object = None

    def show(self, timeline: Timeline) -> None:
        self.timeline = timeline
        key = (timeline, self.size, self.depends_on(timeline))
        if self.display and self.size.area and key != self._drawn:
            self._drawn, self._lines = key, self.draw(timeline, *self.size)
            self.refresh()

    def depends_on(self, timeline: Timeline) -> object:
        return timeline.header, len(timeline.shown)

    def draw(self, timeline: Timeline, width: int, height: int) -> Sequence[Text]:
        raise NotImplementedError

    def caption(self, text: str) -> None:
        self.border_subtitle = plain(text) if text else None

    def on_resize(self) -> None:
        self.show(self.timeline)

    def render(self) -> Text:
        for line in self._lines:
            line.truncate(self.size.width)
        return Text("\n").join(self._lines)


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
