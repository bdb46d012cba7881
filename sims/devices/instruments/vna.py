"""A two-port vector network analyser with one channel, in the dialect of one of five families."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sims.devices.faults import FaultInjector
from sims.devices.instruments.scpi import ScpiError, boolean, choice, number, string
from sims.devices.instruments.swept import SweptInstrument

Sweep = Callable[[NDArray[np.float64], float, float], NDArray[np.complex128]]

IDENTITIES = {
    "pna": ("Keysight Technologies", "N5227B"),
    "zna": ("Rohde-Schwarz", "ZNA67-2Port"),
    "copper-mountain": ("CMT", "C1220"),
    "e5071c": ("Agilent Technologies", "E5071C"),
    "fieldfox": ("Keysight Technologies", "N9918A"),
}
PARAMETERS = ("S11", "S21", "S12", "S22")
BANDWIDTHS_HZ = [step * 10.0**decade for decade in range(7) for step in (1, 1.5, 2, 3, 5, 7)]
MISMATCH = 0.1 + 0j  # what either antenna reflects


class Vna(SweptInstrument):
    """`sweep(frequencies, power_dbm, bandwidth_hz)` gives S21. It is called only while the source is on.

    Turning the correction on for the first time stands for a calibration over the sweep as it then is. A
    sweep beyond that range turns the correction off.
    """

    def __init__(self, model: str, injector: FaultInjector, hardware_seed: int, sweep: Sweep) -> None:
        self._model, self._measure = model, sweep
        self.clamps = model in ("copper-mountain", "e5071c")
        super().__init__(injector, hardware_seed, *IDENTITIES[model])
        self.on = False  # as `irs-testbed off` leaves it; a reset turns it on
        self._add_shared_commands()
        families = {"pna": self._speak_pna, "zna": self._speak_zna, "fieldfox": self._speak_fieldfox}
        families.get(model, self._speak_cmt)()

    def _reset(self) -> None:
        super()._reset()
        self.on, self.points, self.bandwidth_hz, self.power_dbm = True, 201, 1e4, -10.0
        self._averaging, self._averaging_mode, self._sweep_type = False, "SWE", "LIN"
        self._format, self._byte_order = "ASC", "SWAP" if self._model == "zna" else "NORM"
        self._trigger = "INT" if self.clamps else "IMM"
        self.corrected, self._calibrated = False, (0.0, 0.0)
        self._count, self._mode, self._levelling = 1, '"NA"', "HIGH"
        self._other = (88e6, 108e6, 401, True)  # the sweep of a FieldFox's other mode
        self._selected = "CH1_S11_1" if self._model == "pna" else "Trc1"
        self._measurements = {self._selected: "S21" if self._model == "zna" else "S11"}

    def _add_shared_commands(self) -> None:
        fewest = 1 if self._model in ("pna", "zna") else 2
        self._setting("OUTPut#[:STATe]", "on", boolean)
        self._setting("INITiate#:CONTinuous", "continuous", boolean)
        self._setting(
            "SENSe#:SWEep:POINts", "points", lambda text: round(self._number(text, fewest, 100_001))
        )
        self._setting("SENSe#:SWEep:TYPE", "_sweep_type", lambda text: choice(text, "LINear", "LOGarithmic"))
        self._setting("SENSe#:BANDwidth|BWIDth[:RESolution]", "bandwidth_hz", self._bandwidth)
        self._setting("SENSe#:AVERage[:STATe]", "_averaging", boolean)
        self._setting("FORMat:BORDer", "_byte_order", lambda text: choice(text, "NORMal", "SWAPped"))
        self._setting(
            "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]",
            "power_dbm",
            lambda text: self._number(text, -60.0, 15.0, "DBM"),
        )
        self._setting("SENSe#:CORRection[:STATe]", "corrected", self._correct)

    def _correct(self, text: str) -> bool:
        if boolean(text) and not any(self._calibrated):
            self._calibrated = (self.start_hz, self.stop_hz)
        if boolean(text) and not self._is_calibrated():
            raise ScpiError(-221)
        return boolean(text)

    def _is_calibrated(self) -> bool:
        return self._calibrated[0] <= self.start_hz and self.stop_hz <= self._calibrated[1]

    def _after_command(self) -> None:
        self.corrected &= self._is_calibrated() or self._mode != '"NA"'

    def _add_named_measurements(self, quote: str) -> None:
        def catalogue() -> str:
            return quote + ",".join(f"{name},{s}" for name, s in self._measurements.items()) + quote

        self._commands |= {
            "CALCulate#:PARameter:CATalog" + ("[:EXTended]?" if self._model == "pna" else "?"): catalogue,
            "CALCulate#:PARameter:SELect?": lambda: quote + self._selected + quote,
            "CALCulate#:PARameter:DELete": self._delete,
            "CALCulate#:DATA?": self._read_named,
            "SENSe#:SWEep:TIME?": lambda: self.points / self.bandwidth_hz,
        }
        self._add_sized_format()

    def _add_sized_format(self) -> None:
        self._commands |= {
            "FORMat[:DATA]": self._set_sized_format,
            "FORMat[:DATA]?": lambda: "ASC,0" if self._format == "ASC" else f"REAL,{self._format}",
        }

    def _speak_pna(self) -> None:
        self._add_named_measurements('"')
        self._setting("TRIGger[:SEQuence]:SOURce", "_trigger", lambda t: choice(t, "IMMediate", "EXTernal"))
        self._setting("SENSe#:AVERage:MODE", "_averaging_mode", lambda text: choice(text, "SWEep", "POINt"))
        self._commands |= {
            "CALCulate#:PARameter[:DEFine]:EXTended": self._define_new,
            "CALCulate#:PARameter:SELect": lambda name, fast="": self._select(name),
            "SENSe#:SWEep:MODE": self._set_sweep_mode,
            "SENSe#:SWEep:MODE?": lambda: "CONT" if self.continuous else "HOLD",
            "SENSe#:SWEep:TIME": lambda text: self._ignore(self._number(text, 0.0, 86400.0, "S")),
            "DISPlay:WINDow#:CATalog?": lambda: '"1"',
            "DISPlay:WINDow#:TRACe2:FEED": self._display,
            "SYSTem:ACTive:CHANnel?": lambda: 1,
            "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda: 2,
        }

    def _speak_zna(self) -> None:
        self._add_named_measurements("'")
        self._setting("SENSe#:SWEep:COUNt", "_count", lambda text: round(self._number(text, 1, 100_000)))
        self._setting("TRIGger#[:SEQuence]:SOURce", "_trigger", lambda t: choice(t, "IMMediate", "EXTernal"))
        self._commands |= {
            "CALCulate#:PARameter:SDEFine": lambda name, s: self._define(string(name), string(s)),
            "CALCulate#:PARameter:SELect": self._select,
            "INITiate#[:IMMediate]": self._initiate,
            "DISPlay[:WINDow#]:TRACe:EFEed": self._display,
            "INSTrument:NSELect?": lambda: 1,
        }

    def _add_numbered_trace(self) -> None:
        self._commands |= {
            "CALCulate#:PARameter#:DEFine": lambda s: self._define(self._selected, s),
            "CALCulate#:PARameter#:DEFine?": lambda: self._measurements[self._selected],
            "CALCulate#:PARameter#:SELect": lambda: None,
        }

    def _speak_fieldfox(self) -> None:
        """It has no channels, no sweep type and no switch for averaging. In another mode it has no S21."""
        shared = {key.replace("#", ""): handler for key, handler in self._commands.items()}
        self._commands = {
            key: each for key, each in shared.items() if "TYPE" not in key and "AVER" not in key
        }
        self._add_numbered_trace()
        self._setting("INSTrument[:SELect]", "_mode", self._change_mode)
        self._setting("SENSe:AVERage:COUNt", "_count", lambda text: round(self._number(text, 1, 100)))
        self._setting("SOURce:POWer:ALC[:MODE]", "_levelling", lambda t: choice(t, "HIGH", "LOW", "MANual"))
        self._add_sized_format()
        self._commands |= {"INITiate[:IMMediate]": self._initiate, "CALCulate:DATA:SDATa?": self._read}

    def _change_mode(self, text: str) -> str:
        """Each mode keeps a sweep of its own."""
        mode = f'"{choice(string(text), "NA", "SA")}"'
        if mode != self._mode:
            sweep = self.start_hz, self.stop_hz, self.points, self.continuous
            (self.start_hz, self.stop_hz, self.points, self.continuous), self._other = self._other, sweep
        return mode

    def _speak_cmt(self) -> None:
        """Copper Mountain took its commands from the E5071C."""
        self._add_numbered_trace()
        self._setting("FORMat:DATA", "_format", lambda text: choice(text, "ASCii"))  # no binary on a socket
        self._setting(
            "TRIGger[:SEQuence]:SOURce", "_trigger", lambda t: choice(t, "INTernal", "EXTernal", "BUS")
        )
        self._commands |= {
            "*IDN?": lambda: (", " if self._model == "copper-mountain" else ",").join(self._identity),
            "CALCulate#[:SELected]:DATA:SDATa?": self._read,
            "SENSe#:FREQuency:DATA?": lambda: self._pack(self.frequencies),
            "TRIGger[:SEQuence]:SINGle": self._trigger_from_bus,
            "DISPlay:SPLit": lambda text: self._ignore(self._number(text, 1, 16)),
            "DISPlay:WINDow#:ACTivate": lambda: None,
            "SERVice:CHANnel:COUNt?": lambda: 1,
            "SERVice:CHANnel:ACTive?": lambda: 1,
            "SERVice:CHANnel#:TRACe:ACTive?": lambda: 1,
        }

    def _number(self, text: str, low: float, high: float, unit: str = "") -> float:
        return number(text, low, high, unit, clamp=self.clamps)

    def _ignore(self, value: float) -> None:
        """For a setting that is checked but changes nothing here."""

    def _bandwidth(self, text: str) -> float:
        wanted = self._number(text, 1.0, 1e6, "HZ")
        return next(step for step in BANDWIDTHS_HZ if step >= wanted)

    def _set_sized_format(self, kind: str, bits: str = "0") -> None:
        self._format = "ASC" if choice(kind, "ASCii", "REAL") == "ASC" else choice(bits, "32", "64")

    def _define(self, name: str, parameter: str) -> None:
        self._measurements[name] = choice(parameter, *PARAMETERS)
        self._selected = name

    def _define_new(self, name: str, parameter: str) -> None:
        """A PNA refuses a name that is in use, and does not select what it defines."""
        if string(name) in self._measurements:
            raise ScpiError(-221)
        self._measurements[string(name)] = choice(parameter.strip("'\""), *PARAMETERS)

    def _known(self, name: str) -> str:
        if string(name) not in self._measurements:
            raise ScpiError(-224)
        return string(name)

    def _display(self, name: str) -> None:
        self._known(name)

    def _select(self, name: str) -> None:
        self._selected = self._known(name)

    def _delete(self, name: str) -> None:
        del self._measurements[self._known(name)]
        if self._selected not in self._measurements:
            self._selected = ""

    def _set_sweep_mode(self, text: str) -> None:
        mode = choice(text, "HOLD", "CONTinuous", "SINGle")
        self.continuous = mode == "CONT"
        if mode == "SING" and self._trigger == "IMM":
            self._sweep()

    def _initiate(self) -> None:
        if self.continuous:
            raise ScpiError(-213)
        if self._trigger == "IMM":
            self._sweep()

    def _trigger_from_bus(self) -> None:
        if self._trigger != "BUS" or not self.continuous:  # the channel is not waiting for one
            raise ScpiError(-211)
        self._sweep()

    def _sweep(self) -> None:
        if self.on:
            trace = np.asarray(self._measure(self.frequencies, self.power_dbm, self.bandwidth_hz), complex)
        else:  # the ratio of two receivers' noise
            trace = self._noise.normal(size=2 * self.points).view(complex)
        if self._averaging or (self._model == "fieldfox" and self._count > 1):
            trace = (trace + self._displayed(0j)) / 2
        self._begin(trace, self.points / self.bandwidth_hz)

    def _read_named(self, kind: str) -> bytes:
        choice(kind, "SDATa")
        if not self._selected:
            raise ScpiError(-221)
        return self._read()

    def _read(self) -> bytes:
        if self._mode != '"NA"':
            raise ScpiError(-113)
        through = self._measurements[self._selected] in ("S21", "S12")
        trace = self._displayed(0j) if through else np.full(self.points, MISMATCH)
        return self._pack(np.column_stack([trace.real, trace.imag]).ravel())

    def _pack(self, values: NDArray[Any]) -> bytes:
        if self._format == "ASC":
            return b",".join(b"%+.11E" % value for value in values.tolist())
        order = "<" if self._byte_order == "SWAP" else ">"
        block = values.astype(f"{order}f{int(self._format) // 8}").tobytes()
        return b"#%d%d" % (len(str(len(block))), len(block)) + block
