"""From a campaign file to its points, each checked as its run would check it."""

from __future__ import annotations

import hashlib
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sims.scene import Scene
from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.schema import Bench
from testbed.bench.sections import EMULATED
from testbed.campaign.campaign_file import FORMAT_VERSION, MOST_POINTS, CampaignFile
from testbed.engine.starting import RunRequest, planned_header
from testbed.errors import InputError
from testbed.files import read_text
from testbed.files.calibrations import read_calibration
from testbed.files.documents import check_document
from testbed.files.lenient_toml import parse_toml
from testbed.files.text import MEGABYTE
from testbed.rig.devices import build_devices
from testbed.rig.emulation import scene_of

_MOST_SETTINGS = 1_000  # each is planned before the first point runs


@dataclass(frozen=True, eq=False)
class Point:
    """`values` has its place on each swept axis. `name` is its capture's, whatever else is swept."""

    values: Mapping[str, Any]
    repeat: int
    label: str
    name: str
    bench: BenchFile
    seed: int
    scene: Scene | None
    calibration: Path | None

    @property
    def position(self) -> float | str | None:
        return self.values.get("position")


@dataclass(frozen=True, eq=False)
class Campaign:
    """With `turntable`, positions are its angles; without, the operator sets them."""

    path: Path
    title: str
    folder: Path
    bench: BenchFile
    seed: int
    axes: Mapping[str, tuple[Any, ...]]
    turntable: bool
    points: tuple[Point, ...]

    def capture_of(self, point: Point) -> Path:
        return self.folder / f"{point.name}.h5"


