"""Driver for one channel of a DC supply that takes SCPI channel lists."""

from __future__ import annotations

from drivers.roles import DeviceError
from drivers.visa.instrument import Instrument


class PowerSupply(Instrument):
    kind = "DC supply"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        channel: int = 1,
        max_volts: float,
        max_current_a: float,
        timeout_s: float = 2.0,
        backend: str = "@py",
    ) -> None:
        super().__init__(name, address, timeout_s, backend)
        self.channel, self.max_volts, self.max_current_a = channel, max_volts, max_current_a
        self._list = f"(@{channel:d})"
        self.telltale = f"VOLT? {self._list}"

    def _identify(self) -> None:
        try:
            super()._identify()
        except DeviceError as error:
            if error.problem != "refused":
                raise
            cause = f"the supply has no channel {self.channel}, or takes no channel lists: {error.cause}"
            raise self._connection.error(cause, "missing channel") from error

    def power(self, volts: float, current_limit_a: float) -> None:
        level = self._within("voltage", volts, "V", 0, self.max_volts)
        limit = self._within("current limit", current_limit_a, "A", 0, self.max_current_a)
        self._set({"CURR": f"{limit},{self._list}", "VOLT": f"{level},{self._list}"})
        self._set({"OUTP": f"1,{self._list}"})  # only now: a refused level would have left the old one

    def measure(self) -> tuple[float, float]:
        volts, amperes = self._numbers(f"MEAS:VOLT? {self._list}", f"MEAS:CURR? {self._list}")
        return volts, amperes

    def make_safe(self) -> None:
        """Turn off this channel. The others may feed someone else's experiment."""
        self._turn_off(f"OUTP 0,{self._list}")
