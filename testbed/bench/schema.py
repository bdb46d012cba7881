"""A whole bench: its tables, what follows from them, and the checks that span several."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from drivers.adi import Phaser
from sims import coupling
from testbed.bench.radios import check_keys, check_radio
from testbed.bench.sections import (
    EMULATED,
    MAX_ANTENNAS,
    MAX_ELEMENTS,
    Analyser,
    CalibrationUse,
    Carrier,
    Emulation,
    Generator,
    Irs,
    Limits,
    Meter,
    PlugInLink,
    Radio,
    RadioModel,
    ReceivingSide,
    RxRadio,
    Side,
    Supply,
    Training,
    Turntable,
    Vna,
    VnaModel,
)
from testbed.errors import quoted, suggest
from testbed.files.documents import Milliseconds, Section

FORMAT_VERSION = 1
SideName = Literal["tx", "rx"]

LINK_TABLES = ("radio", "vna", "meter", "link", "analyser")  # an analyser may also stand beside the others

_PHASER_IF_HZ = 2.2e9
_EMULATED_LOSS_DB = 85.0


class Bench(Section):
    format: int = FORMAT_VERSION
    name: Annotated[str, Field(max_length=200)] = "bench"
    carrier: Carrier
    timeout: Annotated[Milliseconds, Field(ge=10, le=600_000)] | None = None
    visa_library: Literal["@py", "@ivi"] = "@py"
    radio: Radio | None = None
    rx_radio: RxRadio | None = None
    vna: Vna | None = None
    tx: Side = Field(default_factory=Side)
    rx: ReceivingSide = Field(default_factory=ReceivingSide)
    irs: Irs
    generator: Generator | None = None
    supply: Supply | None = None
    analyser: Analyser | None = None
    turntable: Turntable | None = None
    limits: Limits = Field(default_factory=Limits)
    training: Training = Field(default_factory=Training)
    calibration: CalibrationUse = Field(default_factory=CalibrationUse)
    emulation: Emulation = Field(default_factory=Emulation)
    meter: Meter | None = None
    link: PlugInLink | None = None

    def side(self, name: SideName) -> Side:
        return self.tx if name == "tx" else self.rx

    @property
    def sections(self) -> dict[str, Any]:
        """The table that describes each device, by the name that messages, captures and calibrations use."""
        sections = {
            "supply": self.supply,
            "radio": self.radio,
            "rx_radio": self.rx_radio,
            "vna": self.vna,
            "generator": self.generator,  # after the radios, which can boot with tones on
            "tx_network": self.tx.network,
            "rx_network": self.rx.network,
            "analyser": self.analyser,
            "meter": self.meter,
            "link": self.link,
            "turntable": self.turntable,
        }
        named = {name: section for name, section in sections.items() if section}
        return named | dict.fromkeys(self.board_names, self.irs)

    @property
    def addresses(self) -> dict[str, str]:
        named = {name: section.address for name, section in self.sections.items()}
        return named | dict(zip(self.board_names, self.irs.address, strict=True))

    def table_of(self, device: str) -> str:
        """The heading under which a device is described."""
        return "irs" if device in self.board_names else device.replace("_network", ".network")

    @property
    def link_name(self) -> str:
        """The device that gives the link its kind."""
        return next(name for name in LINK_TABLES if getattr(self, name))

    @property
    def link_kind(self) -> str:
        """As `link_name`, but a radio that sends nothing is a "listener"."""
        return "listener" if self.radio and not self.radio.transmit else self.link_name

    @property
    def gives_phase(self) -> bool:
        return self.link_kind in ("radio", "vna")

    @property
    def is_coherent(self) -> bool:
        return self.gives_phase and self.training.coherent is not False

    @property
    def bystanders(self) -> tuple[str, ...]:
        """The devices that take no part in a probe."""
        return ("turntable",) if self.link_name == "analyser" else ("analyser", "turntable")

    @property
    def generator_hz(self) -> float:
        """What the generator is set to."""
        assert self.generator is not None
        return self.generator.frequency or self.carrier / self.generator.multiplier

    @property
    def board_names(self) -> list[str]:
        count = len(self.irs.address)
        return ["irs"] if count == 1 else [f"irs{index}" for index in range(count)]

    @property
    def starts_emulators(self) -> bool:
        return EMULATED in self.addresses.values()

    @property
    def is_emulated(self) -> bool:
        return self.starts_emulators or self.emulation.control is not None

    @property
    def has_phaser(self) -> bool:
        return self.rx.network is not None and self.rx.network.model == "cn0566"

    @property
    def generator_lo_hz(self) -> float | None:
        """What the converters mix with, if a generator drives them."""
        generator = self.generator
        return generator.frequency * generator.multiplier if generator and generator.frequency else None

    @property
    def radio_hz(self) -> float:
        """Where the radios are tuned: as far from the carrier as the converters' LO is."""
        if self.radio and self.radio.frequency:
            return self.radio.frequency
        if self.has_phaser:
            return _PHASER_IF_HZ
        return abs(self.carrier - (self.generator_lo_hz or 0.0))

    def mirrors(self, side: SideName) -> bool:
        """Whether the carrier is the LO less the radio's frequency, which conjugates every phase."""
        if self.has_phaser and (side == "rx" or not self.generator):
            return True
        if (lo_hz := self.generator_lo_hz) is not None:
            return lo_hz > max(self.carrier, self.radio_hz)
        return self.radio is not None and self.radio.sideband == "lower" and self.radio_hz != self.carrier

    @property
    def loss_db(self) -> float:
        """An emulated link with no loss would be overdriven, so it has a likely one unless told otherwise."""
        loss: float | None = getattr(self, self.link_name).loss
        return _EMULATED_LOSS_DB * self.is_emulated if loss is None else loss

    @property
    def irs_shape(self) -> tuple[int, int]:
        return self.irs.elements or (16 * self.irs.tiles[0], 16 * self.irs.tiles[1])

    @model_validator(mode="after")
    def _check(self) -> Self:
        for check in (_link, _models, _arrays, _surface, _limits, _emulation, _roughness):
            check(self)
        return self


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _link(bench: Bench) -> None:
    tables = [f"[{name}]" for name in LINK_TABLES[:-1] if getattr(bench, name)]
    _require(
        tables or bench.analyser,
        "a bench needs a [radio] or a [vna] table; or, for power alone, an [analyser], a [meter] or a [link]",
    )
    _require(len(tables) < 2, f"a bench has a {' or a '.join(tables[:2])}, not both")
    _require(bench.link_kind == "radio" or not bench.rx_radio, "[rx_radio] needs a [radio] to transmit")
    _require(
        bench.gives_phase or not bench.training.coherent,
        f"training.coherent: this [{bench.link_name}] gives no phase, so remove that line",
    )
    _require(
        not (bench.gives_phase and bench.generator) or (bench.generator and bench.generator.frequency),
        "generator.frequency: missing; add the LO that the converters need",
    )
    for check in _LINK_CHECKS.get(bench.link_kind, (_single_antennas,)):
        check(bench)


