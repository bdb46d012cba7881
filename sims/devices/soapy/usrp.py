"""A B210's settings, as SoapySDR's UHD module presents them. It takes the nearest value without a word."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable

from sims.devices.faults import FaultInjector
from sims.devices.iiod.buffers import Recording
from sims.devices.iiod.radio import Radio
from sims.devices.seeds import stream
from sims.devices.soapy.messages import Range
from sims.devices.spec import RadioSpec
from sims.scene import Complex

TX, RX = 0, 1
GAINS = {TX: Range(0, 89.75, 0.25), RX: Range(0, 76, 1)}
ANTENNAS = {TX: ["TX/RX"], RX: ["TX/RX", "RX2"]}
CLOCKS = ["internal", "external"]

_TUNING_HZ, _RATE_HZ = Range(70e6, 6e9, 0), Range(200e3, 56e6, 0)
_CRYSTAL_PPM = 2.0
_POLLS_TO_LOCK = 2


class Usrp(Radio):
    """Its chip is an AD9361, so the physics sees it as it sees the other radios.

    Its timer moves only with what it is asked to do, so that a slow computer makes no command late.
    """

    def __init__(
        self,
        spec: RadioSpec,
        injector: FaultInjector,
        seed: int,
        hardware_seed: int,
        record: Callable[[Radio], Recording],
    ) -> None:
        super().__init__(spec, injector, seed, hardware_seed, record)
        self.record = record
        self.serial = f"EMU{zlib.crc32(f'{hardware_seed}/{spec.name}'.encode()):08X}"
        self.playing: Callable[[], Complex | None] | None = None  # while it has a TX stream
        self._chip, self._phases = self.chips[0], stream(seed, spec.name, "tunings")
        self._crystal_ppm = stream(hardware_seed, spec.name, "crystal").uniform(-_CRYSTAL_PPM, _CRYSTAL_PPM)
        self.reset()

    def reset(self) -> None:
        """As when a program opens it."""
        self.now_ns, self._clock, self._polls = 0, "internal", 0
        self.tuned_hz, self.rates_hz = dict.fromkeys((TX, RX), 100e6), dict.fromkeys((TX, RX), 1e6)
        self._chip.quadrature_tracking.value = 1  # and SoapyRemote has no call to turn it off
        for channel in range(self.channel_count):
            self.set_gain_mode(RX, channel, False)
            self.set_gain(TX, channel, 0.0)
            self.set_gain(RX, channel, 0.0)
        self._synthesise()

    def rate_hz(self, side: str) -> float:
        return self.rates_hz[TX if side == "tx" else RX]

    def waveform(self, chip: int) -> Complex | None:
        playing = self.playing
        return playing() if playing else None

    @property
    def radiating(self) -> bool:
        """Between bursts its LO still leaks, unless the gain is down."""
        turned_up = any(gain.value > -GAINS[TX].high for gain in self._chip.tx_gains)
        return self.playing is not None and (turned_up or self.waveform(0) is not None)

    def set_gain(self, direction: int, channel: int, gain_db: float) -> None:
        if direction == TX:
            self._chip.tx_gains[channel].value = _nearest(gain_db, GAINS[TX]) - GAINS[TX].high
        else:
            self._chip.rx_gains[channel].value = _nearest(gain_db, GAINS[RX])

    def set_gain_mode(self, _direction: int, channel: int, automatic: bool) -> None:
        self._chip.gain_modes[channel].value = "slow_attack" if automatic else "manual"

    def set_rate(self, direction: int, _channel: int, rate_hz: float) -> None:
        self.rates_hz[direction] = _nearest(rate_hz, _RATE_HZ)

    def tune(self, direction: int, _channel: int, frequency_hz: float, _options: dict[str, str]) -> None:
        self.tuned_hz[direction] = _nearest(frequency_hz, _TUNING_HZ)
        self._synthesise()

    def set_clock(self, source: str) -> None:
        if source not in CLOCKS:
            raise ValueError(f"KeyError: update_clock_source: unknown source: {source}")
        self._clock, self._polls = source, 0
        self._synthesise()

    def read_sensor(self, name: str) -> str:
        if name != "ref_locked":
            raise ValueError(f"LookupError: Path not found in tree: /mboards/0/sensors/{name}")
        self._polls += 1
        return str(self._is_locked and self._polls >= _POLLS_TO_LOCK).lower()

    @property
    def _is_locked(self) -> bool:
        return self._clock == "external" and not self.injector.faults.no_reference

    def _synthesise(self) -> None:
        """Its two LOs come up with a new phase between them each time."""
        error = 0.0 if self._is_locked else 1e-6 * self._crystal_ppm
        self._chip.tx_lo.value, self._chip.rx_lo.value = (
            round(self.tuned_hz[way] * (1 + error)) for way in (TX, RX)
        )
        self.jumped_phase = self._phases.uniform(0, 2 * math.pi)


def _nearest(value: float, limits: Range) -> float:
    value = min(max(value, limits.low), limits.high)
    return float(round(value / limits.step) * limits.step if limits.step else value)
