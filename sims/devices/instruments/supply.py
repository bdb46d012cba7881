"""A three-channel DC supply that takes channel lists, as Keysight's E36300 series does."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sims.devices.faults import FaultInjector
from sims.devices.instruments.instrument import Instrument
from sims.devices.instruments.scpi import ScpiError, boolean, number

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


@dataclass
class Output:
    volts: float = 0.0
    limit_a: float = 3.0
    on: bool = False


class Supply(Instrument):
    """Each channel feeds `load_ohms`, and lowers its voltage to stay within its current limit."""

    def __init__(self, injector: FaultInjector, hardware_seed: int, load_ohms: float) -> None:
        super().__init__(injector, hardware_seed, "irs-testbed", "DC supply")
        self._load_ohms = load_ohms
        self._per_channel(f"[SOURce]:VOLTage{LEVEL}", "volts", lambda text: number(text, 0.0, 60.0, "V"))
        self._per_channel(f"[SOURce]:CURRent{LEVEL}", "limit_a", lambda text: number(text, 0.0, 5.0, "A"))
        self._per_channel("OUTPut[:STATe]", "on", boolean)
        self._commands |= {
            "MEASure[:SCALar]:VOLTage[:DC]?": lambda where="(@1)": self.volts(self._channel(where)),
            "MEASure[:SCALar]:CURRent[:DC]?": lambda where="(@1)": self._amperes(self._channel(where)),
        }

    def _reset(self) -> None:
        self._outputs = {channel: Output() for channel in (1, 2, 3)}

    @property
    def on(self) -> bool:
        return any(output.on for output in self._outputs.values())

    def volts(self, channel: int) -> float:
        """At the terminals, whether or not the load is connected to them."""
        output = self._outputs[channel]
        if not output.on:
            return 0.0
        if self.injector.faults.surface_unpowered:
            return output.volts
        return min(output.volts, output.limit_a * self._load_ohms)

    def _amperes(self, channel: int) -> float:
        return 0.0 if self.injector.faults.surface_unpowered else self.volts(channel) / self._load_ohms

    def _channel(self, text: str) -> int:
        if not (found := re.fullmatch(r"\(@([0-9]{1,4})\)", text)):
            raise ScpiError(-104)
        if int(found[1]) not in self._outputs:
            raise ScpiError(-222)
        return int(found[1])

    def _per_channel(self, pattern: str, field: str, convert: Callable[[str], Any]) -> None:
        def output(where: str) -> Output:
            return self._outputs[self._channel(where)]

        self._commands[pattern] = lambda text, where="(@1)": setattr(output(where), field, convert(text))
        self._commands[pattern + "?"] = lambda where="(@1)": getattr(output(where), field)
