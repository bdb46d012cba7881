"""What a run tells those who watch it. An observer is called on the run's own thread, so it must be quick."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from testbed.capture.schema import Header, Row
    from testbed.signals.readings import Reading


@dataclass(frozen=True)
class Notice:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class DeviceChanged:
    name: str
    address: str
    state: Literal["ready", "retrying", "failed", "closed"]
    detail: str = ""


@dataclass(frozen=True)
class RfChanged:
    """It is "unknown" if a device could not be turned off."""

    state: Literal["on", "off", "unknown"]


@dataclass(frozen=True)
class Started:
    """The capture exists, and RF is about to go on."""

    path: Path
    header: Header


@dataclass(frozen=True)
class Step:
    """A part of the work begins. `total` is the most `Advanced` or `Probed` events it has, where known."""

    name: str
    total: int | None = None


@dataclass(frozen=True)
class Advanced:
    """One more capture of a step that keeps no rows, such as a calibration procedure."""


@dataclass(frozen=True, eq=False)
class Probed:
    """A row was recorded; or read back by a resumed run, with no `reading`.

    References do not count toward a step's total.
    """

    row: Row
    reading: Reading | None
    drift_deg: float


Event = Notice | DeviceChanged | RfChanged | Started | Step | Advanced | Probed
Observer = Callable[[Event], None]


def ignore(_event: Event) -> None:
    """The observer of a run that nobody watches."""
