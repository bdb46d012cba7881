"""Measure probes one after another, with references in between, and keep what each one read."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from estimators import Measurement, Probe
from estimators.coherence import Oscillators
from testbed.capture.schema import Row
from testbed.capture.writer import CaptureWriter
from testbed.control import RunControl
from testbed.errors import CheckError
from testbed.events import Notice, Observer, Probed
from testbed.rig.frontend import Frontend
from testbed.rig.preflight import clipping_error
from testbed.signals.readings import Link, Reading, Shot
from testbed.signals.records import Kind, Setting
from testbed.signals.tracking import Record, Tracker, measurement_of

OPENING_REFERENCES = 4
_MOST_RESTARTS = 50
_IDLE_S = 0.5  # after this long, a real bench's phase is measured again before the next probe
_LONG_IDLE_S = 5.0  # and after this long, it may have turned any number of times: a new epoch begins
_CHANGED_BY_USER = (
    "the channel has changed: from here on, readings cannot be compared with earlier ones, and one estimate "
    "cannot fit the whole capture"
)


class Recorder:
    """With no `reference`, as for a scene evaluated directly, the phase is taken to hold.

    With `timed`, as on real hardware, drift follows the wall clock; emulated drift counts captures.
    While it is `attended`, the user may move things between two probes: that is a warning and no error.
    `after_change` is called whenever that may have happened. `scatter` is that of a survey.
    """

    def __init__(
        self,
        link: Link,
        frontend: Frontend,
        oscillators: Oscillators,
        control: RunControl,
        reference: Setting | None = None,
        reference_every: int = 8,
        timed: bool = False,
        scatter: float = 0.0,
    ) -> None:
        self.records: list[Record] = []
        self.attended = False
        self.after_change: Callable[[], None] = lambda: None
        self.store: CaptureWriter | None = None
        self.observer: Observer = lambda _event: None
        self._link, self._frontend, self._control = link, frontend, control
        self._reference, self._every, self._timed = reference, reference_every, timed
        self._tracker = Tracker(oscillators, scatter)
        self._earlier: deque[Row] = deque()
        self._epoch = -1
        self._breaks: int | None = None
        self._since_reference = 0
        self._last_time = 0.0
        self._began = time.time() - time.perf_counter()  # so that no step of the wall clock reorders rows

    def continue_from(self, records: Sequence[Record], rows: Sequence[Row]) -> None:
        """Answer the next probes with these recorded rows, and measure only what comes after them."""
        self.records, self._epoch = list(records), max((record.epoch for record in records), default=-1)
        self._earlier = deque(row for row in rows if row.kind is not Kind.REFERENCE)
        first = [record.reading for record in records if record.kind is Kind.REFERENCE and record.epoch == 0]
        if first:
            self._tracker.restart(first[:OPENING_REFERENCES])

    @property
    def position(self) -> int:
        """The count of rows up to the last probe. A resumed run starts again from none."""
        probes = (index + 1 for index, record in enumerate(self.records) if record.kind is not Kind.REFERENCE)
        return 0 if self._earlier else max(probes, default=0)

    def measure(self, kind: Kind, probe: Probe) -> Measurement:
        if self._earlier and self._earlier[0].kind is kind:
            row = self._earlier.popleft()
            self.observer(Probed(row, None, 0.0))
            return row.measurement
        return self.measure_setting(kind, self._frontend.setting(probe), probe.stage)

    def measure_setting(self, kind: Kind, setting: Setting, stage: int = 1) -> Measurement:
        if self._control.checkpoint():
            self._breaks = None
        for _ in range(_MOST_RESTARTS):
            self.catch_up(self._since_reference >= self._every)
            shot, reading = self._link.acquire(setting)
            if self._breaks == self._link.breaks:
                return self._keep(kind, setting, stage, shot, reading)
        raise CheckError(
            "unstable link",
            "the receiver keeps dropping its connection",
            "Check its cable and supply",
            may_pass=True,
        )

    def catch_up(self, reference_due: bool = True) -> None:
        """Measure the references that must come before the next probe."""
        idle_s = self._now() - self._last_time if self._timed or self.attended else 0.0
        if idle_s > _LONG_IDLE_S:
            self._breaks = None
            if self.attended and self.records:  # under a strong echo, the reference may not show a move
                self.after_change()
        if reference_due or idle_s > _IDLE_S:
            self._measure_reference()
        if self._breaks != self._link.breaks:
            self._open_epoch()

    def close_block(self) -> None:
        """Follow the last probe with a reference, so that its phase is known from both sides."""
        if self._since_reference:
            self._measure_reference()

    def _now(self) -> float:
        return self._began + time.perf_counter()

    def _open_epoch(self) -> None:
        self._epoch, self._breaks = self._epoch + 1, self._link.breaks
        readings = [self._measure_reference(follow=False) for _ in range(OPENING_REFERENCES)]
        if kept := [reading for reading in readings if reading]:
            self._tracker.restart(kept)

    def _measure_reference(self, follow: bool = True) -> Reading | None:
        unconfirmed, self._since_reference = self._since_reference, 0
        if self._reference is None or self._breaks != self._link.breaks:
            return None
        for _ in range(2):  # a weak capture can be mistimed once
            shot, reading = self._link.acquire(self._reference)
            if self._breaks != self._link.breaks:
                return None
            if self._tracker.recognises(reading):
                break
        else:
            if not self.attended:
                raise self._changed(unconfirmed)
            self.after_change()
            shot, reading = self._link.acquire(self._reference)
            self._tracker.adopt(reading)
            self.observer(Notice(_CHANGED_BY_USER, warning=True))
            if follow:
                self._breaks = None
                return None
        if follow:
            self._tracker.follow(reading)
        self._keep(Kind.REFERENCE, self._reference, 0, shot, reading)
        return reading

    def _changed(self, unconfirmed: int) -> CheckError:
        """Take back the probes since the last good reference, which a resumed run then measures again."""
        with self._control.shielded():
            del self.records[len(self.records) - unconfirmed :]
            if self.store:
                self.store.withdraw(unconfirmed)
        cause = "the reference probe no longer gives what it gave"
        cause += f", so the last {unconfirmed} probes are left out" if unconfirmed else ""
        remedy = "Check that RF and the surface are on, and that nothing has moved"
        return CheckError("the channel has changed", cause, remedy, may_pass=True)

    def _keep(self, kind: Kind, setting: Setting, stage: int, shot: Shot, reading: Reading) -> Measurement:
        if reading.clipped:
            raise clipping_error()
        probe, turn = self._frontend.probe(setting, stage), self._tracker.turn
        self._last_time = self._now()
        row = Row(kind, self._last_time, measurement_of(probe, reading, turn), self._epoch, setting, shot)
        clock = row.time if self._timed else len(self.records)
        with self._control.shielded():
            if self.store:
                self.store.append(row)
            self.records.append(Record(kind, self._epoch, clock, setting, probe, reading))
        self._since_reference += kind is not Kind.REFERENCE
        self.observer(Probed(row, reading, float(np.angle(turn[0, 0], deg=True))))
        return row.measurement