def _single_antennas(bench: Bench) -> None:
    _require(
        bench.tx.antennas == bench.rx.antennas == (1, 1) and not (bench.tx.network or bench.rx.network),
        f"this [{bench.link_name}] has one antenna at each end: remove tx.antennas, rx.antennas and their "
        "networks",
    )
    _require(bench.rx.reference_channel is None, "rx.reference_channel needs a [radio]")


def _sweep(bench: Bench) -> None:
    assert bench.vna is not None
    _require(bench.vna.points % 2, "vna.points must be odd, so that one point is on the carrier")
    _require(bench.vna.span < 2 * bench.carrier, "vna.span reaches below 0 Hz")
    longest = (bench.vna.points - 1) / bench.vna.span * 1e9
    start, stop = bench.vna.gate_ns or (0, longest)
    _require(0 < stop - start <= longest, f"vna.gate_ns must be [start, stop], at most {longest:g} ns apart")


def _radios(bench: Bench) -> None:
    assert bench.radio is not None
    receiver = bench.rx_radio or bench.radio
    check_keys("radio", bench.radio)
    check_keys("rx_radio" if bench.rx_radio else "radio", receiver)
    check_radio(bench.radio, bench.radio.model, "tx", bench.tx.channels, bench.radio_hz)
    check_radio(bench.radio, receiver.model, "rx", bench.rx.all_channels, bench.radio_hz)


def _listener(bench: Bench) -> None:
    _require(
        bench.tx.antennas == (1, 1) and not bench.tx.network and bench.rx.reference_channel is None,
        "radio.transmit is false, so remove tx.antennas, [tx.network] and rx.reference_channel",
    )


_LINK_CHECKS = {"radio": (_radios,), "listener": (_radios, _listener), "vna": (_single_antennas, _sweep)}


def _models(bench: Bench) -> None:
    """A model of another name is a plug-in's, which is looked for only when the devices are built."""
    for name, models in (("radio", RadioModel), ("rx_radio", RadioModel), ("vna", VnaModel)):
        section, known = getattr(bench, name), get_args(models)
        if section and section.model in known:
            takes_none = section.options and name != "vna"  # which takes a line rate
            _require(not takes_none, f"{name}.options: only a plug-in takes them, not a {section.model}")
        elif section:
            _require(
                section.address != EMULATED,
                f"{name}.model: no {quoted(section.model)} is emulated; {suggest(section.model, known)}",
            )