def load_campaign(path: str | Path) -> Campaign:
    """Read a campaign and check every point of it. No device is touched, and nothing is written."""
    path = Path(path).expanduser()
    written = parse_toml(read_text(path, MEGABYTE), str(path))
    if isinstance(version := written.get("format"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: campaign format {version} is newer than this irs-testbed; upgrade it")
    file = check_document(written, CampaignFile, str(path))
    try:
        return _campaign(path, file)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def describe(axis: str, value: Any, turntable: bool = False) -> str:
    """A value of an axis, as labels and legends give it."""
    if isinstance(value, str):
        return value
    if axis == "carrier":
        return f"{value / 1e9:.12g} GHz"
    if axis == "position":
        return f"{value:.12g}°" if turntable else f"position {value:.12g}"
    return f"{value:.12g} " + {"tx_gain": "dB", "power": "dBm", "uses": "uses"}[axis]


def _campaign(path: Path, file: CampaignFile) -> Campaign:
    sweep, axes, named = file.sweep, file.sweep.axes, file.bench.strip()
    settings = {name: values for name, values in axes.items() if name != "position"}
    if sweep.size > MOST_POINTS or math.prod(map(len, settings.values())) > _MOST_SETTINGS:
        raise InputError(
            f"sweep: {sweep.size:,} points; the limits are {MOST_POINTS:,} points, "
            f"and {_MOST_SETTINGS:,} settings at each position"
        )
    bench = _bench(named, path)
    turntable = _uses_turntable(file, bench.bench)
    if turntable and not bench.bench.turntable:
        bench = bench.changed({"turntable.address": EMULATED})

    benches = {
        values: _checked(bench, dict(zip(settings, values, strict=True)))
        for values in itertools.product(*settings.values())
    }
    by_carrier = {each.bench.carrier: each for each in benches.values()}
    scenes = {carrier: _scene(bench, each, file.seed) for carrier, each in by_carrier.items()}
    calibrations = _calibrations([_beside(path, name) for name in file.calibrations], bench)

    points = []
    for position, values, repeat in itertools.product(
        sweep.position or [None], benches, range(sweep.repeats)
    ):
        place = dict(zip(axes, values if position is None else (position, *values), strict=True))
        words = [describe(axis, value, turntable) for axis, value in place.items()]
        words += [f"repeat {repeat + 1}"] if sweep.repeats > 1 or not words else []
        carrier = benches[values].bench.carrier
        points.append(
            Point(
                values=place,
                repeat=repeat + 1,
                label=", ".join(words),
                name=_name(position, benches[values].bench, repeat + 1),
                bench=benches[values],
                seed=file.seed + repeat,
                scene=scenes[carrier],
                calibration=min(calibrations, key=lambda f: abs(calibrations[f] - carrier), default=None),
            )
        )
    if len({point.name for point in points}) < len(points):
        raise InputError("sweep: two values differ only beyond their twelfth digit; keep one")
    folder = _beside(path, file.folder or f"{path.stem}-results")
    return Campaign(path, file.title or path.stem, folder, bench, file.seed, axes, turntable, tuple(points))


def _bench(name: str, path: Path) -> BenchFile:
    file = _beside(path, name)
    if name.lower() in BUILT_IN or not (file.suffix or file.exists()):
        return load_bench(name)
    return load_bench(file.absolute())


def _beside(path: Path, name: str) -> Path:
    return path.parent / Path(name.replace("\\", "/")).expanduser()


def _uses_turntable(file: CampaignFile, bench: Bench) -> bool:
    positions = file.sweep.position
    labels = [position for position in positions if isinstance(position, str)]
    possible = bench.turntable is not None or bench.starts_emulators
    if not positions or file.positioner == "operator":
        return False
    if file.positioner is None and (not possible or len(labels) == len(positions)):
        return False
    if not possible:
        raise InputError("positioner: the bench has no [turntable]; add one, or leave it to the operator")
    if labels:
        raise InputError(
            f"sweep.position: '{labels[0]}' is not an angle for the turntable. "
            'Correct it, or add positioner = "operator"'
        )
    return True


def _checked(bench: BenchFile, values: dict[str, Any]) -> BenchFile:
    changed = bench.changed(_changes(bench.bench, values))
    try:
        planned_header(RunRequest(changed))
        _build_drivers(changed.bench)
    except ValueError as error:
        where = ", ".join(describe(axis, value) for axis, value in values.items())
        cause = str(error).removeprefix(f"{bench.source} with the options given: ")
        raise InputError(f"at {where}: {cause}" if where else cause) from None
    return changed


def _build_drivers(bench: Bench) -> None:
    """They have limits of their own. None is connected, so any well-formed address does for an emulator."""
    addresses = bench.addresses
    if bench.starts_emulators:
        addresses = {"rx_network": "ip:127.0.0.1", "turntable": EMULATED}
    build_devices(bench, addresses)


def _changes(bench: Bench, values: dict[str, Any]) -> dict[str, Any]:
    if "power" in values and not bench.vna:
        raise InputError("sweep.power is for a VNA. A radio's level is sweep.tx_gain, in dB below its most")
    if "tx_gain" in values and bench.vna:
        raise InputError("sweep.tx_gain is for a radio. A VNA's level is sweep.power, in dBm")
    keys = {
        "carrier": "carrier",
        "tx_gain": "radio.tx_gain",
        "power": "vna.power",
        "method": "training.method",
        "uses": "training.uses",
    }
    changes = {keys[axis]: value for axis, value in values.items()}
    if "uses" in values:
        changes |= dict.fromkeys(("training.stage1_uses", "training.stage2_patterns"))
    if values.get("method", "adaptive") != "adaptive":
        changes["training.target_nmse"] = None
    if values.get("carrier", bench.carrier) != bench.carrier:
        changes |= _retuned(bench, values["carrier"])
    return changes


def _retuned(bench: Bench, carrier_hz: float) -> dict[str, float]:
    """Converters' LO follows the carrier, so that the radio stays in its range and inside their filters."""
    if bench.has_phaser:  # its driver sets the board's own LO
        return {}
    lo_hz = bench.generator.frequency if bench.generator else 0.0
    fixed = bench.radio is not None and bench.radio.frequency is not None
    if fixed and not (lo_hz and math.isclose(bench.radio_hz + lo_hz, bench.carrier)):
        raise InputError(
            "sweep.carrier: the bench fixes radio.frequency, and does not say how its converters reach the "
            "carrier. Remove that key, or write a bench file for each carrier"
        )
    return {"generator.frequency": carrier_hz - bench.radio_hz} if lo_hz else {}


def _scene(bench: BenchFile, at_carrier: BenchFile, seed: int) -> Scene | None:
    """One room for all points. Where it is given in metres, its wavefronts follow the carrier."""
    if not bench.bench.starts_emulators:
        return None
    room = scene_of(bench, seed)
    if bench.bench.emulation.scene or not bench.bench.emulation.tx_position:
        return room
    placed = scene_of(at_carrier, seed)
    return Scene(placed.hop("tx-irs") + placed.hop("irs-rx") + room.hop("tx-rx"))


def _calibrations(files: list[Path], bench: BenchFile) -> dict[Path, float]:
    """Each file's carrier."""
    own = bench.bench.calibration.file
    return {file: read_calibration(file).carrier_hz for file in files or ([bench.beside(own)] if own else [])}


def _name(position: float | str | None, bench: Bench, repeat: int) -> str:
    if isinstance(position, str):  # with a digest, since two labels may have the same plain letters
        plain = "-".join(re.findall(r"[a-z0-9]+", position.lower()))[:40]
        position = f"{plain}-{hashlib.sha256(position.encode()).hexdigest()[:6]}".lstrip("-")
    elif position is not None:
        position = f"{position:+.12g}"
    parts = (
        position and f"at_{position}",
        describe("carrier", bench.carrier),
        bench.radio and describe("tx_gain", bench.radio.tx_gain),
        bench.vna and describe("power", bench.vna.power),
        bench.training.method,
        bench.training.uses and describe("uses", bench.training.uses),
        f"r{repeat}",
    )
    return "_".join(str(part).replace(" ", "") for part in parts if part)
