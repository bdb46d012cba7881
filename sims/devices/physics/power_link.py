"""The power at the RX antenna, from a generator or from a transmitter that is none of the bench's."""

from __future__ import annotations

import math

from sims.devices.instruments import Generator
from sims.devices.physics.oscillator import Oscillator
from sims.devices.physics.room import Room
from sims.devices.seeds import stream
from sims.devices.spec import BenchSpec

FOREIGN_DBM = 0.0


class PowerLink:
    def __init__(
        self, spec: BenchSpec, room: Room, oscillator: Oscillator, generator: Generator | None
    ) -> None:
        self._spec, self._room, self._oscillator, self._generator = spec, room, oscillator, generator
        self._rng, self._drift_db = stream(spec.seed, "level"), 0.0

    def line(self) -> tuple[float, float] | None:
        """Frequency and power in dBm, for one more reading."""
        self._oscillator.next_phase()
        self._drift_db += self._spec.impairments.level_drift_db * self._rng.standard_normal()
        source = self._generator
        if source and not source.on:
            return None
        hertz, dbm = (
            (source.frequency_hz * self._spec.lo_multiplier, source.power_dbm)
            if source
            else (self._spec.carrier_hz, FOREIGN_DBM)
        )
        amplitude = abs(self._room.channel(hertz)[0, 0])
        return (
            (hertz, dbm + self._drift_db - self._spec.loss_db + 20 * math.log10(amplitude))
            if amplitude
            else None
        )
