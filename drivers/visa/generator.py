"""Driver for a CW signal generator."""

from __future__ import annotations

from drivers.visa.instrument import Instrument


class SignalGenerator(Instrument):
    kind = "signal generator"
    telltale = "SOUR:FREQ?"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        max_power_dbm: float,
        timeout_s: float = 2.0,
        backend: str = "@py",
        baud: int | None = None,
    ) -> None:
        super().__init__(name, address, timeout_s, backend, baud)
        self.max_power_dbm = max_power_dbm

    def emit(self, frequency_hz: float, power_dbm: float) -> None:
        power = self._within("power", power_dbm, "dBm", high=self.max_power_dbm)
        frequency = self._within("frequency", frequency_hz, "Hz", low=1)
        # The unit is spelt out, since the front panel can change the default to volts or watts.
        self._set({"SOUR:POW": f"{power} DBM", "SOUR:FREQ": frequency})
        self._switch({"OUTP:STAT": "ON"})  # only now: a refused level would have left the old one
        self._watch({"SOUR:POW": "power", "SOUR:FREQ": "frequency"})

    def is_on(self) -> bool:
        on = self._numbers("OUTP:STAT?") != [0]
        if not on:
            self._sent.clear()
        return on

    def make_safe(self) -> None:
        self._turn_off("OUTP:STAT OFF")
