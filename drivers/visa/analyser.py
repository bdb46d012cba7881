"""Driver for a spectrum analyser: the strongest line of a span, or the power of one tone."""

from __future__ import annotations

import math
import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Power
from drivers.visa.instrument import NOT_A_NUMBER, Instrument, as_number

MODES = ("zero-span", "marker")
SEARCHED_PPM = 25.0  # each way: the worst of the oscillators that a source is likely to have
PROMINENT_DB = 15.0  # over the median; noise reaches it in one sweep of a million
ZERO_SPAN_S = 0.01
MARKER_SPAN = 10  # resolution bandwidths
REFERENCE_STEP_DB, HIGHEST_REFERENCE_DBM = 10.0, 20.0

_REFERENCE = "DISP:WIND:TRAC:Y:RLEV"
# What an operator may have left that would hold, blend or delay a trace. Makers spell these differently.
_FRESH_TRACE = {
    "TRIG:SOUR": "IMM",
    "SWE:COUN": "1",
    "DISP:TRAC:MODE": "WRIT",
    "TRAC1:TYPE": "WRIT",
    "TRAC1:MODE": "WRIT",
    "FORM": "ASC",
}
# The register that shows an overload, and its bits.
_OVERLOAD = {"keysight": ("STAT:QUES:INT:COND?", 0b110000), "others": ("STAT:QUES:POW:COND?", 0b1101)}
_WATCHED = {
    "FREQ:CENT": "centre frequency",
    "FREQ:SPAN": "span",
    "BAND:RES": "resolution bandwidth",
    "UNIT:POW": "unit",
    "INIT:CONT": "continuous sweep",
}


