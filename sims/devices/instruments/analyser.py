"""A swept spectrum analyser with a peak detector and one marker."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sims.devices.faults import FaultInjector
from sims.devices.instruments.scpi import ScpiError, boolean, choice, number
from sims.devices.instruments.swept import SweptInstrument

NOISE_DBM_PER_HZ = -150.0
BLANK_DBM = -200.0
SWEEP_S = 0.1


class Analyser(SweptInstrument):
    """`line` gives the frequency and the power in dBm of the signal at the input, if there is one."""

    points = 1001

    def __init__(
        self, injector: FaultInjector, hardware_seed: int, line: Callable[[], tuple[float, float] | None]
    ) -> None:
        super().__init__(injector, hardware_seed, "irs-testbed", "Spectrum analyser")
        self._line = line
        self._level_error_db = self._tolerances.gauss(0, 0.05)
        bandwidth, marker = "[SENSe#]:BANDwidth|BWIDth[:RESolution]", "CALCulate#:MARKer#"
        self._setting("INITiate#:CONTinuous", "continuous", boolean)
        self._setting("UNIT#:POWer", "_unit", lambda text: choice(text, "DBM"))
        self._setting(f"{bandwidth}:AUTO", "_coupled", boolean)
        self._setting("[SENSe#]:AVERage[:STATe]", "_averaging", boolean)
        self._setting(f"{marker}[:STATe]", "_marker_on", boolean)
        self._commands |= {
            bandwidth: self._set_bandwidth,
            f"{bandwidth}?": lambda: self.bandwidth_hz,
            "INITiate#[:IMMediate]": self._sweep,
            f"{marker}:MAXimum[:PEAK]": self._find_peak,
            f"{marker}:X?": lambda: float(self.frequencies[self._marked()]),
            f"{marker}:Y?": lambda: float(self._displayed(BLANK_DBM)[self._marked()]),
            "TRACe#[:DATA]?": self._read_trace,
        }

    def _reset(self) -> None:
        super()._reset()
        self._unit, self._averaging = "DBM", False
        self._coupled, self._manual_hz = True, 3e6
        self._marker_on, self._marker = False, self.points // 2

    @property
    def bandwidth_hz(self) -> float:
        return min(max(self.span_hz / 100, 1.0), 3e6) if self._coupled else self._manual_hz

    def _set_bandwidth(self, text: str) -> None:
        self._manual_hz, self._coupled = number(text, 1.0, 10e6, "HZ"), False

    def _sweep(self) -> None:
        milliwatts = (
            10 ** (NOISE_DBM_PER_HZ / 10) * self.bandwidth_hz * self._noise.exponential(size=self.points)
        )
        if line := self._line():
            # The detector keeps the highest level within each point's share of the span.
            offsets = np.maximum(abs(self.frequencies - line[0]) - self.span_hz / (self.points - 1) / 2, 0)
            filtered = 0.5 ** np.minimum((2 * offsets / self.bandwidth_hz) ** 2, 100)
            milliwatts += 10 ** ((line[1] + self._level_error_db) / 10) * filtered
        trace = 10 * np.log10(milliwatts)
        self._begin((trace + self._displayed(BLANK_DBM)) / 2 if self._averaging else trace, SWEEP_S)

    def _find_peak(self) -> None:
        self._marker_on, self._marker = True, int(self._displayed(BLANK_DBM).argmax())

    def _marked(self) -> int:
        if not self._marker_on:
            raise ScpiError(-221)
        return self._marker

    def _read_trace(self, name: str) -> str:
        choice(name, "TRACE1")
        return ",".join(f"{level:.3f}" for level in self._displayed(BLANK_DBM))
