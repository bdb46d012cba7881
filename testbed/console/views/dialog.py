"""A message that waits for a key. RF stays in sight above it, and its key still works."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar

from rich.console import Group, RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import VerticalScroll
from textual.events import Key
from textual.screen import ModalScreen
from textual.widgets import Footer, Static

from testbed.console.palette import BLUE, MUTED, plain
from testbed.console.state.desk import Desk
from testbed.console.state.tasks import Steered
from testbed.console.views.page import SAFETY_KEYS
from testbed.console.widgets.panel import centred
from testbed.console.widgets.surface import picture
from testbed.console.widgets.top_bar import TopBar

Answer = tuple[str, str, Callable[[], object]]  # a key, its label, and what it does

_WIDTH = 70  # inside the frame
_FRAME = 10  # the lines of the screen that are not for a picture


class Dialog(ModalScreen[None]):
    """`subject` is what it was opened for: the dialog goes when that does."""

    BINDINGS: ClassVar[list[BindingType]] = [*SAFETY_KEYS]

    def __init__(
        self, desk: Desk, subject: object, title: str, body: RenderableType, answers: Sequence[Answer]
    ) -> None:
        super().__init__(classes=type(subject).__name__.lower())
        self.subject = subject
        self._desk, self._title, self._body, self._answers = desk, title, body, answers

    def compose(self) -> ComposeResult:
        keys = [
            Text.assemble((f" {key.replace('escape', 'esc')} ", f"bold reverse {BLUE}"), f" {label}")
            for key, label, _ in self._answers
        ]
        yield TopBar(self._desk)
        with VerticalScroll(classes="panel") as box:
            box.border_title = plain(self._title)
            yield from self.content()
            yield Static(Text("    ").join(keys), id="answers")
        yield Footer()

    def content(self) -> ComposeResult:
        yield Static(self._body)

    async def on_key(self, event: Key) -> None:
        for key, _, action in self._answers:
            if event.key == key:
                event.stop()
                action()
                await self.app.run_action("redraw")  # at once, or the next key would be lost here


def steered_body(steered: Steered, screen_height: int, no_colour: bool) -> RenderableType:
    lines, _ = picture(steered.system, [steered.reflection], _WIDTH, screen_height - _FRAME, no_colour)
    note = "It was an emulator, which has stopped." if steered.emulated else "It keeps this pattern."
    return Group(*centred(lines, _WIDTH, 0), Text(f"\n{note} No RF was turned on.", MUTED))
