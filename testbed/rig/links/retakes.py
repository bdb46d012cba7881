"""Take a capture again when a burst or lost samples have spoilt it, and say so."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivers.roles import Integers
from estimators.arrays import Real
from estimators.checks import decibels
from estimators.pilots import PERIOD
from testbed.errors import CheckError
from testbed.events import Notice, Observer
from testbed.signals.readings import Reading, Shot
from testbed.signals.spoilage import Inspection

INTERFERENCE, LOST_SAMPLES = "interference", "lost samples"
CAUSES = {
    INTERFERENCE: "bursts from another transmitter raise the noise",
    LOST_SAMPLES: "the pilots jump within a capture, so the radio drops samples",
}
REMEDIES = {
    INTERFERENCE: "Move the carrier off the Wi-Fi channels in use, or turn off what transmits near it",
    LOST_SAMPLES: "Lower radio.sample_rate or radio.samples, or update the radio's firmware",
}

_LOUD = 2.0  # times the usual noise, which a capture knows to a tenth; a weaker burst does little harm
_DEAFENING = 10.0  # times the usual noise: if it stays that high, the run waits for a quieter band
_SLIP = 6.0  # standard deviations, which noise reaches once in millions of captures
_SLIP_ONCE_SEEN = 3.5  # and once in hundreds, which is worth it on a radio that does lose samples
_SCATTER = 4.0  # over the root of a capture's length: three standard deviations of its noise power
_LEARNING = 4  # captures, of which at least one is clean
_MOST_TRIES = 16  # with growing pauses: about a second, and longer than any train of packets
_LONGEST_PAUSE_S = 0.1
_LEAST_SHARE = 0.3  # of all that were spoilt, to name a cause: now and then one looks like the other


@dataclass(frozen=True, eq=False)
class Take:
    shot: Shot
    reading: Reading
    inspect: Callable[[], Inspection]

    @cached_property
    def inspection(self) -> Inspection:
        return self.inspect()


class Retakes:
    """Learns each chain's usual noise. `spoilt` counts, by cause, those of all `taken` that were dropped."""

    def __init__(self, observer: Observer) -> None:
        self.taken = 0
        self.spoilt: Counter[str] = Counter()
        self.named: list[str] = []
        self._observer = observer
        self._usual: Real | None = None
        self._antennas: Integers | int = 0  # that were on, for each chain, when its usual noise was learnt

    @property
    def usual_noise(self) -> Real | None:
        return self._usual

    def forget(self) -> None:
        """The noise has changed for a reason, such as a new gain."""
        self._usual, self._antennas = None, 0

    def clean(self, take: Callable[[], Take], antennas: Integers) -> Take:
        """The first capture that is whole. Each chain has this many `antennas` on: fewer bring less noise."""
        if self._usual is None or (antennas > self._antennas).any():
            self._learn([take() for _ in range(_LEARNING)], antennas)
        dropped: list[tuple[str, Take]] = []
        while len(dropped) < _MOST_TRIES:
            if len(dropped) > 2:
                time.sleep(min(1e-3 * 2 ** (len(dropped) - 3), _LONGEST_PAUSE_S))
            taken, self.taken = take(), self.taken + 1
            if not dropped and self._is_plainly_whole(taken):
                return taken
            cause = self._cause(taken.inspection)
            if cause is None:
                self._follow(taken, antennas)
                self._count([cause for cause, _ in dropped])
                return taken
            dropped.append((cause, taken))
            if len(dropped) == _LEARNING and all(_overdrives(each) for _, each in dropped):
                return taken
        return self._make_do(dropped)

    def _learn(self, takes: list[Take], antennas: Integers) -> None:
        """Clipping flattens the noise, so it teaches nothing."""
        if levels := [each.inspection.quiet() for each in takes if not each.reading.clipped]:
            quietest = np.min(levels, axis=0)
            known = quietest if self._usual is None else self._usual
            self._usual = np.where(antennas > self._antennas, quietest, known)
            self._antennas = np.maximum(antennas, self._antennas)

    def _is_plainly_whole(self, taken: Take) -> bool:
        """Both faults raise the noise that the correlation has found anyway, which saves most inspections."""
        reading = taken.reading
        if self._usual is None or reading.noise_counts is None or self.spoilt[LOST_SAMPLES]:
            return False
        rise = reading.noise_counts**2 / self._usual[: len(reading.response)].mean()
        return bool(1 / _LOUD < rise < 1 + _SCATTER / math.sqrt(taken.shot.raw.shape[1] - PERIOD))

    def _cause(self, inspection: Inspection) -> str | None:
        if inspection.slip > (_SLIP_ONCE_SEEN if LOST_SAMPLES in self.named else _SLIP):
            return LOST_SAMPLES
        return INTERFERENCE if self._rise(inspection) > _LOUD else None

    def _rise(self, inspection: Inspection) -> float:
        if self._usual is None:
            return 1.0
        return float(np.max((inspection.noise - inspection.own) / self._usual))

    def _follow(self, taken: Take, antennas: Integers) -> None:
        """Down at once from a level that was learnt during a burst, and otherwise slowly."""
        if self._usual is not None and not taken.reading.clipped:
            usual, noise = self._usual, taken.inspection.noise
            moved = np.where(
                noise < usual / _LOUD, noise, 0.9 * usual + 0.1 * np.minimum(noise, _LOUD * usual)
            )
            self._usual = np.where(antennas == self._antennas, moved, usual)

    def _count(self, causes: list[str]) -> None:
        self.spoilt.update(causes)
        for cause in causes:
            if self.spoilt[cause] >= max(2, _LEAST_SHARE * self.spoilt.total()):
                self._name(cause)

    def _name(self, cause: str) -> None:
        if cause not in self.named:
            self.named.append(cause)
            text = f"{cause}: {CAUSES[cause]}. Spoilt captures are taken again. {REMEDIES[cause]}"
            self._observer(Notice(text, warning=True))

    def _make_do(self, dropped: list[tuple[str, Take]]) -> Take:
        """No capture came clean. A small rise is lived with, since each reading knows its own noise."""
        whole = [each for cause, each in dropped if cause == INTERFERENCE]
        if 2 * len(whole) < len(dropped):
            cause = f"{CAUSES[LOST_SAMPLES]}, {_MOST_TRIES} times in a row"
            raise CheckError(LOST_SAMPLES, cause, REMEDIES[LOST_SAMPLES], may_pass=True)
        quietest = min(whole, key=lambda each: self._rise(each.inspection))
        if (rise := self._rise(quietest.inspection)) > _DEAFENING:
            cause = (
                f"the noise stayed {decibels(rise):.0f} dB over its usual level for {_MOST_TRIES} captures"
            )
            raise CheckError(INTERFERENCE, cause, REMEDIES[INTERFERENCE], may_pass=True)
        self._usual = np.maximum(quietest.inspection.noise, 0 if self._usual is None else self._usual)
        self.spoilt[INTERFERENCE] += len(whole)
        self._name(INTERFERENCE)
        return quietest


def _overdrives(taken: Take) -> bool:
    """Whether the pilots themselves clip, which smaller ones will mend."""
    return taken.reading.clipped and taken.inspection.signal.sum() > taken.inspection.noise.sum()
