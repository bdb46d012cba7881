"""The mixers, if any, between the radios and the antennas."""

from __future__ import annotations

from sims.devices.iiod.beamformers import Phaser
from sims.devices.instruments import Generator

PASSBAND_HZ = 50e6  # on each side of the carrier


class Converters:
    """A mixer makes the sum and the difference, and its filter keeps whichever is nearer the carrier.

    Where that is the LO less the radio's frequency, as on the Phaser, it conjugates the signal.
    """

    def __init__(
        self,
        carrier_hz: float,
        generator: Generator | None,
        phaser: Phaser | None,
        multiplier: int = 1,
        fixed_lo_hz: float | None = None,
    ) -> None:
        self._carrier_hz, self._generator = carrier_hz, generator
        self._multiplier, self._fixed_lo_hz = multiplier, fixed_lo_hz
        self._phasers = {"rx": phaser, "tx": None if generator else phaser}

    def mirrors(self, side: str, radio_hz: float = 0.0) -> bool:
        if (phaser := self._phasers[side]) is not None:
            return phaser.spec.mirrored
        lo_hz = self._lo_hz()
        return lo_hz > radio_hz and self._keeps_difference(lo_hz, radio_hz)

    def on_air_hz(self, side: str, radio_hz: float) -> float | None:
        """The frequency at the antennas, or None if the mixer has no LO."""
        if (phaser := self._phasers[side]) is not None:
            lo_hz = phaser.lo_hz(side)
            return None if lo_hz is None else lo_hz - radio_hz
        if self._generator is not None and not self._generator.on:
            return None
        lo_hz = self._lo_hz()
        return abs(lo_hz - radio_hz) if self._keeps_difference(lo_hz, radio_hz) else lo_hz + radio_hz

    def gain(self, on_air_hz: float) -> float:
        """The amplitude that the mixers' image filters let through. The Phaser's pass all that it makes."""
        if not self._lo_hz():
            return 1.0
        return 1 / (1 + ((on_air_hz - self._carrier_hz) / PASSBAND_HZ) ** 4)

    def _lo_hz(self) -> float:
        return (
            self._multiplier * self._generator.frequency_hz if self._generator else self._fixed_lo_hz or 0.0
        )

    def _keeps_difference(self, lo_hz: float, radio_hz: float) -> bool:
        return max(lo_hz, radio_hz) >= self._carrier_hz
