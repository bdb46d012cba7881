"""A DC supply, in the dialect of one of several families."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sims.devices.faults import FaultInjector
from sims.devices.instruments.instrument import Handler, Instrument
from sims.devices.instruments.scpi import ScpiError, boolean, number

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
IDENTITIES = {
    "lists": ("irs-testbed", "DC supply"),  # as Keysight's E36300 series
    "one-output": ("irs-testbed", "Single supply"),
    "rigol": ("RIGOL TECHNOLOGIES", "DP832"),
    "hmp": ("ROHDE&SCHWARZ", "HMP4040"),
    "keithley": ("Keithley instruments", "2230-30-1"),
    "siglent": ("Siglent Technologies", "SPD3303X"),
}
LEVELS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "VOLTage": ("volts", lambda text: number(text, 0.0, 60.0, "V")),
    "CURRent": ("limit_a", lambda text: number(text, 0.0, 5.0, "A")),
}


@dataclass
class Output:
    volts: float = 0.0
    limit_a: float = 3.0
    on: bool = False


class Supply(Instrument):
    """Each channel feeds `load_ohms`, and lowers its voltage to stay within its current limit."""

    def __init__(
        self, injector: FaultInjector, hardware_seed: int, load_ohms: float, family: str = "lists"
    ) -> None:
        self._family = family
        super().__init__(injector, hardware_seed, *IDENTITIES[family])
        self._load_ohms = load_ohms
        {"lists": self._take_lists, "siglent": self._take_prefixes}.get(family, self._take_a_selection)()

    def _reset(self) -> None:
        count = {"one-output": 1, "siglent": 2}.get(self._family, 3)
        self._outputs = {channel: Output() for channel in range(1, count + 1)}
        self.selected, self.remote = 1, False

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

    def _channel(self, text: str, form: str = r"\(@([0-9]{1,4})\)") -> int:
        """The channel that `text` names, or else the selected one."""
        if not text:
            return self.selected
        if not (found := re.fullmatch(form, text.upper())):
            raise ScpiError(-104)
        if int(found[1]) not in self._outputs:
            raise ScpiError(-222)
        return int(found[1])

    def _store(self, channel: int, field: str, value: object) -> None:
        if self._family == "keithley" and not self.remote:
            raise ScpiError(-221)
        setattr(self._outputs[channel], field, value)

    def _take_lists(self) -> None:
        for header, (field, convert) in LEVELS.items():
            self._listed(f"[SOURce]:{header}{LEVEL}", field, convert)
        self._listed("OUTPut[:STATe]", "on", boolean)
        self._commands |= {
            "MEASure[:SCALar]:VOLTage[:DC]?": lambda where="": self.volts(self._channel(where)),
            "MEASure[:SCALar]:CURRent[:DC]?": lambda where="": self._amperes(self._channel(where)),
        }

    def _listed(self, pattern: str, field: str, convert: Callable[[str], Any]) -> None:
        self._commands[pattern] = lambda text, where="": self._store(
            self._channel(where), field, convert(text)
        )
        self._commands[pattern + "?"] = lambda where="": getattr(self._outputs[self._channel(where)], field)

    def _fixed(
        self, pattern: str, field: str, convert: Callable[[str], Any], channel: int | None = None
    ) -> None:
        """A setting of this channel, or else of the selected one."""
        self._commands[pattern] = lambda text: self._store(channel or self.selected, field, convert(text))
        self._commands[pattern + "?"] = lambda: getattr(self._outputs[channel or self.selected], field)

    def _take_a_selection(self) -> None:
        for header, (field, convert) in LEVELS.items():
            self._fixed(f"[SOURce]:{header}{LEVEL}", field, convert)
        self._fixed("OUTPut[:STATe]", "on", boolean)
        self._commands |= {
            "MEASure[:SCALar]:VOLTage[:DC]?": lambda: self.volts(self.selected),
            "MEASure[:SCALar]:CURRent[:DC]?": lambda: self._amperes(self.selected),
        }
        self.compound = {"rigol": "first alone", "hmp": "a line each"}.get(self._family, "one line")
        if self._family in ("rigol", "hmp"):
            self._setting("INSTrument:NSELect", "selected", lambda text: self._channel(text, "([0-9])"))
        if self._family == "keithley":
            self._fixed("[SOURce]:CHANnel:OUTPut[:STATe]", "on", boolean)
            own: dict[str, Handler] = {
                "INSTrument[:SELect]": lambda t: setattr(self, "selected", self._channel(t, "CH([0-9])")),
                "INSTrument[:SELect]?": lambda: f"CH{self.selected}",
                "OUTPut[:STATe]": self._switch_all,
                "SYSTem:REMote": lambda: setattr(self, "remote", True),
                "SYSTem:LOCal": lambda: setattr(self, "remote", False),
            }
            self._commands |= own

    def _switch_all(self, text: str) -> None:
        for channel in self._outputs:
            self._store(channel, "on", boolean(text))

    def _take_prefixes(self) -> None:
        def named(text: str) -> int:
            return self._channel(text, "CH([0-9])")

        for channel in self._outputs:
            for header, (field, convert) in LEVELS.items():
                self._fixed(f"CH{channel}:{header}", field, convert, channel)
        for lacking in ("*OPC?", "*CLS", "*WAI"):
            del self._commands[lacking]
        self.compound = "refused"
        self._commands |= {
            "OUTPut": lambda where, text: self._store(named(where), "on", boolean(text)),
            "MEASure:VOLTage?": lambda where="": self.volts(named(where)),
            "MEASure:CURRent?": lambda where="": self._amperes(named(where)),
            "SYSTem:ERRor[:NEXT]?": lambda: self._next_error() if self.errors else "0  No Error",
        }
