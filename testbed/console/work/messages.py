"""What passes between the console and its worker, beside a run's own events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from estimators import Measurement
from testbed.capture.schema import Row
from testbed.control import RunControl
from testbed.signals.readings import Reading
from testbed.signals.records import Kind

Order = Literal["pause", "proceed", "abort", "done"]  # "done" answers a `Question`


@dataclass(frozen=True)
class Hooks:
    """What a job is given: where to report, what stops it, and how to ask the operator for something."""

    observer: Callable[[object], None]
    control: RunControl
    operator: Callable[[str], None]


Job = Callable[[Hooks], Any]


@dataclass(frozen=True, eq=False)
class Sample:
    """A row without its raw data. `peak` is a share of full scale; each `backoff` halves the pilots."""

    kind: Kind
    time: float
    measurement: Measurement
    peak: float | None = None
    backoff: int = 0
    drift_deg: float = 0.0

    @classmethod
    def of(cls, row: Row, reading: Reading | None, drift_deg: float) -> Sample:
        peak, backoff = reading.peak if reading else None, row.shot.backoff if row.shot else 0
        return cls(row.kind, row.time, row.measurement, peak, backoff, drift_deg)


@dataclass(frozen=True)
class Question:
    text: str


@dataclass(frozen=True)
class Ended:
    """A job's last message: what it returned, or why it did not. With `died`, the worker is gone."""

    result: Any = None
    error: str | None = None
    died: bool = False
