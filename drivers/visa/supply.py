"""Driver for one channel of a DC supply."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from drivers.loans import Loan
from drivers.roles import DeviceError
from drivers.visa.connection import is_serial
from drivers.visa.instrument import Instrument

SIGLENT_PAUSE_S = 0.05  # it loses a message that follows another at once


@dataclass(frozen=True)
class Channels:
    """How a family of supplies is told which channel is meant. `{n}` is its number."""

    select: str | None = None  # a command that must go first
    setting: str = "{header} {value}"
    question: str = "{header}?"
    measure: str = "MEAS:{header}?"
    output: str = "OUTP {value}"


LISTS = Channels(
    None, "{header} {value},(@{n})", "{header}? (@{n})", "MEAS:{header}? (@{n})", "OUTP {value},(@{n})"
)
PREFIXES = Channels(
    None, "CH{n}:{header} {value}", "CH{n}:{header}?", "MEAS:{header}? CH{n}", "OUTP CH{n},{value}"
)
SELECTIONS = (Channels("INST:NSEL {n}"), Channels("INST:SEL CH{n}"), Channels("INST:SEL OUT{n}"))
ONE_OUTPUT = Channels()


class PowerSupply(Instrument):
    """The other channels may feed someone else's experiment, and are left alone."""

    kind = "DC supply"
    overlaps = False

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
        baud: int | None = None,
    ) -> None:
        super().__init__(name, address, timeout_s, backend, baud)
        self.channel, self.max_volts, self.max_current_a = channel, max_volts, max_current_a
        self._channels, self._learnt_from = LISTS, dict[str, str]()

    def power(self, volts: float, current_limit_a: float) -> None:
        level = self._within("voltage", volts, "V", 0, self.max_volts)
        limit = self._within("current limit", current_limit_a, "A", 0, self.max_current_a)
        with self._selected():
            self._set({"CURR": limit, "VOLT": level})
            self._switch({"OUTP": "ON"})  # only now: a refused level would have left the old one
            self._watch({"VOLT": "voltage", "CURR": "current limit"})

    def measure(self) -> tuple[float, float]:
        queries = (self._channels.measure.format(header=each, n=self.channel) for each in ("VOLT", "CURR"))
        with self._selected():
            volts, amperes = self._numbers(*queries)
        return volts, amperes

    def make_safe(self) -> None:
        if not self._learnt_from:
            self.open()
        with self._selected():
            self._turn_off(self._command("OUTP", "OFF"))

    def verify(self) -> None:
        """Not where it takes selecting our channel: a knob that someone is turning would then set ours."""
        if self._channels.select is None:
            super().verify()

    def inherit(self, loan: Loan) -> bool:
        with self._selected():
            return super().inherit(loan)

    def restore(self) -> None:
        if self.loan.found:
            with self._selected():
                super().restore()
        if self._needs_remote:
            self._dialogue.attempt("SYST:LOC")

    def _begin(self) -> None:
        siglent = self._made_by("siglent")
        self._connection.pause_s = SIGLENT_PAUSE_S * siglent
        self._dialogue.begin(may_join=not siglent)
        if self._needs_remote:
            self._dialogue.attempt("SYST:REM")
        if self._learnt_from != self._identity:
            self._channels, self._learnt_from = self._learn(), self.identity()

    @property
    def _needs_remote(self) -> bool:
        """These take no settings while their front panel is in charge."""
        return self._made_by("keithley") or (is_serial(self.address) and not self._made_by("siglent"))

    def _learn(self) -> Channels:
        # Some supplies ignore a list that they do not know, and would set whichever channel is selected.
        candidates = [*SELECTIONS, LISTS, PREFIXES]
        if self._made_by("keysight", "agilent"):
            candidates.insert(0, LISTS)
        if self._made_by("siglent"):
            candidates = [PREFIXES]
        for channels in candidates + [ONE_OUTPUT] * (self.channel == 1):
            self._channels = channels
            if self._understands():
                return self._with_own_switch()
        self._channels = ONE_OUTPUT
        self._ask("VOLT?" if candidates != [PREFIXES] else "CH1:VOLT?")  # fails if it is no supply at all
        cause = f"the supply has no channel {self.channel}. Correct supply.channel"
        raise self._connection.error(cause, "missing channel")

    def _understands(self) -> bool:
        try:
            with self._selected():
                return self._read("VOLT") is not None
        except DeviceError as error:
            if error.problem in ("no reply", "unreachable"):
                raise
            return False

    def _with_own_switch(self) -> Channels:
        """On a Keithley with several channels, OUTP switches them all."""
        if self._made_by("keithley") and self._channels.select:
            with self._selected():
                if self._dialogue.ask_if_known("CHAN:OUTP?") is not None:
                    return replace(self._channels, output="CHAN:OUTP {value}")
        return self._channels

    @contextmanager
    def _selected(self) -> Iterator[None]:
        """Select our channel, and then the one that the front panel showed."""
        if self._channels.select is None:
            yield
            return
        header, ours = self._channels.select.format(n=self.channel).split()
        theirs = self._dialogue.ask_if_known(f"{header}?")
        self._do(f"{header} {ours}")
        if theirs is not None and _number_in(self._ask(f"{header}?")) != self.channel:
            raise self._connection.error(f"it did not select channel {self.channel}", "missing channel")
        try:
            yield
        except DeviceError as error:
            if error.problem in ("no reply", "unreachable"):
                theirs = None  # one more timeout would only delay turning it off
            raise
        finally:
            if theirs is not None:
                with suppress(DeviceError):
                    self._do(f"{header} {theirs.split(':')[0]}")

    def _command(self, header: str, value: str) -> str:
        form = self._channels.output if header == "OUTP" else self._channels.setting
        return form.format(header=header, value=value, n=self.channel)

    def _question(self, header: str) -> str:
        return self._channels.question.format(header=header, n=self.channel)


def _number_in(selection: str) -> int | None:
    """Of such as `2`, `+2.0E+00`, `OUTP2` or `CH2:30V/3A`."""
    found = re.search(r"[0-9]+", selection)
    return int(found[0][:3]) if found else None
