"""A transmitter that no driver sets up, for a radio that only listens."""

from __future__ import annotations

import numpy as np

from sims.devices.iiod.radio import Radio
from sims.devices.instruments import Generator
from sims.devices.seeds import stream
from sims.scene import Complex, complex_normal

RMS_COUNTS = 512.0

_OFF_PPM = 9.0
_PERIOD = 2**15  # far longer than a capture
_TONES = _PERIOD // 4  # on each side, so that it fills half of the receiver's band


class ForeignTransmitter(Radio):
    """It sends a generator's plain carrier, or else someone's data, which is as like noise as OFDM is."""

    def switch_on(self, carrier_hz: float, rate_hz: float, generator: Generator | None, seed: int) -> None:
        chip, self._generator = self.chips[0], generator
        chip.rate.value, chip.tx_gains[0].value = round(rate_hz), 0.0
        chip.tx_lo.value = round(carrier_hz * (1 + 1e-6 * _OFF_PPM))
        tones = complex_normal(_PERIOD, 1.0, stream(seed, "foreign"))
        tones[_TONES:-_TONES] = 0
        data = np.fft.ifft(tones)
        self._data = np.array([data * RMS_COUNTS / data.std(), np.zeros(_PERIOD)])

    def waveform(self, chip: int) -> Complex | None:
        if self._generator is None:
            return self._data
        amplitude = RMS_COUNTS * 10 ** (self._generator.power_dbm / 20)
        return np.array([[amplitude], [0]], np.complex128) if self._generator.on else None

    @property
    def radiating(self) -> bool:
        """It is not the bench's to turn off."""
        return False
