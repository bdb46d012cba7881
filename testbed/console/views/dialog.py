"""A message that waits for a key. RF stays in sight above it, and its key still works."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import VerticalScroll
from textual.events import Key
from textual.screen import ModalScreen
from textual.widgets import Footer, Static

from testbed.console.palette import BLUE
from testbed.console.state.desk import Desk
from testbed.console.views.page import SAFETY_KEYS
from testbed.console.widgets.top_bar import TopBar

Answer = tuple[str, str, Callable[[], object]]  # a key, its label, and what it does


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
            box.border_title = self._title
            yield Static(self._body)
            yield Static(Text("    ").join(keys), id="answers")
        yield Footer()

    async def on_key(self, event: Key) -> None:
        for key, _, action in self._answers:
            if event.key == key:
                event.stop()
                action()
                await self.app.run_action("redraw")  # at once, or the next key would be lost here
