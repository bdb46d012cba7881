"""Driver for S21 on channel 1 of a vector network analyser."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.roles import LimitError
from drivers.visa.instrument import NOT_A_NUMBER, Instrument

TRACE = "IRS_S21"
MOST_POINTS = 100_001


@dataclass(frozen=True)
class Dialect:
    makers: str  # a regular expression for the first field of *IDN?
    define: str
    prepare: tuple[str, ...]
    trigger: str
    read: str
    catalogue: str | None = None  # where defining a name twice is an error
    binary: bool = True


DIALECTS = {
    "pna": Dialect(
        makers="keysight|agilent|hewlett",
        catalogue="CALC1:PAR:CAT:EXT?",
        define=f"CALC1:PAR:EXT '{TRACE}',S21",
        prepare=(
            f"CALC1:PAR:SEL '{TRACE}'",
            "SENS1:SWE:MODE HOLD",
            "TRIG:SOUR IMM",
            "FORM REAL,64",
            "FORM:BORD SWAP",
        ),
        trigger="SENS1:SWE:MODE SING",
        read="CALC1:DATA? SDATA",
    ),
    "zna": Dialect(
        makers="rohde",
        define=f"CALC1:PAR:SDEF '{TRACE}','S21'",
        prepare=(
            f"CALC1:PAR:SEL '{TRACE}'",
            "INIT1:CONT OFF",
            "TRIG1:SOUR IMM",
            "SENS1:SWE:COUN 1",
            "FORM REAL,64",
            "FORM:BORD SWAP",
        ),
        trigger="INIT1:IMM",
        read="CALC1:DATA? SDATA",
    ),
    "copper-mountain": Dialect(
        makers="cmt|copper|planar",
        define="CALC1:PAR1:DEF S21",
        prepare=("CALC1:PAR1:SEL", "TRIG:SOUR BUS", "INIT1:CONT ON", "FORM:DATA ASC"),
        trigger="TRIG:SING",
        read="CALC1:SEL:DATA:SDAT?",
        binary=False,  # it sends binary blocks over HiSLIP only
    ),
}


class Vna(Instrument):
    """The analyser is never preset, so the operator's calibration and other traces stay."""

    kind = "network analyser"
    telltale = "SENS1:SWE:POIN?"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        model: str,
        max_power_dbm: float,
        timeout_s: float = 5.0,
        backend: str = "@py",
    ) -> None:
        if model not in DIALECTS:
            raise ValueError(f"{name}: model must be one of {', '.join(DIALECTS)}, not {model!r}")
        super().__init__(name, address, timeout_s, backend)
        self.model, self.max_power_dbm = model, max_power_dbm
        self._dialect = DIALECTS[model]
        self._points, self._sweep_s = 0, 0.0

    def _identify(self) -> None:
        super()._identify()
        maker, model = self._identity["maker"], self._identity["model"]
        if not re.search(self._dialect.makers, maker, re.IGNORECASE):
            cause = f"this is a {maker} {model}, not a {self.model}. Correct the model or the address"
            raise self._connection.error(cause, "wrong device")

    def configure(
        self, start_hz: float, stop_hz: float, points: int, bandwidth_hz: float, power_dbm: float
    ) -> None:
        if not 1 <= points <= MOST_POINTS:
            raise LimitError(f"{self.name}: a sweep has 1 to {MOST_POINTS} points, not {points}")
        settings = {
            "SOUR1:POW": self._within("power", power_dbm, "dBm", high=self.max_power_dbm),
            "SENS1:SWE:TYPE": "LIN",
            "SENS1:AVER": "OFF",  # it would blend one pattern's sweep with those before
            "SENS1:FREQ:STAR": self._within("start frequency", start_hz, "Hz", low=1),
            "SENS1:FREQ:STOP": self._within("stop frequency", stop_hz, "Hz", low=start_hz),
            "SENS1:SWE:POIN": f"{points:d}",
            "SENS1:BWID": self._within("bandwidth", bandwidth_hz, "Hz", low=1),
        }
        if not self._sent:
            self._select_s21()
        try:
            if self._set(settings):
                self._read_back(start_hz, stop_hz, points, power_dbm)
            self._set({"OUTP": "ON"})
        except BaseException:
            self._sent.clear()
            raise
        self._points, self._sweep_s = points, points / bandwidth_hz

    def sweep(self) -> NDArray[np.complex128]:
        if "OUTP" not in self._sent:
            raise self._connection.error("the sweep is not set up. Configure it first", "refused")
        # A corrected measurement sweeps in both directions, and settles at each point.
        self._do(self._dialect.trigger, timeout_s=self._connection.timeout_s + 3 * self._sweep_s)
        values = self._read_trace()
        if len(values) != 2 * self._points or not (abs(values) < NOT_A_NUMBER).all():
            raise self._garbled(self._dialect.read, f"{len(values)} numbers for {self._points} points")
        return values.view(np.complex128)

    def make_safe(self) -> None:
        self._turn_off("OUTP OFF")

    def _select_s21(self) -> None:
        dialect = self._dialect
        if dialect.catalogue is None or TRACE not in self._ask(dialect.catalogue).strip('"').split(","):
            self._do(dialect.define)
        self._do(*dialect.prepare)

    def _read_back(self, start_hz: float, stop_hz: float, points: int, power_dbm: float) -> None:
        """Some analysers replace a setting beyond their range with the nearest one, and report nothing."""
        wanted = {
            "SENS1:FREQ:STAR?": ("start frequency", start_hz, 1e-7 * start_hz),
            "SENS1:FREQ:STOP?": ("stop frequency", stop_hz, 1e-7 * stop_hz),
            "SENS1:SWE:POIN?": ("number of points", points, 0),
            "SOUR1:POW?": ("power", power_dbm, 0.1),
        }
        for (what, value, tolerance), actual in zip(wanted.values(), self._numbers(*wanted), strict=True):
            if abs(actual - value) > tolerance:
                self.make_safe()  # the power it chose may be above the bench's limit
                cause = f"the analyser set its {what} to {actual:g}, not {value:g}. Stay within its range"
                raise self._connection.error(cause, "refused")

    def _read_trace(self) -> NDArray[np.float64]:
        if self._dialect.binary:
            return self._connection.query_doubles(self._dialect.read)
        reply = self._connection.query(self._dialect.read)
        try:
            return np.array(reply.split(","), dtype=np.float64)
        except ValueError:
            raise self._garbled(self._dialect.read, reply) from None
