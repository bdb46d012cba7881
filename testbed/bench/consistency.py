"""The checks of a bench that span several of its tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, get_args

from drivers.adi import Phaser
from sims import coupling
from testbed.bench.radios import check_keys, check_radio
from testbed.bench.sections import (
    EMULATED,
    MAX_ANTENNAS,
    MAX_ELEMENTS,
    Emulation,
    RadioModel,
    VnaModel,
)
from testbed.errors import quoted, suggest

if TYPE_CHECKING:
    from testbed.bench.schema import Bench

LINK_TABLES = ("radio", "vna", "meter", "link", "analyser")  # an analyser may also stand beside the others


def require_consistent(bench: Bench) -> None:
    for check in (_models, _link, _arrays, _surface, _limits, _emulation, _roughness):
        check(bench)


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
    megahertz = bench.carrier / 1e6
    _require(
        bench.vna.span < 2 * bench.carrier,
        f"carrier is {megahertz:g} MHz, so a sweep of {bench.vna.span / 1e6:g} MHz around it reaches below "
        + (f'0 Hz. Did you mean "{megahertz:g} GHz"?' if megahertz < 100 else "0 Hz. Narrow vna.span"),
    )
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
        _require(
            bench.irs_shape == whole,
            f"irs.elements: an OpenSourceRIS is 16×16, so this must be {list(whole)} or left out; "
            "for another surface, do not name that model",
        )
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
