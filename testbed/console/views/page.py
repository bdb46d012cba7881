"""What the pages share."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar, TypeVar

from textual.binding import Binding, BindingType
from textual.containers import Container
from textual.message import Message
from textual.notifications import SeverityLevel

from testbed.console.state.desk import Desk
from testbed.errors import printable

Result = TypeVar("Result")

SAFETY_KEYS = (
    Binding("o,O", "app.rf_off", "RF off", priority=True),
    Binding("q,Q", "app.quit", "Quit", priority=True),
)


class Page(Container):
    # Here too, so that they come first in a footer that may not hold every key.
    BINDINGS: ClassVar[list[BindingType]] = [*SAFETY_KEYS]

    class Chosen(Message):
        """A capture that the operator wants opened."""

        def __init__(self, path: Path) -> None:
            super().__init__()
            self.path = path

    def __init__(self, desk: Desk, name: str) -> None:
        super().__init__(id=name)
        self.desk = desk

    def enter(self) -> None:
        """The page has come to the front: take the focus."""
        raise NotImplementedError

    def redraw(self) -> None:
        """Called for each frame while the page is in front, so quick when nothing has changed."""

    def tell(self, text: object, bad: bool = False) -> None:
        severity: SeverityLevel = "error" if bad else "information"
        self.notify(printable(text), severity=severity, markup=False, timeout=10 if bad else 5)

    def in_background(self, work: Callable[[], Result], then: Callable[[Result], object]) -> None:
        """Work with files or numbers off the screen's thread. A failure is a message, and costs no run."""

        async def attend() -> None:
            try:
                result = await asyncio.to_thread(work)
            except Exception as error:
                self.tell(error if isinstance(error, ValueError | OSError) else repr(error), bad=True)
            else:
                if self.is_attached:
                    then(result)

        self.run_worker(attend)  # type: ignore[arg-type]
