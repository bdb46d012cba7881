"""Driver for a spectrum analyser."""

from __future__ import annotations

from drivers.visa.instrument import Instrument


class SpectrumAnalyser(Instrument):
    kind = "spectrum analyser"
    telltale = "BAND:RES:AUTO?"

    def __init__(self, name: str, address: str, *, timeout_s: float = 5.0, backend: str = "@py") -> None:
        super().__init__(name, address, timeout_s, backend)

    def peak(self, centre_hz: float, span_hz: float) -> tuple[float, float]:
        centre = self._within("centre frequency", centre_hz, "Hz", low=1)
        span = self._within("span", span_hz, "Hz", low=1)
        self._set({"INIT:CONT": "OFF", "UNIT:POW": "DBM", "BAND:RES:AUTO": "ON", "AVER:STAT": "OFF"})
        if self._set({"FREQ:CENT": centre}):  # near the end of the range, this narrows the span
            self._sent.pop("FREQ:SPAN", None)
        self._set({"FREQ:SPAN": span})
        self._do("INIT")
        self._do("CALC:MARK:STAT ON", "CALC:MARK:MAX")
        frequency_hz, power_dbm = self._numbers("CALC:MARK:X?", "CALC:MARK:Y?")
        return frequency_hz, power_dbm
