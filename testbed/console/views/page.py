"""What the pages share."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from textual.containers import Container
from textual.message import Message
from textual.notifications import SeverityLevel

from testbed.cli import printable
from testbed.console.state.desk import Desk

Result = TypeVar("Result")


class Page(Container):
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
        """Work with files or numbers off the screen's thread. What goes wrong with a file is a message."""

        async def attend() -> None:
            try:
                result = await asyncio.to_thread(work)
            except (ValueError, OSError) as error:
                self.tell(error, bad=True)
            else:
                if self.is_attached:
                    then(result)

        self.run_worker(attend)  # type: ignore[arg-type]
