"""The Pluto's TDD engine, which radar programs use to start each capture on a trigger."""

from __future__ import annotations

from sims.devices.iiod.attributes import Attribute, flag
from sims.devices.iiod.context import Channel, Device

_RX_SYNC = 1  # the engine's channel that starts the receiver's DMA


class TddEngine:
    """At rest, its outputs hold the polarity that they had when it was last enabled."""

    def __init__(self, armed: bool) -> None:
        self._channels = [{"enable": flag(int(armed)), "polarity": flag()} for _ in range(3)]
        self._enable, self._phaser_enable = flag(int(armed), self._latch), flag(int(armed))
        self._resting_high = not armed

    @property
    def holds_the_receiver(self) -> bool:
        """No trigger ever comes here."""
        return bool(self._enable.value) or not self._resting_high

    def devices(self) -> list[Device]:
        pin = Channel("voltage0", True, {"label": Attribute("phaser_enable"), "raw": self._phaser_enable})
        channels = [Channel(f"channel{n}", True, attributes) for n, attributes in enumerate(self._channels)]
        return [
            Device("one-bit-adc-dac", [pin]),
            Device("adi-iio-fakedev", channels, {"enable": self._enable}, "iio-axi-tdd-0"),
        ]

    def _latch(self) -> None:
        if self._enable.value:
            self._resting_high = bool(self._channels[_RX_SYNC]["polarity"].value)
