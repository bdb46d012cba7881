"""Build a bench's drivers from a table of models, other people's included. Nothing is connected yet."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, get_type_hints

from drivers import Device, NetworkAnalyser, NumberLink, PowerMeter, Radio, adi, irs, soapy, visa
from testbed.bench import wiring
from testbed.bench.radios import SOAPY_KEYS
from testbed.bench.schema import Bench, SideName
from testbed.errors import CheckError, InputError, suggest
from testbed.rig.libraries import LIBIIO, PYVISA, SOAPY, Library

ENTRY_POINTS = "irs_testbed.drivers"
BAUDS = range(50, 12_000_001)  # from a teleprinter's to the fastest USB adapter's


@dataclass(frozen=True)
class Slot:
    """A device's place in a bench: its name and address, and the `section` of the file that describes it."""

    bench: Bench
    name: str
    address: str

    @property
    def table(self) -> str:
        return self.bench.table_of(self.name)

    @property
    def section(self) -> Any:
        return self.bench.sections[self.name]

    @property
    def model(self) -> str | None:
        return getattr(self.section, "model", None)

    @property
    def options(self) -> Mapping[str, Any]:
        return getattr(self.section, "options", {})

    @property
    def baud(self) -> int | None:
        given = str(self.options.get("baud")).removesuffix(".0")[:20]
        return int(given) if given.isdecimal() and int(given) in BAUDS else None

    def build(self, driver: Callable[..., Device], **arguments: Any) -> Device:
        """Call a built-in driver as all of them are called."""
        if self.baud and "baud" in _model(self).options:
            arguments["baud"] = self.baud
        if self.bench.timeout is not None:
            arguments["timeout_s"] = self.bench.timeout / 1000
        return driver(self.name, self.address, **arguments)

    def build_visa(self, driver: Callable[..., Device], **arguments: Any) -> Device:
        return self.build(driver, backend=self.bench.visa_library, **arguments)


@dataclass(frozen=True)
class Model:
    """How a built-in driver is made, the library that it talks through, and the `options` that it takes."""

    build: Callable[[Slot], Device]
    library: Library | None = None
    options: tuple[str, ...] = ()


def build_devices(bench: Bench, addresses: Mapping[str, str]) -> dict[str, Device]:
    """A driver for each name in `addresses`, in the order in which they are turned on."""
    slots = [Slot(bench, name, addresses[name]) for name in bench.addresses if name in addresses]
    return {slot.name: _model(slot).build(slot) for slot in slots}


def libraries_of(bench: Bench, only: Collection[str] | None = None) -> dict[Library, str]:
    """The libraries that a bench's drivers need, each with the first device that does."""
    needed: dict[Library, str] = {}
    for name, address in bench.addresses.items():
        if (only is None or name in only) and (library := _model(Slot(bench, name, address)).library):
            needed.setdefault(library, name)
    return needed


def tuning_errors(bench: Bench, devices: Mapping[str, Device]) -> list[CheckError]:
    """For each open radio that says that it cannot reach the bench's frequency. A driver need not say."""
    asked = {name: getattr(device, "tuning_problem", None) for name, device in devices.items()}
    problems = {name: ask(bench.radio_hz) for name, ask in asked.items() if ask}
    return [
        CheckError("out of range", f"{name} ({devices[name].address}): {problem[0]}", problem[1])
        for name, problem in problems.items()
        if problem
    ]


def _model(slot: Slot) -> Model:
    return MODELS[slot.table].get(slot.model, Model(_plug_in))


def _irs_board(slot: Slot) -> Device:
    bench = slot.bench
    lines = (int(wiring.control_lines(bench).max()) + 1) // len(bench.board_names)
    return slot.build(irs.IrsBoard, lines=lines, states=len(wiring.nominal_states(bench)))


def _template(slot: Slot) -> Device:
    bench, table = slot.bench, slot.section.template
    tile = bench.board_names.index(slot.name)
    return slot.build(
        irs.TemplateBoard,
        template=table.for_states(len(wiring.nominal_states(bench))),
        lines=wiring.line_sources(bench).shape[1],
        tile=table.names_of(len(bench.board_names))[tile],
        wait_s=None if table.wait is None else table.wait / 1000,
        startup_s=None if table.startup is None else table.startup / 1000,
    )


def _radio_duties(slot: Slot) -> dict[str, Any]:
    """The channels that this radio serves, and its limit. Every radio's driver is given these."""
    bench = slot.bench
    receives = slot.name == "rx_radio" or bench.rx_radio is None
    return {
        "tx_channels": bench.tx.channels if slot.name == bench.link_kind else (),
        "rx_channels": bench.rx.all_channels if receives else (),
        "max_tx_gain_db": bench.limits.tx_gain,
    }


def _mirrors(bench: Bench) -> dict[str, bool]:
    return {"mirrored": bench.mirrors("rx"), "tx_mirrored": bench.mirrors("tx")}


def _adi_radio(slot: Slot) -> Device:
    return slot.build(adi.AdiRadio, model=slot.model, **_mirrors(slot.bench), **_radio_duties(slot))


