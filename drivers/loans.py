"""An instrument is borrowed from its operator, and goes back as it was found."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable


@dataclass
class Loan:
    """What it takes to put back the instrument with this `serial`.

    `found` has the operator's settings and `left` the main ones of ours, by header. `undo` has commands.
    """

    serial: str = ""
    found: dict[str, str] = field(default_factory=dict)
    undo: list[str] = field(default_factory=list)
    left: dict[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.found or self.undo)


@runtime_checkable
class Borrowed(Protocol):
    """A device whose settings others rely on, and can change. It calls `on_loan` before it changes one."""

    loan: Loan
    on_loan: Callable[[Loan], None]

    def verify(self) -> None:
        """Raise a `DeviceError` with the problem "changed" if someone else has changed our settings."""

    def inherit(self, loan: Loan) -> bool:
        """Take over the loan of a run that was killed, unless the instrument has been set up anew since."""

    def restore(self) -> None:
        """Turn the output off, and put back every other setting."""

    def take_warnings(self) -> list[str]:
        """What the operator should know, each once."""
