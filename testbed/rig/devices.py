"""Build a bench's drivers, other people's included. Nothing is connected yet."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from drivers import Device, adi, irs, visa
from testbed.bench import wiring
from testbed.bench.schema import Bench, SideName
from testbed.bench.sections import Instrument
from testbed.errors import InputError, suggest

ENTRY_POINTS = "irs_testbed.drivers"
BOARD_MODELS = ("irs-board", "opensourceris")


def build_devices(bench: Bench, addresses: Mapping[str, str]) -> dict[str, Device]:
    """A driver for each name in `addresses`, in the order in which they are turned on."""
    return {name: _build(bench, name, addresses[name]) for name in bench.addresses if name in addresses}


def _build(bench: Bench, name: str, address: str) -> Device:
    common: dict[str, Any] = {} if bench.timeout is None else {"timeout_s": bench.timeout / 1000}
    if name in bench.board_names:
        return _board(bench, name, address, common)
    if name in ("radio", "rx_radio"):
        return _radio(bench, name, address, common)
    if name in ("tx_network", "rx_network"):
        return _network(bench, "tx" if name == "tx_network" else "rx", address, common)
    section = getattr(bench, name)
    if isinstance(section, Instrument) and section.model:
        return _plug_in(f"{name}.model", section.model, name, address, section.options)
    limits, common = bench.limits, {**common, "backend": bench.visa_library}
    match name:
        case "generator":
            return visa.SignalGenerator(name, address, max_power_dbm=limits.generator_power, **common)
        case "supply":
            common |= {"max_volts": limits.voltage, "max_current_a": limits.current}
            return visa.PowerSupply(name, address, channel=section.channel, **common)
        case "vna":
            return visa.Vna(name, address, model=section.model, max_power_dbm=limits.vna_power, **common)
        case "turntable":  # a move takes far longer than the bench's timeout
            return visa.Turntable(
                name, address, move=section.move, done=section.done, backend=bench.visa_library
            )
    return visa.SpectrumAnalyser(name, address, **common)


def _board(bench: Bench, name: str, address: str, common: dict[str, Any]) -> Device:
    if wiring.is_opensourceris(bench):
        return irs.OpenSourceRis(name, address, **common)
    if bench.irs.model not in BOARD_MODELS:
        return _plug_in("irs.model", bench.irs.model, name, address, bench.irs.options)
    lines = (int(wiring.control_lines(bench).max()) + 1) // len(bench.board_names)
    return irs.IrsBoard(name, address, lines=lines, states=len(wiring.nominal_states(bench)), **common)


def _radio(bench: Bench, name: str, address: str, common: dict[str, Any]) -> Device:
    reference = () if bench.rx.reference_channel is None else (bench.rx.reference_channel,)
    receives = name == "rx_radio" or bench.rx_radio is None
    return adi.AdiRadio(
        name,
        address,
        model=getattr(bench, name).model,
        tx_channels=bench.tx.channels if name == "radio" else (),
        rx_channels=bench.rx.channels + reference if receives else (),
        max_tx_gain_db=bench.limits.tx_gain,
        mirrored=bench.has_phaser,
        **common,
    )


def _network(bench: Bench, side: SideName, address: str, common: dict[str, Any]) -> Device:
    name = f"{side}_network"
    if side == "rx" and bench.has_phaser:
        return adi.Phaser(name, address, lo_hz=bench.carrier + bench.radio_hz, **common)
    return adi.Adar1000Network(name, address, side=side, shifters=wiring.shifters(bench, side), **common)


def _plug_in(key: str, model: str, name: str, address: str, options: dict[str, Any]) -> Device:
    from importlib.metadata import entry_points

    installed = {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}
    if model not in installed:
        known = [*installed, *(BOARD_MODELS if key == "irs.model" else ())]
        hint = suggest(model, known) if known else "leave it out for the SCPI driver"
        raise InputError(f"{key}: no driver {model!r} is installed; {hint}")
    try:
        device: Device = installed[model].load()(name, address, **options)
    except Exception as error:
        raise InputError(f"{key}: the driver {model!r} could not be built: {error}") from error
    return device
