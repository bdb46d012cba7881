"""One AD9361 transceiver, as its kernel driver presents it."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sims.devices.iiod.attributes import (
    EINVAL,
    EOPNOTSUPP,
    Attribute,
    Refusal,
    boolean,
    computed,
    fixed_point,
    flag,
    one_of,
    whole,
)
from sims.devices.iiod.context import Channel, Device

GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
MIN_ADC_HZ = 25_000_000
MAX_RATE_HZ = 61_440_000
TUNING_HZ = {"rx": (70_000_000, 6_000_000_000), "tx": (46_875_001, 6_000_000_000)}
AD9363_TUNING_HZ = (325_000_000, 3_800_000_000)

_decibels = "{:.6f} dB".format


class Ad9361:
    """The phases of its two LOs are drawn again whenever they or the sample rate are written.

    A new rate also leaves its sample clock `skew` of a sample late, until the steps of a multichip sync.
    """

    def __init__(self, rng: np.random.Generator, is_ad9363: Callable[[], bool] = lambda: False) -> None:
        self._rng, self._is_ad9363 = rng, is_ad9363
        self.rx_phase, self.tx_phase = rng.uniform(0, 2 * np.pi, 2)
        self.skew = rng.random()
        self._state = Attribute("fdd", one_of("sleep", "wait", "alert", "fdd"))
        self._sync = Attribute(0, whole(0, 2**31), None, self._step_sync)
        self._sync_steps: deque[int] = deque(maxlen=6)
        self.rx_lo = self._lo("rx", 2_400_000_000, self._relock_rx)
        self.tx_lo = self._lo("tx", 2_450_000_000, self._relock_tx)
        self.loopback = Attribute(0, whole(0, 2))
        self._rx_powerdown, self._tx_powerdown = flag(0, self._relock_rx), flag(0, self._relock_tx)
        self.rate = Attribute(30_720_000, self._parse_rate, written=self._relock)
        self.gain_modes = [Attribute("slow_attack", one_of(*GAIN_MODES)) for _ in range(2)]
        self.rx_gains = [self._rx_gain(mode) for mode in self.gain_modes]
        self.tx_gains = [Attribute(-10.0, _parse_attenuation, _decibels, fallible=True) for _ in range(2)]
        self.quadrature_tracking = flag(1)
        self._fir = Attribute((0, 1), _parse_fir, lambda fir: "FIR Rx: {0},{1} Tx: {0},{1}".format(*fir))
        self._fir_enabled = Attribute(0, self._parse_fir_enabled)
        self._rx_shared = {
            "sampling_frequency": self.rate,
            "rf_bandwidth": _bandwidth(56_000_000),
            "gain_control_mode_available": Attribute(" ".join(GAIN_MODES)),
            "hardwaregain_available": computed(lambda: "[{} 1 {}]".format(*self.rx_gain_range)),
            "quadrature_tracking_en": self.quadrature_tracking,
            "rf_dc_offset_tracking_en": flag(1),
            "bb_dc_offset_tracking_en": flag(1),
        }
        self._tx_shared = {"sampling_frequency": self.rate, "rf_bandwidth": _bandwidth(40_000_000)}

    @property
    def rx_hz(self) -> float:
        return _synthesised(self.rx_lo.value)

    @property
    def tx_hz(self) -> float:
        return _synthesised(self.tx_lo.value)

    @property
    def receiving(self) -> bool:
        return bool(self._state.value == "fdd" and not self._rx_powerdown.value)

    @property
    def transmitting(self) -> bool:
        """In loopback, its samples never reach the DAC."""
        return bool(self._state.value == "fdd" and not self._tx_powerdown.value and not self.loopback.value)

    @property
    def rx_gain_range(self) -> tuple[int, int]:
        """Each band has its own gain table."""
        if self.rx_lo.value <= 1_300_000_000:
            return -1, 73
        return (-3, 71) if self.rx_lo.value <= 4_000_000_000 else (-10, 62)

    def device(self, name: str, channel_count: int) -> Device:
        channels = [
            Channel("altvoltage0", True, self._lo_attributes("rx", self.rx_lo, self._rx_powerdown), "RX_LO"),
            Channel("altvoltage1", True, self._lo_attributes("tx", self.tx_lo, self._tx_powerdown), "TX_LO"),
            Channel("out", False, {"voltage_filter_fir_en": self._fir_enabled}),
        ]
        for index in range(channel_count):
            rx = {"gain_control_mode": self.gain_modes[index], "hardwaregain": self.rx_gains[index]}
            tx = {"hardwaregain": self.tx_gains[index]}
            channels.append(Channel(f"voltage{index}", False, rx | self._rx_shared))
            channels.append(Channel(f"voltage{index}", True, tx | self._tx_shared))
        attributes = {
            "ensm_mode": self._state,
            "filter_fir_config": self._fir,
            "multichip_sync": self._sync,
            "tx_path_rates": computed(self._tx_path_rates),
        }
        return Device(name, channels, attributes, debug={"loopback": self.loopback})

    def _tuning_hz(self, side: str) -> tuple[int, int]:
        return AD9363_TUNING_HZ if self._is_ad9363() else TUNING_HZ[side]

    def _lo(self, side: str, at_boot_hz: int, relock: Callable[[], None]) -> Attribute:
        def parse(text: str) -> int:
            return whole(*self._tuning_hz(side))(text)

        return Attribute(at_boot_hz, parse, lambda wanted: str(_synthesised(wanted)), relock, fallible=True)

    def _lo_attributes(self, side: str, lo: Attribute, powerdown: Attribute) -> dict[str, Attribute]:
        available = computed(lambda: "[{} 1 {}]".format(*self._tuning_hz(side)))
        return {"frequency": lo, "frequency_available": available, "powerdown": powerdown}

    def _rx_gain(self, mode: Attribute) -> Attribute:
        def parse(text: str) -> int:
            gain_db = math.trunc(fixed_point(text.removesuffix(" dB")))
            if mode.value != "manual":
                raise Refusal(EOPNOTSUPP)
            if not self.rx_gain_range[0] <= gain_db <= self.rx_gain_range[1]:
                raise Refusal(EINVAL)
            return gain_db

        return Attribute(71, parse, _decibels)

    def _parse_rate(self, text: str) -> int:
        """The half-band filters decimate by 12 at most, so slower rates need the FIR."""
        decimation = self._fir.value[1] if self._fir_enabled.value else 1
        if not MIN_ADC_HZ // (12 * decimation) <= (rate := math.trunc(fixed_point(text))) <= MAX_RATE_HZ:
            raise Refusal(EINVAL)
        return rate

    def _parse_fir_enabled(self, text: str) -> int:
        enabled = boolean(text)
        if (enabled and not self._fir.value[0]) or (not enabled and self.rate.value < MIN_ADC_HZ // 12):
            raise Refusal(EINVAL)
        return enabled

    def _tx_path_rates(self) -> str:
        rate = self.rate.value
        fir = rate * (self._fir.value[1] if self._fir_enabled.value else 1)
        dac = fir * next(factor for factor in (8, 4, 2, 1) if fir * factor <= 320_000_000)
        halved = f"T2:{max(dac // 2, fir)} T1:{max(dac // 4, fir)}"
        return f"BBPLL:{4 * dac} DAC:{dac} {halved} TF:{fir} TXSAMP:{rate}"

    def _relock_rx(self) -> None:
        self.rx_phase = self._rng.uniform(0, 2 * np.pi)
        for gain in self.rx_gains:
            gain.value = min(max(gain.value, self.rx_gain_range[0]), self.rx_gain_range[1])

    def _relock_tx(self) -> None:
        self.tx_phase = self._rng.uniform(0, 2 * np.pi)

    def _relock(self) -> None:
        self._relock_rx()
        self._relock_tx()
        self.skew = self._rng.random()

    def _step_sync(self) -> None:
        self._sync_steps.append(self._sync.value if self._state.value == "alert" else -1)
        if list(self._sync_steps) == list(range(6)):
            self.skew = 0.0


@lru_cache(maxsize=16)
def _synthesised(wanted_hz: int) -> int:
    """An LO is what its fractional-N synthesiser can make, a few hertz off, and reads back as that."""
    divider = 2 ** max(math.floor(math.log2(12e9 / wanted_hz)), 1)
    step_hz = 80e6 / 8_388_593 / divider
    return int(round(wanted_hz / step_hz) * step_hz) // 2 * 2


def _bandwidth(highest_hz: int) -> Attribute:
    return Attribute(18_000_000, lambda text: min(max(whole(0, 2**32 - 1)(text), 200_000), highest_hz))


def _parse_attenuation(text: str) -> float:
    gain_db = fixed_point(text.removesuffix(" dB"))
    if not -89.75 <= gain_db <= 0:
        raise Refusal(EINVAL)
    return math.trunc(4 * gain_db) / 4


def _parse_fir(text: str) -> tuple[int, int]:
    """Taps and decimation."""
    header = re.search(r"^RX [123] GAIN -?[0-9]+ DEC ([124])$", text, re.MULTILINE)
    taps = len(re.findall(r"^-?[0-9]+(,-?[0-9]+)?$", text, re.MULTILINE))
    if header is None or taps % 16 or not 0 < taps <= 128:
        raise Refusal(EINVAL)
    return taps, int(header[1])