class SpectrumAnalyser(Instrument):
    """As a power meter, it averages a whole trace in "zero-span" mode, and reads one point in "marker" mode.

    `span_hz` is searched for the tone, since the source's clock is not the analyser's. The reference level
    starts at `reference_dbm`, or where it was found, and rises when the input is too strong for it.
    """

    kind = "spectrum analyser"
    telltale = "BAND:RES:AUTO?"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        timeout_s: float = 5.0,
        backend: str = "@py",
        baud: int | None = None,
        mode: Literal["zero-span", "marker"] = "zero-span",
        bandwidth_hz: float = 30e3,
        averages: int = 1,
        span_hz: float | None = None,
        reference_dbm: float | None = None,
    ) -> None:
        if mode not in MODES or averages < 1:
            raise ValueError(f"{name}: mode must be {' or '.join(MODES)}, and averages at least 1")
        super().__init__(name, address, timeout_s, backend, baud)
        self.mode, self.bandwidth_hz, self.averages, self.span_hz = mode, bandwidth_hz, averages, span_hz
        self._reference_dbm = reference_dbm
        self._tones: dict[float, float] = {}  # where each frequency that was asked for was found
        self._tuned, self._sweep_s = False, 0.0

    def peak(self, centre_hz: float, span_hz: float) -> tuple[float, float]:
        centre = self._within("centre frequency", centre_hz, "Hz", low=1)
        span = self._within("span", span_hz, "Hz", low=1)
        self._take_over("POS")
        self._sent.pop("BAND:RES", None)
        self._set({"BAND:RES:AUTO": "ON"})
        self._show(centre, span)
        self._sweep()
        self._do("CALC:MARK:STAT ON", "CALC:MARK:MAX")
        frequency_hz, power_dbm = self._numbers("CALC:MARK:X?", "CALC:MARK:Y?")
        return frequency_hz, power_dbm

    def tune(self, frequency_hz: float) -> None:
        self._within("frequency", frequency_hz, "Hz", low=1)
        bandwidth = self._within("bandwidth", self.bandwidth_hz, "Hz", low=1)
        self._take_over("SAMP")  # the others add a bias that depends on the noise
        if self._reference_dbm is not None:
            self._set_if_known({_REFERENCE: self._within("reference level", self._reference_dbm, "dBm")})
        if frequency_hz not in self._tones:
            self._search(frequency_hz)
        tone = f"{self._tones.get(frequency_hz, frequency_hz):.15g}"
        self._resolve(bandwidth)
        # A narrower video filter would average decibels, which reads noise 2.5 dB low.
        self._set_if_known({"BAND:VID": f"{min(10 * self.bandwidth_hz, 3e6):.15g}"})
        if self.mode == "marker":
            self._show(tone, f"{MARKER_SPAN * self.bandwidth_hz:.15g}")
            self._do("CALC:MARK:STAT ON", f"CALC:MARK:X {tone}")
        else:
            self._show(tone, "0")
            self._set_if_known({"SWE:TIME": f"{ZERO_SPAN_S:g}"})
        self._reference_dbm = _known(as_number(self._read(_REFERENCE)))
        self._sweep_s = _known(as_number(self._read("SWE:TIME"))) or 0.0
        self._watch(_WATCHED)
        self._tuned = True

    def read_power(self) -> Power:
        if not (self._tuned and self._sent):
            raise self._connection.error("it is not tuned. Tune it first", "refused")
        while True:
            levels = [self._reading() for _ in range(self.averages)]
            overloaded = any(level.overloaded for level in levels)
            if not (overloaded and self._raise_reference()):
                return Power(float(np.mean([level.milliwatts for level in levels])), overloaded)

    def _take_over(self, detector: str) -> None:
        self._tuned = False
        # Setting a value turns its coupling off, so the couplings are put back after the values.
        self._borrow("INIT:CONT", "BAND:RES:AUTO", "BAND:VID:AUTO", "SWE:TIME:AUTO", "DET:AUTO", "AVER:STAT")
        self._borrow("BAND:RES", "SWE:TIME", "FREQ:SPAN", "FREQ:CENT", "UNIT:POW", "CALC:MARK:STAT")
        if as_number(self.loan.found.get("CALC:MARK:STAT")) == 1 and "CALC:MARK:X" not in self.loan.found:
            self._borrow("CALC:MARK:X")  # and it goes back last, once the span that holds it is back
            self.loan.found = dict(sorted(self.loan.found.items(), key=lambda item: item[0] != "CALC:MARK:X"))
        self._set({"INIT:CONT": "OFF", "UNIT:POW": "DBM"})
        self._set_if_known({"AVER:STAT": "OFF", **_FRESH_TRACE, "DET": detector})
        if self._sent.pop("SWE:TIME", None):
            self._sent.pop("SWE:TIME:AUTO", None)
        self._set_if_known({"SWE:TIME:AUTO": "ON"})

    def _resolve(self, bandwidth: str) -> None:
        self._sent.pop("BAND:RES:AUTO", None)
        self._set({"BAND:RES": bandwidth})

    def _show(self, centre: str, span: str) -> None:
        if self._set({"FREQ:CENT": centre}):  # near the end of the range, this narrows the span
            self._sent.pop("FREQ:SPAN", None)
        self._set({"FREQ:SPAN": span})

    def _search(self, frequency_hz: float) -> None:
        span_hz = self.span_hz or 2e-6 * SEARCHED_PPM * frequency_hz
        self._resolve(f"{max(span_hz / 200, 10):.1g}")  # a few points to each bandwidth
        self._show(f"{frequency_hz:.15g}", self._within("span", span_hz, "Hz", low=1))
        self._sweep()
        trace = self._trace()
        if trace.max() - np.median(trace) >= PROMINENT_DB:
            centre_hz, span_hz = self._numbers("FREQ:CENT?", "FREQ:SPAN?")
            top = np.flatnonzero(trace == trace.max()).mean()  # an overloaded line has a flat top
            self._tones[frequency_hz] = round(centre_hz + span_hz * (float(top) / (len(trace) - 1) - 0.5))

    def _sweep(self) -> None:
        sweep_s = _known(as_number(self._read("SWE:TIME"))) or 0.0
        self._do("INIT", timeout_s=self._connection.timeout_s + 2 * sweep_s)

    def _reading(self) -> Power:
        self._do_watched("INIT", self._connection.timeout_s + 2 * self._sweep_s)
        levels = np.array(self._numbers("CALC:MARK:Y?")) if self.mode == "marker" else self._trace()
        milliwatts = float(np.mean(10 ** (np.minimum(levels, 100) / 10)))
        register, bits = _OVERLOAD["keysight" if self._made_by("keysight", "agilent") else "others"]
        flagged = int(_known(as_number(self._dialogue.ask_if_known(register))) or 0) & bits
        # Not every analyser has the register, and each clips a little above its reference level.
        above = self._reference_dbm is not None and milliwatts > 10 ** (self._reference_dbm / 10)
        return Power(milliwatts, bool(flagged) or above)

    def _raise_reference(self) -> bool:
        if self._reference_dbm is None or self._reference_dbm >= HIGHEST_REFERENCE_DBM:
            return False
        wanted = min(self._reference_dbm + REFERENCE_STEP_DB, HIGHEST_REFERENCE_DBM)
        self._set_if_known({_REFERENCE: f"{wanted:g}"})
        self._watch(_WATCHED)
        before, self._reference_dbm = self._reference_dbm, self._numbers(f"{_REFERENCE}?")[0]
        return self._reference_dbm > before

    def _trace(self) -> NDArray[np.float64]:
        reply = self._ask("TRAC:DATA? TRACE1")
        if block := re.match(r"#([1-9])", reply):  # Rigol heads its text as a block
            reply = reply[2 + int(block[1]) :]
        levels = np.array([as_number(field) for field in reply.strip(", ").split(",")])
        if len(levels) < 2 or not (abs(levels) < NOT_A_NUMBER).all():
            raise self._dialogue.garbled("TRAC:DATA? TRACE1", reply)
        return levels


def _known(value: float) -> float | None:
    return value if math.isfinite(value) and abs(value) < NOT_A_NUMBER else None