def _soapy_radio(slot: Slot) -> Device:
    own = {key: getattr(slot.section, key) for key in SOAPY_KEYS}
    return slot.build(soapy.SoapyRadio, **own, **_mirrors(slot.bench), **_radio_duties(slot))


def _adar1000(side: SideName, slot: Slot) -> Device:
    return slot.build(adi.Adar1000Network, side=side, shifters=wiring.shifters(slot.bench, side))


def _phaser(slot: Slot) -> Device:
    bench = slot.bench
    return slot.build(adi.Phaser, lo_hz=bench.carrier + bench.radio_hz, any_lo=bench.is_emulated)


def _vna(slot: Slot) -> Device:
    return slot.build_visa(visa.Vna, model=slot.model, max_power_dbm=slot.bench.limits.vna_power)


def _generator(slot: Slot) -> Device:
    return slot.build_visa(visa.SignalGenerator, max_power_dbm=slot.bench.limits.generator_power)


def _supply(slot: Slot) -> Device:
    limits = slot.bench.limits
    return slot.build_visa(
        visa.PowerSupply, channel=slot.section.channel, max_volts=limits.voltage, max_current_a=limits.current
    )


def _analyser(slot: Slot) -> Device:
    analyser = slot.section
    return slot.build_visa(
        visa.SpectrumAnalyser,
        mode=analyser.mode,
        bandwidth_hz=analyser.bandwidth,
        averages=analyser.averages,
        span_hz=analyser.span,
        reference_dbm=analyser.reference_level,
    )


def _meter(slot: Slot) -> Device:
    return slot.build_visa(visa.ScpiPowerMeter, averages=slot.section.averages)


def _turntable(slot: Slot) -> Device:
    """A move takes far longer than the bench's timeout, so it keeps its own."""
    table, backend = slot.section, slot.bench.visa_library
    return visa.Turntable(
        slot.name, slot.address, move=table.move, done=table.done, backend=backend, baud=slot.baud
    )


_BAUD = ("baud",)
_RADIOS: dict[str | None, Model] = dict.fromkeys(("ad9361", "pluto", "fmcomms5"), Model(_adi_radio, LIBIIO))
_RADIOS["soapy"] = Model(_soapy_radio, SOAPY)

# For each table of a bench file, its built-in models. None is the one that needs no name.
MODELS: dict[str, dict[str | None, Model]] = {
    "irs": {
        "irs-board": Model(_irs_board, options=_BAUD),
        "opensourceris": Model(lambda slot: slot.build(irs.OpenSourceRis), options=_BAUD),
        "template": Model(_template, options=_BAUD),
    },
    "radio": _RADIOS,
    "rx_radio": _RADIOS,
    "tx.network": {"adar1000": Model(partial(_adar1000, "tx"), LIBIIO)},
    "rx.network": {"adar1000": Model(partial(_adar1000, "rx"), LIBIIO), "cn0566": Model(_phaser, LIBIIO)},
    "vna": dict.fromkeys(visa.vna.DIALECTS, Model(_vna, PYVISA, _BAUD)),
    "generator": {None: Model(_generator, PYVISA, _BAUD)},
    "supply": {None: Model(_supply, PYVISA, _BAUD)},
    "analyser": {None: Model(_analyser, PYVISA, _BAUD)},
    "meter": {None: Model(_meter, PYVISA, _BAUD)},
    "link": {},
    "turntable": {None: Model(_turntable, PYVISA, _BAUD)},
}
BOARD_MODELS = tuple(filter(None, MODELS["irs"]))

# A plug-in that lacked a method of these roles would fail with RF on, so it is refused when it is built.
_ROLES: dict[str, type] = {
    "radio": Radio,
    "rx_radio": Radio,
    "vna": NetworkAnalyser,
    "analyser": PowerMeter,
    "meter": PowerMeter,
    "link": NumberLink,
}


def _plug_in(slot: Slot) -> Device:
    from importlib.metadata import entry_points

    key, model = f"{slot.table}.model", str(slot.model)
    role = None if slot.name in slot.bench.bystanders else _ROLES.get(slot.table)
    installed = {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}
    if model not in installed:
        known = [*installed, *filter(None, MODELS[slot.table])]
        otherwise = "leave it out for the SCPI driver" if MODELS[slot.table] else "install its package"
        hint = suggest(model, known) if known else otherwise
        raise InputError(f"{key}: no driver {model!r} is installed; {hint}")
    duties = _radio_duties(slot) if role is Radio else {}
    try:
        device: Device = installed[model].load()(slot.name, slot.address, **duties, **slot.section.options)
    except Exception as error:
        raise InputError(f"{key}: the driver {model!r} could not be built: {error}") from error
    if role and (lacking := [name for name in _members(role) if not hasattr(device, name)]):
        raise InputError(f"{key}: the driver {model!r} cannot serve here: it lacks {', '.join(lacking)}")
    return device


def _members(role: type) -> list[str]:
    return [name for name in (*dir(role), *get_type_hints(role)) if not name.startswith("_")]
