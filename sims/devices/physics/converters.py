"""The mixers, if any, between the radios and the antennas."""

from __future__ import annotations

from sims.devices.iiod.beamformers import Phaser
from sims.devices.instruments import Generator

PASSBAND_HZ = 50e6  # on each side of the carrier


class Converters:
    """A generator's LO is added to the radio's frequency. The Phaser's lies above the carrier."""

    def __init__(self, carrier_hz: float, generator: Generator | None, phaser: Phaser | None) -> None:
        self._carrier_hz, self._generator = carrier_hz, generator
        self._phasers = {"rx": phaser, "tx": None if generator else phaser}

    def mirrors(self, side: str) -> bool:
        phaser = self._phasers[side]
        return phaser is not None and phaser.spec.mirrored

    def on_air_hz(self, side: str, radio_hz: float) -> float | None:
        """The frequency at the antennas, or None if the mixer has no LO."""
        if (phaser := self._phasers[side]) is not None:
            lo_hz = phaser.lo_hz(side)
            return None if lo_hz is None else lo_hz - radio_hz
        if self._generator is not None:
            return self._generator.frequency_hz + radio_hz if self._generator.on else None
        return radio_hz

    def gain(self, on_air_hz: float) -> float:
        """The amplitude that the mixers' image filters let through."""
        if self._generator is None and self._phasers["rx"] is None:
            return 1.0
        return 1 / (1 + ((on_air_hz - self._carrier_hz) / PASSBAND_HZ) ** 4)
