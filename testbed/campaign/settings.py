"""What a point's settings do to its bench and to its emulated room."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from estimators.methods import find_method
from sims.scene import SPEED_OF_LIGHT, Scene
from testbed.bench import wiring
from testbed.bench.frequencies import generator_for, plan_error
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.bench.sections import EMULATED
from testbed.engine.starting import RunRequest, planned_header, requested_header
from testbed.errors import InputError
from testbed.rig.devices import build_devices
from testbed.rig.emulation import scene_of

_LEVELS = {
    "tx_gain": ("a radio that transmits", "in dB below its most"),
    "power": ("a VNA, or a generator that transmits", "in dBm"),
}
_STAGES = ("training.stage1_uses", "training.stage2_patterns")


def describe(axis: str, value: Any, turntable: bool = False) -> str:
    """A value of an axis, as labels and legends give it."""
    if isinstance(value, str):
        return value
    if axis == "carrier":
        return f"{value / 1e9:.12g} GHz"
    if axis == "position":
        return f"{value:.12g}°" if turntable else f"position {value:.12g}"
    return f"{value:.12g} " + {"tx_gain": "dB", "power": "dBm", "uses": "uses"}[axis]


def levels_of(bench: Bench) -> dict[str, float]:
    """The transmitter's level, under the name of the axis that sweeps it. Empty if it is not ours to set."""
    if bench.radio and bench.radio.transmit:
        return {"tx_gain": bench.radio.tx_gain}
    source = bench.vna or (None if bench.generator_lo_hz else bench.generator)
    return {"power": source.power} if source else {}


def pitch_of(bench: Bench) -> tuple[float, float]:
    """The surface's, in metres."""
    across, down = (step * SPEED_OF_LIGHT / bench.carrier for step in wiring.surface_array(bench).spacing)
    return across, down


def checked_bench(bench: BenchFile, values: dict[str, Any], trains: bool) -> BenchFile:
    changed = bench.changed(_changes(bench.bench, values))
    if not trains and values.get("carrier", bench.bench.carrier) != bench.bench.carrier:
        # A spacing in wavelengths is that of the file's carrier, and a held beam squints away from it.
        changed = changed.changed({"irs.spacing": None, "irs.pitch": pitch_of(bench.bench)})
    if "method" in values and "uses" not in values and not _takes_the_budget(changed):
        changed = changed.changed(dict.fromkeys(("training.uses", *_STAGES)))
    try:
        (planned_header if trains else requested_header)(RunRequest(changed))
        _build_drivers(changed.bench)
    except ValueError as error:
        where = ", ".join(describe(axis, value) for axis, value in values.items())
        cause = str(error).removeprefix(f"{bench.source} with the options given: ")
        raise InputError(f"at {where}: {cause}" if where else cause) from None
    return changed


def _takes_the_budget(bench: BenchFile) -> bool:
    """Whether the bench file's budget suits the method. It does for `ls` if it is large enough."""
    method = bench.bench.training.method
    if method == "ls":
        with suppress(ValueError):
            return bool(planned_header(RunRequest(bench)))
        return False
    return method == bench.written.training.method or not find_method(method).own_budget


def _build_drivers(bench: Bench) -> None:
    """They have limits of their own. None is connected, so any well-formed address does for an emulator."""
    addresses = bench.addresses
    if bench.starts_emulators:
        addresses = {"rx_network": "ip:127.0.0.1", "turntable": EMULATED}
    build_devices(bench, addresses)


def _changes(bench: Bench, values: dict[str, Any]) -> dict[str, Any]:
    levels = levels_of(bench)
    if wrong := next((axis for axis in _LEVELS if axis in values and axis not in levels), None):
        right = next((f"sweep.{axis}, {_LEVELS[axis][1]}" for axis in levels), "not the testbed's to set")
        raise InputError(f"sweep.{wrong} is for {_LEVELS[wrong][0]}. This bench's level is {right}")
    keys = {
        "carrier": "carrier",
        "tx_gain": "radio.tx_gain",
        "power": "vna.power" if bench.vna else "generator.power",
        "method": "training.method",
        "uses": "training.uses",
    }
    changes = {keys[axis]: value for axis, value in values.items()}
    if "uses" in values:
        changes |= dict.fromkeys(_STAGES)
    if values.get("method", "adaptive") != "adaptive":
        changes["training.target_nmse"] = None
    if values.get("carrier", bench.carrier) != bench.carrier:
        changes |= _retuned(bench, values["carrier"])
    return changes


def _retuned(bench: Bench, carrier_hz: float) -> dict[str, float]:
    """Converters' LO follows the carrier, so that the radio stays in its range and inside their filters."""
    if bench.has_phaser:  # its driver sets the board's own LO
        return {}
    receiver = "radio" if bench.radio else bench.link_name
    converts = bench.generator_lo_hz is not None
    fixed = getattr(getattr(bench, receiver), "frequency", None) is not None
    if converts and not bench.radio and not bench.vna:
        raise InputError(
            "sweep.carrier: the bench fixes generator.frequency. Remove that key, and it follows"
        )
    if fixed and not (converts and not plan_error(bench)):
        raise InputError(
            f"sweep.carrier: the bench fixes {receiver}.frequency, and does not say how its converters reach "
            "the carrier. Remove that key, or write a bench file for each carrier"
        )
    return {"generator.frequency": generator_for(bench, carrier_hz)} if converts else {}


def scene_at(bench: BenchFile, at_carrier: BenchFile, seed: int) -> Scene | None:
    """One room for all points. Where it is given in metres, its wavefronts follow the carrier."""
    if not bench.bench.starts_emulators:
        return None
    room = scene_of(bench, seed)
    if bench.bench.emulation.scene or not bench.bench.emulation.tx_position:
        return room
    placed = scene_of(at_carrier, seed)
    return Scene(tuple(ray for ray in placed.rays if ray.hop != "tx-rx") + room.hop("tx-rx"))
