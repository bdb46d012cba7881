"""A swept spectrum analyser with one marker, whose noise is added before its detector."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sims.devices.faults import FaultInjector
from sims.devices.instruments.scpi import ScpiError, boolean, choice, number
from sims.devices.instruments.swept import SweptInstrument

Line = Callable[[], tuple[float, float] | None]

NOISE_DBM_PER_HZ = -150.0
BLANK_DBM = -200.0
SWEEP_S = 0.1
HEADROOM_DB = 3.0  # above the reference level, where the IF clips
QUIET_REFERENCE_DBM = 0.0  # above it, the input attenuator follows the reference level, and so does the noise
PEAK_SAMPLES = 4  # the most that a peak detector chooses from at one point
IF_OVERLOAD = 0b100


class Analyser(SweptInstrument):
    """`line` gives the frequency and the power in dBm of the signal at the input, if there is one.

    It is seen `reference_ppm` off, since the analyser has a clock of its own. `jitter_db` is the rms
    error of each sweep's gain.
    """

    points = 1001

    def __init__(
        self,
        injector: FaultInjector,
        hardware_seed: int,
        line: Line,
        *,
        noise_dbm_per_hz: float = NOISE_DBM_PER_HZ,
        reference_ppm: float = 0.0,
        jitter_db: float = 0.0,
        seed: int | None = None,
    ) -> None:
        super().__init__(injector, hardware_seed, "irs-testbed", "Spectrum analyser", seed)
        self._line, self._noise_dbm_per_hz = line, noise_dbm_per_hz
        self._reference_ppm, self._jitter_db = reference_ppm, jitter_db
        self._level_error_db = self._tolerances.gauss(0, 0.05)
        bandwidth, marker = "[SENSe#]:BANDwidth|BWIDth[:RESolution]", "CALCulate#:MARKer#"
        display = "DISPlay[:WINDow#]:TRACe#"
        self._setting("INITiate#:CONTinuous", "continuous", boolean)
        self._setting("UNIT#:POWer", "_unit", lambda text: choice(text, "DBM", "DBUV"))
        self._setting(f"{bandwidth}:AUTO", "_coupled", boolean)
        self._setting("[SENSe#]:SWEep:TIME:AUTO", "_sweep_coupled", boolean)
        self._setting("[SENSe#]:AVERage[:STATe]", "_averaging", boolean)
        self._setting("[SENSe#]:DETector#[:FUNCtion]", "_detector", lambda t: choice(t, "POSitive", "SAMPle"))
        self._setting("TRIGger#[:SEQuence]:SOURce", "_trigger", lambda t: choice(t, "IMMediate", "EXTernal"))
        self._setting(f"{display}:MODE", "_trace_mode", lambda text: choice(text, "WRITe", "MAXHold", "VIEW"))
        self._setting(f"{display}:Y[:SCALe]:RLEVel", "reference_dbm", lambda t: number(t, -130, 30, "DBM"))
        self._setting(f"{marker}[:STATe]", "_marker_on", boolean)
        self._commands |= {
            bandwidth: self._set_bandwidth,
            f"{bandwidth}?": lambda: self.bandwidth_hz,
            "[SENSe#]:SWEep:TIME": self._set_sweep_time,
            "[SENSe#]:SWEep:TIME?": lambda: self.sweep_s,
            "INITiate#[:IMMediate]": self._sweep,
            f"{marker}:MAXimum[:PEAK]": self._find_peak,
            f"{marker}:X": self._place_marker,
            f"{marker}:X?": lambda: float(self.frequencies[self._marked()]),
            f"{marker}:Y?": lambda: round(float(self._levels()[self._marked()]), 3),
            "TRACe#[:DATA]?": self._read_trace,
            "STATus:QUEStionable:POWer:CONDition?": lambda: IF_OVERLOAD * self._overloaded,
        }

    def _reset(self) -> None:
        super()._reset()
        self._unit, self._averaging, self._trace_mode, self._trigger = "DBM", False, "WRIT", "IMM"
        self._coupled, self._manual_hz, self._sweep_coupled, self._manual_s = True, 3e6, True, SWEEP_S
        self._marker_on, self._marker = False, self.points // 2
        self._detector, self.reference_dbm, self._overloaded = "SAMP", 0.0, False

    @property
    def bandwidth_hz(self) -> float:
        return min(max(self.span_hz / 100, 1.0), 3e6) if self._coupled else self._manual_hz

    @property
    def sweep_s(self) -> float:
        return SWEEP_S if self._sweep_coupled else self._manual_s

    def _set_bandwidth(self, text: str) -> None:
        self._manual_hz, self._coupled = number(text, 1.0, 10e6, "HZ"), False

    def _set_sweep_time(self, text: str) -> None:
        self._manual_s, self._sweep_coupled = number(text, 1e-6, 16000.0, "S"), False

    def _sweep(self) -> None:
        if self._trigger != "IMM" or self._trace_mode == "VIEW":
            return
        milliwatts = self._detected() * 10 ** (self._noise.normal(0, self._jitter_db) / 10)
        trace = 10 * np.log10(np.maximum(milliwatts, 10 ** (BLANK_DBM / 10)))
        self._overloaded = bool(trace.max() > self.reference_dbm + HEADROOM_DB)
        trace, before = np.minimum(trace, self.reference_dbm + HEADROOM_DB), self._displayed(BLANK_DBM)
        if self._trace_mode == "MAXH":
            trace = np.maximum(trace, before)
        self._begin((trace + before) / 2 if self._averaging else trace, self.sweep_s)

    def _detected(self) -> NDArray[np.float64]:
        """Milliwatts at each point. Noise changes only as fast as the resolution filter lets it."""
        amplitudes = np.zeros(self.points)
        if line := self._line():
            offsets = abs(self.frequencies - line[0] * (1 + 1e-6 * self._reference_ppm))
            if self._detector == "POS":  # it keeps the highest level within each point's share of the span
                offsets = np.maximum(offsets - self.span_hz / (self.points - 1) / 2, 0)
            filtered = 0.5 ** np.minimum((2 * offsets / self.bandwidth_hz) ** 2, 100)
            amplitudes = np.sqrt(10 ** ((line[1] + self._level_error_db) / 10) * filtered)
        independent = math.ceil(self.bandwidth_hz * self.sweep_s)
        if self.span_hz:
            independent = max(independent, self.points)
        looks = min(max(independent // self.points, 1), PEAK_SAMPLES) if self._detector == "POS" else 1
        independent = min(independent, self.points)
        density_dbm = self._noise_dbm_per_hz + max(self.reference_dbm - QUIET_REFERENCE_DBM, 0)
        rms = math.sqrt(10 ** (density_dbm / 10) * self.bandwidth_hz / 2)
        noise = self._noise.normal(0, rms, (looks, 2 * independent)).view(complex)
        held = noise[:, np.arange(self.points) * independent // self.points]
        detected: NDArray[np.float64] = (abs(amplitudes + held) ** 2).max(axis=0)
        return detected

    def _levels(self) -> NDArray[np.float64]:
        levels: NDArray[np.float64] = self._displayed(BLANK_DBM) + (107.0 if self._unit == "DBUV" else 0.0)
        return levels

    def _find_peak(self) -> None:
        self._marker_on, self._marker = True, int(self._levels().argmax())

    def _place_marker(self, text: str) -> None:
        self._marker_on, self._marker = True, int(abs(self.frequencies - self._hertz(text)).argmin())

    def _marked(self) -> int:
        if not self._marker_on:
            raise ScpiError(-221)
        return self._marker

    def _read_trace(self, name: str) -> str:
        choice(name, "TRACE1")
        return ",".join(f"{level:.3f}" for level in self._levels().tolist())