def _arrays(bench: Bench) -> None:
    for name, side in (("tx", bench.tx), ("rx", bench.rx)):
        antennas, chains = math.prod(side.antennas), len(side.channels)
        _require(antennas <= MAX_ANTENNAS, f"{name}.antennas: {antennas} is over the limit of {MAX_ANTENNAS}")
        _require(not (side.spacing and side.pitch), f"{name}: give spacing or pitch, not both")
        _require(chains <= antennas, f"{name}.channels: {chains} chains need at least {chains} antennas")
        _require(
            side.network or antennas == chains,
            f"{name}: {antennas} antennas on {chains} channels need a [{name}.network], or a channel each",
        )
    _require(
        not bench.tx.network or bench.tx.network.model != "cn0566", "tx.network: the cn0566 only receives"
    )
    _require(
        not bench.has_phaser or (bench.rx.antennas == (8, 1) and bench.rx.channels == Phaser.RX_CHANNELS),
        f"rx: the cn0566 has antennas = 8 and channels = {list(Phaser.RX_CHANNELS)}",
    )


def _surface(bench: Bench) -> None:
    irs, boards = bench.irs, math.prod(bench.irs.tiles)
    _require(len(irs.address) == boards, f"irs.address: {boards} tiles need a list of {boards} addresses")
    _require(not (irs.spacing and irs.pitch), "irs: give spacing or pitch, not both")
    if irs.model == "opensourceris":
        whole = (16 * irs.tiles[0], 16 * irs.tiles[1])
        _require(bench.irs_shape == whole, f"irs.elements: {boards} OpenSourceRIS boards make {list(whole)}")
        _require(
            irs.phase_bits == 1 and not irs.off_state, "irs: the OpenSourceRIS has one bit and no off state"
        )
        _require(not irs.states or len(irs.states) == 2, "irs.states: the OpenSourceRIS has two")
    else:
        _require(irs.elements, "irs.elements: missing; add it")
    _require(
        irs.template or irs.model != "template", "irs.template: missing; add that table, with its message"
    )
    _require(not irs.template or irs.model == "template", 'irs.template: it needs model = "template"')
    if irs.template:
        states = len(irs.states) if irs.states else 2**irs.phase_bits + irs.off_state
        irs.template.check(states, boards, [address for address in irs.address if address != EMULATED])
    elements = math.prod(bench.irs_shape)
    _require(
        2 <= elements <= MAX_ELEMENTS, f"irs.elements: {elements} is outside the limits, 2 to {MAX_ELEMENTS}"
    )


def _limits(bench: Bench) -> None:
    for key, value, limit in (
        ("radio.tx_gain", bench.radio and bench.radio.tx_gain, "tx_gain"),
        ("generator.power", bench.generator and bench.generator.power, "generator_power"),
        ("vna.power", bench.vna and bench.vna.power, "vna_power"),
        ("supply.voltage", bench.supply and bench.supply.voltage, "voltage"),
        ("supply.current_limit", bench.supply and bench.supply.current_limit, "current"),
    ):
        most = getattr(bench.limits, limit)
        if isinstance(value, float):
            _require(value <= most, f"{key} is {value:g}, above limits.{limit} of {most:g}")


def _emulation(bench: Bench) -> None:
    _require(not bench.link or bench.link.address != EMULATED, "link.address: a plug-in has no emulator")
    if bench.starts_emulators:
        real = [name for name, address in bench.addresses.items() if address != EMULATED]
        emulated = [name for name in bench.addresses if name not in real]
        _require(
            not real,
            f"{', '.join(real)}: a real address, beside emulated {', '.join(emulated)}. Real and emulated "
            "devices share no signal: give each device its address, or remove those you do not have",
        )
    emulation = bench.emulation
    _require(
        (emulation.tx_position is None) == (emulation.rx_position is None),
        "emulation: give both tx_position and rx_position, or neither",
    )
    for name, value in (vars(emulation.impairments) | vars(emulation.faults)).items():
        signed = name in ("carrier_offset_hz", "off_leakage_db", "unlocked_ppm", "iq_gain_db", "iq_phase_deg")
        if value is not None:
            _require(math.isfinite(value), f"emulation: {name} must be a finite number")
            _require(signed or value >= 0, f"emulation: {name} cannot be negative")
    _require(1 <= emulation.impairments.shifter_bits <= 7, "emulation: shifter_bits must be from 1 to 7")
    _require(
        emulation.impairments.dead_elements < math.prod(bench.irs_shape),
        "emulation: dead_elements must be fewer than the surface has",
    )


def _roughness(bench: Bench) -> None:
    emulation = bench.emulation
    _require(
        not (emulation.coupling or emulation.scattering)
        or math.prod(bench.irs_shape) <= coupling.MAX_ELEMENTS,
        f"emulation: a coupled surface has at most {coupling.MAX_ELEMENTS} elements",
    )
    if emulation.scattering:
        for key in ("scene", "tx_position", "diffuse", "coupling", "element_pattern"):
            _require(
                getattr(emulation, key) == Emulation.model_fields[key].default,
                f"emulation: the scattering matrix is the whole scene, so remove {key}",
            )
    if (antennas := emulation.scattering_antennas) is not None:
        count = math.prod(bench.tx.antennas) + math.prod(bench.rx.antennas)
        _require(
            len(set(antennas)) == len(antennas) == count,
            f"emulation.scattering_antennas: list {count} different ones, those of TX and then those of RX",
        )
