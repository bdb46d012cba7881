"""What a calibration holds, and the corrections that follow from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from drivers.roles import Integers
from estimators.arrays import Complex

CODES = 128
HARMONICS = np.arange(-2, 3)

_CARRIER_TOLERANCE = 1e-3


def code_phasors() -> Complex:
    """What each phase code would apply in an ideal shifter."""
    return np.asarray(np.exp(2j * np.pi * np.arange(CODES) / CODES))


def usable_codes(phase_bits: int | None) -> Integers:
    """The codes of a shifter with this resolution. With no shifter there is only code 0."""
    return np.arange(0, CODES, CODES >> (7 if phase_bits is None else phase_bits))


@dataclass(frozen=True)
class Check:
    """A measured value against its limits."""

    name: str
    value: float
    unit: str
    low: float | None = None
    high: float | None = None

    @property
    def limits(self) -> str:
        ends = (("at least", self.low), ("at most", self.high))
        return ", ".join(f"{words} {limit:g}" for words, limit in ends if limit is not None)

    @property
    def passed(self) -> bool:
        return (self.low is None or self.value >= self.low) and (self.high is None or self.value <= self.high)


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """Phase code `c` between an antenna and a chain applies `common[c] · Σ_h harmonics[..., h] e^{jhθ}`.

    `θ` is the code's nominal phase, `common` is `(CODES,)`, and `harmonics` is `(antennas, chains, 5)`.
    """

    common: Complex
    harmonics: Complex

    @property
    def elements(self) -> Complex:
        """The mean gain and phase of each path, its chain's included, `(antennas, chains)`."""
        return self.harmonics[..., len(HARMONICS) // 2]

    def applied(self) -> Complex:
        """`(antennas, chains, CODES)`."""
        table: Complex = self.harmonics @ code_phasors() ** HARMONICS[:, None] * self.common
        return table


@dataclass(frozen=True, eq=False)
class SurfaceTable:
    """Element `n` in state `s` reflects `elements[n] · states[s]`; a dead one stays in state 0."""

    states: Complex
    elements: Complex
    dead: tuple[int, ...] = ()

    def applied(self) -> Complex:
        """`(elements, states)`."""
        table: Complex = np.outer(self.elements, self.states)
        table[list(self.dead)] = table[list(self.dead), :1]
        return table


@dataclass(frozen=True, eq=False)
class Calibration:
    """The tables of one set of devices at one carrier. What was not measured is None.

    `residual` is the relative rms error that the tables leave. `full_scale_dbm` is the TX power of a
    full-scale tone at 0 dB of gain. The arrays' tables were measured at `tx_gain_db` and `rx_gain_db`.
    """

    created: datetime
    carrier_hz: float
    devices: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    tx: ArrayTable | None = None
    rx: ArrayTable | None = None
    surface: SurfaceTable | None = None
    settling_ms: float | None = None
    noise_dbfs: float | None = None
    full_scale_dbm: float | None = None
    residual: float = 0.0
    checks: tuple[Check, ...] = ()
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None

    @property
    def needed_rx_gain_db(self) -> float | None:
        """The RX gain at which the tables hold, where that matters and is known."""
        return self._gains_that_matter().get("RX")

    def gain_doubts(self, tx_gain_db: float, rx_gain_db: float) -> list[str]:
        """Why the tables may not hold at these gains."""
        used = {"TX": tx_gain_db, "RX": rx_gain_db}
        return [
            f"the calibration was made at {gain_db:g} dB of {side} gain, not {used[side]:g} dB, and the "
            "phase between chains moves with gain. Use that gain, or calibrate again"
            for side, gain_db in self._gains_that_matter().items()
            if gain_db is not None and gain_db != used[side]
        ]

    def unknown_gains(self) -> list[str]:
        """The doubt about a file of the first format, which did not keep them."""
        doubt = (
            "the calibration does not say at which TX and RX gain it was made, and the phase between chains "
            "moves with gain. Calibrate again"
        )
        return [doubt] if None in self._gains_that_matter().values() else []

    def _gains_that_matter(self) -> dict[str, float | None]:
        """On a side with one chain, gain turns every path alike."""
        sides = {"TX": (self.tx, self.tx_gain_db), "RX": (self.rx, self.rx_gain_db)}
        return {side: gain for side, (table, gain) in sides.items() if table and table.elements.shape[1] > 1}

    def with_checks(self, checks: Sequence[Check]) -> Calibration:
        """These checks, in place of any of the same name."""
        by_name = {check.name: check for check in (*self.checks, *checks)}
        return replace(self, checks=tuple(by_name.values()))

    def mismatches(self, devices: Mapping[str, Mapping[str, str]], carrier_hz: float) -> list[str]:
        """How these devices and this carrier differ from those that it was made with."""
        doubts = []
        for name in sorted(devices.keys() & self.devices.keys()):
            then, now = _label(self.devices[name]), _label(devices[name])
            if then != now:
                doubts.append(f"the calibration was made with {name} {then}, and this is {now}")
        if abs(carrier_hz / self.carrier_hz - 1) > _CARRIER_TOLERANCE:
            doubts.append(
                f"the calibration was made at {self.carrier_hz / 1e9:g} GHz, not {carrier_hz / 1e9:g} GHz"
            )
        return doubts

    def doubts(
        self,
        devices: Mapping[str, Mapping[str, str]],
        carrier_hz: float,
        max_age_days: float,
        when: datetime | None = None,
    ) -> list[str]:
        """Why this calibration may not hold for these devices, at this carrier and time."""
        doubts = self.mismatches(devices, carrier_hz)
        age = abs((when or datetime.now(UTC)) - self.created).total_seconds() / 86400
        if age > max_age_days:
            doubts.append(
                f"the calibration is {age:.0f} days old, over the bench's limit of {max_age_days:g}"
            )
        doubts += [f"the calibration failed its check of {c.name}" for c in self.checks if not c.passed]
        return doubts


def _label(identity: Mapping[str, str]) -> str:
    return f"{identity.get('model', '?')} (serial {identity.get('serial', '?')})"
