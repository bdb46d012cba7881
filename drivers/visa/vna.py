"""Driver for S21 on channel 1 of a vector network analyser."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.roles import DeviceError, LimitError
from drivers.visa.connection import Silence
from drivers.visa.dialects import DIALECTS, TRACE, Dialect, dialect_of
from drivers.visa.instrument import NOT_A_NUMBER, Instrument, as_number

__all__ = ["DIALECTS", "Dialect", "Vna"]

MOST_POINTS = 100_001


class Vna(Instrument):
    """The analyser is never preset, so the operator's calibration and other traces stay.

    Its identity has `correction`, "on" or "off", as it was found.
    """

    kind = "network analyser"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        model: str,
        max_power_dbm: float,
        timeout_s: float = 5.0,
        backend: str = "@py",
        baud: int | None = None,
    ) -> None:
        if model not in DIALECTS:
            raise ValueError(f"{name}: model must be one of {', '.join(DIALECTS)}, not {model!r}")
        super().__init__(name, address, timeout_s, backend, baud)
        self.model, self.max_power_dbm = model, max_power_dbm
        self._speak(DIALECTS[model])
        self._output: str | None = "OUTP"  # None if the source has no switch
        self._points, self._sweep_s = 0, 0.0
        self._warned_of_correction = False

    def configure(
        self, start_hz: float, stop_hz: float, points: int, bandwidth_hz: float, power_dbm: float
    ) -> None:
        if not 1 <= points <= MOST_POINTS:
            raise LimitError(f"{self.name}: a sweep has 1 to {MOST_POINTS} points, not {points}")
        sense = self._sense
        settings = {
            self._power: self._within("power", power_dbm, "dBm", high=self.max_power_dbm),
            f"{sense}:FREQ:STAR": self._within("start frequency", start_hz, "Hz", low=1),
            f"{sense}:FREQ:STOP": self._within("stop frequency", stop_hz, "Hz", low=start_hz),
            f"{sense}:SWE:POIN": f"{points:d}",
            f"{sense}:BWID": self._within("bandwidth", bandwidth_hz, "Hz", low=1),
        }
        try:
            if not self._sent:
                self._select_s21()
            if self._set(settings):
                self._read_back(start_hz, stop_hz, points, power_dbm)
                self._check_correction()
            if self._output:
                self._switch({self._output: "ON"})
            self._watch(self._bearing_on_a_sweep())
        except BaseException:
            self._sent.clear()
            raise
        self._points, self._sweep_s = points, points / bandwidth_hz

    def sweep(self) -> NDArray[np.complex128]:
        if not self._sent:
            raise self._connection.error("the sweep is not set up. Configure it first", "refused")
        # A corrected measurement sweeps in both directions, and settles at each point.
        self._do_watched(self._dialect.trigger, self._connection.timeout_s + 3 * self._sweep_s)
        try:
            values = self._read_trace()
        except Silence as silence:
            raise self._dialogue.explained(self._dialect.read, silence) from None
        if len(values) != 2 * self._points or not (abs(values) < NOT_A_NUMBER).all():
            raise self._dialogue.garbled(
                self._dialect.read, f"{len(values)} numbers for {self._points} points"
            )
        return values.view(np.complex128)

    def make_safe(self) -> None:
        if self._output:
            self._turn_off(f"{self._output} OFF")
        elif not self._is_in_another_mode():  # there, a hold would only stop the operator's sweep
            self._turn_off("INIT:CONT 0")

    def restore(self) -> None:
        if TRACE in self.loan.found.get(self._dialect.trace, ""):  # left by a run that was killed
            del self.loan.found[self._dialect.trace]
        if self._output is None and self.loan.found:
            self.loan.found.pop("INIT:CONT", None)
            if not as_number(self.loan.found.get(self._power)) <= self.max_power_dbm:
                self.loan.found.pop(self._power, None)
                self.loan.found.pop("SOUR:POW:ALC", None)
            self._warnings.append("its source has no switch, so it is left in hold and may still radiate")
        super().restore()

    def _speak(self, dialect: Dialect) -> None:
        self._dialect, self._modes, self._sense = dialect, dialect.mode, f"SENS{dialect.suffix}"
        self._power, self._correction = f"SOUR{dialect.suffix}:POW", f"{self._sense}:CORR:STAT"
        self.telltale = f"{self._sense}:SWE:POIN?"

    def _begin(self) -> None:
        maker, model = self._identity["maker"], self._identity["model"]
        dialect = dialect_of(self.model, maker, model)
        if dialect is None:
            cause = f"this is a {maker} {model}, not a {self.model}. Correct the model or the address"
            raise self._connection.error(cause, "wrong device")
        self._speak(dialect)
        super()._begin()
        self._find_switch()
        correction = as_number(self.loan.found.get(self._correction) or self._read(self._correction))
        if correction in (0, 1):
            self._identity["correction"] = "on" if correction else "off"

    def _find_switch(self) -> None:
        switches = self._dialect.switches
        if len(switches) > 1:
            self._output = next((header for header in switches if self._read(header) is not None), None)

    def _is_in_another_mode(self) -> bool:
        """False if in doubt."""
        with suppress(DeviceError):
            return any(
                (self._read(header) or ours).strip("'\"") != ours.strip('"')
                for header, ours in self._modes.items()
            )
        return False

    def _select_s21(self) -> None:
        dialect, sense = self._dialect, self._sense
        self._set_if_known(dialect.mode)
        if dialect.mode:
            self._dialogue.forget_unknown()  # each mode has commands of its own
            self._find_switch()
        self._borrow(self._correction, dialect.trace)  # the correction goes back last, once it fits again
        if TRACE in dialect.define:
            self._undo_with(f"CALC1:PAR:DEL '{TRACE}'")
        elif dialect.suffix and (active := as_number(self._read("SERV:CHAN1:TRAC:ACT"))) > 1:
            self._undo_with(f"CALC1:PAR{active:.0f}:SEL")
        if dialect.catalogue is None or TRACE not in self._ask(dialect.catalogue).strip('"').split(","):
            self._do(dialect.define)
        self._set(_settings(dialect.prepare))
        # The operator's power is read before a mode of levelling can change it.
        self._borrow(*_settings(dialect.tidy), self._power)
        self._set_if_known(_settings(dialect.tidy))
        if dialect.suffix:
            # Averaging would blend one pattern's sweep with those before.
            self._set({f"{sense}:SWE:TYPE": "LIN", f"{sense}:AVER": "OFF"})

    def _bearing_on_a_sweep(self) -> dict[str, str]:
        sense = self._sense
        return {
            f"{sense}:FREQ:STAR": "start frequency",
            f"{sense}:FREQ:STOP": "stop frequency",
            f"{sense}:SWE:POIN": "number of points",
            f"{sense}:BWID": "IF bandwidth",
            f"{sense}:SWE:TYPE": "sweep type",
            f"{sense}:AVER": "averaging",
            self._correction: "correction",
            self._power: "power",
            self._dialect.trace: "trace",
        }

    def _check_correction(self) -> None:
        was_on = as_number(self.loan.found.get(self._correction)) == 1
        if was_on and not self._warned_of_correction and as_number(self._read(self._correction)) == 0:
            self._warned_of_correction = True
            self._warnings.append(
                "this sweep turned its error correction off, so the traces are uncorrected. The correction "
                "is put back at the end. To use it, calibrate the analyser over the bench's span and points"
            )

    def _read_back(self, start_hz: float, stop_hz: float, points: int, power_dbm: float) -> None:
        """Some analysers replace a setting beyond their range with the nearest one, and report nothing."""
        wanted = {
            f"{self._sense}:FREQ:STAR?": ("start frequency", start_hz, 1e-7 * start_hz),
            f"{self._sense}:FREQ:STOP?": ("stop frequency", stop_hz, 1e-7 * stop_hz),
            f"{self._sense}:SWE:POIN?": ("number of points", points, 0),
            f"{self._power}?": ("power", power_dbm, 0.1),
        }
        for (what, value, tolerance), actual in zip(wanted.values(), self._numbers(*wanted), strict=True):
            if abs(actual - value) > tolerance:
                self.make_safe()  # the power it chose may be above the bench's limit
                cause = f"the analyser set its {what} to {actual:g}, not {value:g}. Stay within its range"
                raise DeviceError(self.name, self.address, cause, "refused")

    def _read_trace(self) -> NDArray[np.float64]:
        if self._dialect.binary:
            return self._connection.query_doubles(self._dialect.read)
        reply = self._connection.query(self._dialect.read)
        try:
            return np.array(reply.split(","), dtype=np.float64)
        except ValueError:
            raise self._dialogue.garbled(self._dialect.read, reply) from None


def _settings(commands: tuple[str, ...]) -> dict[str, str]:
    return {header: value for header, _, value in (command.partition(" ") for command in commands)}
