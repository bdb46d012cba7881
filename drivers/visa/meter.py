"""Driver for a SCPI power meter or USB power sensor."""

from __future__ import annotations

import math

from drivers.roles import Power
from drivers.visa.dialogue import Complaint
from drivers.visa.instrument import NOT_A_NUMBER, Instrument, as_number

QUESTIONABLE_DATA = -231
READING_S = 0.05  # at the slowest, for each of the averages

# A meter's filter is a moving average, which still holds the pattern before. Keysight's trigger delay
# waits until it has filled again, and Rohde & Schwarz's REPeat clears it.
_FRESH_READING = {
    "TRIG:SOUR": "IMM",
    "TRIG:DEL:AUTO": "ON",
    "SENS:AVER:TCON": "REP",
    "SENS:AVER:STAT": "ON",
    "FORM": "ASC",
}
_WATCHED = {"SENS:FREQ": "frequency", "UNIT:POW": "unit", "INIT:CONT": "continuous measurement"}


class ScpiPowerMeter(Instrument):
    """It reads in watts, since a reading in the noise can be negative, and has no logarithm."""

    kind = "power meter"
    telltale = "SENS:FREQ?"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        averages: int = 4,
        timeout_s: float = 5.0,
        backend: str = "@py",
        baud: int | None = None,
    ) -> None:
        if averages < 1:
            raise ValueError(f"{name}: averages must be at least 1, not {averages}")
        super().__init__(name, address, timeout_s, backend, baud)
        self.averages = averages

    def tune(self, frequency_hz: float) -> None:
        frequency = self._within("frequency", frequency_hz, "Hz", low=1)
        self._borrow("SENS:AVER:STAT", "SENS:AVER:COUN:AUTO", "SENS:AVER:COUN")  # a count turns AUTO off
        self._set({"INIT:CONT": "OFF", "UNIT:POW": "W", "SENS:FREQ": frequency})
        self._set_if_known({**_FRESH_READING, "SENS:AVER:COUN:AUTO": "OFF"})
        self._set({"SENS:AVER:COUN": f"{self.averages:d}"})
        self._watch(_WATCHED)

    def read_power(self) -> Power:
        if "SENS:AVER:COUN" not in self._sent:
            raise self._connection.error("it is not tuned. Tune it first", "refused")
        try:
            self._do_watched("INIT", self._connection.timeout_s + self.averages * READING_S)
            answer = self._ask("FETC?")
        except Complaint as complaint:
            if complaint.code == QUESTIONABLE_DATA and "overload" in complaint.cause.lower():
                return Power(0.0, overloaded=True)
            raise
        watts = as_number(answer)
        if math.isnan(watts) or abs(watts) > NOT_A_NUMBER:
            raise self._dialogue.garbled("FETC?", answer)
        return Power(0.0, overloaded=True) if abs(watts) == NOT_A_NUMBER else Power(1e3 * watts)
