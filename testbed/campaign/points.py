"""From a campaign file to its points, each checked as its run would check it."""

from __future__ import annotations

import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sims.scene import Scene
from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.schema import Bench
from testbed.bench.sections import EMULATED
from testbed.campaign.campaign_file import FORMAT_VERSION, MOST_POINTS, CampaignFile, Mover, beside
from testbed.campaign.held import Held, held_patterns
from testbed.campaign.movement import moved_scene
from testbed.campaign.settings import checked_bench, levels_of, scene_at
from testbed.campaign.settings import describe as describe
from testbed.errors import InputError, quoted
from testbed.events import Notice
from testbed.files import read_text
from testbed.files.calibrations import read_calibration
from testbed.files.documents import check_document
from testbed.files.lenient_toml import parse_toml
from testbed.files.methods import load_method, load_methods
from testbed.files.ranges import range_spelling
from testbed.files.text import MEGABYTE

_MOST_SETTINGS = 1_000  # each is planned before the first point runs
_MOST_READINGS = 1_000_000  # of held patterns; each is a row of one table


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
    """With `turntable`, positions are its angles; without, the operator sets them.

    `moves` names what a position is the angle of, if that is known. With `held`, each point measures those
    patterns and does not train. `notices` are what the user should hear of the file.
    """

    path: Path
    title: str
    folder: Path
    bench: BenchFile
    seed: int
    axes: Mapping[str, tuple[Any, ...]]
    turntable: bool
    points: tuple[Point, ...]
    moves: Mover | None = None
    reversed: bool = False
    held: Held | None = None
    notices: tuple[Notice, ...] = ()
    folder_was_given: bool = False

    @property
    def turns_surface(self) -> bool:
        """Whether the turntable carries the surface alone, as an emulated one does."""
        return self.turntable and self.moves in (None, "surface")

    def capture_of(self, point: Point) -> Path:
        return self.folder / f"{point.name}.h5"


def load_campaign(path: str | Path, folder: str | Path | None = None) -> Campaign:
    """Read a campaign and check every point of it. No device is touched, and nothing is written.

    `folder` takes the place of the one that the file gives.
    """
    path = Path(path).expanduser()
    written = parse_toml(read_text(path, MEGABYTE), str(path))
    if isinstance(version := written.get("format"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: campaign format {version} is newer than this irs-testbed; upgrade it")
    file = check_document(written, CampaignFile, str(path))
    try:
        campaign = _campaign(path, file)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(campaign, folder=Path(folder).expanduser(), folder_was_given=True) if folder else campaign


def _campaign(path: Path, file: CampaignFile) -> Campaign:
    if file.sweep.method:
        methods = tuple(load_methods(file.sweep.method, path.parent))
        file = file.model_copy(update={"sweep": file.sweep.model_copy(update={"method": methods})})
    _require_within_limits(file)
    bench = _bench(file.bench.strip(), path)
    own = bench.bench.training.method
    if not (file.patterns or file.sweep.method) and (name := load_method(own, bench.beside("."))) != own:
        bench = bench.changed({"training.method": name})
    turntable = _uses_turntable(file, bench.bench)
    if turntable and not bench.bench.turntable:
        bench = bench.changed({"turntable.address": EMULATED})
    moves = _mover(file, turntable)

    notes: list[str] = []
    held = held_patterns(file.patterns, bench, path, notes.append) if file.patterns else None
    if held and len(held.names) * file.sweep.size > _MOST_READINGS:
        raise InputError(
            f"{len(held.names):,} patterns at {file.sweep.size:,} points are over the limit of "
            f"{_MOST_READINGS:,} readings"
        )
    campaign = Campaign(
        path,
        file.title or path.stem,
        beside(path, file.folder or f"{path.stem}-results"),
        bench,
        file.seed,
        file.sweep.axes,
        turntable,
        points=(),
        moves=moves,
        reversed=file.reversed,
        held=held,
        notices=(
            *map(Notice, dict.fromkeys(notes)),
            *(Notice(text, warning=True) for text in _slips(file, moves)),
        ),
    )
    points = tuple(_points(campaign, file))
    if len({point.name for point in points}) < len(points):
        twice = "name one method" if len(set(file.sweep.method)) < len(file.sweep.method) else None
        raise InputError(f"sweep: two values {twice or 'differ only beyond their twelfth digit'}; keep one")
    return replace(campaign, points=points)


def _require_within_limits(file: CampaignFile) -> None:
    sweep = file.sweep
    settings = math.prod(len(values) for name, values in sweep.axes.items() if name != "position")
    if sweep.size > MOST_POINTS or settings > _MOST_SETTINGS:
        raise InputError(
            f"sweep: {sweep.size:,} points; the limits are {MOST_POINTS:,} points, "
            f"and {_MOST_SETTINGS:,} settings at each position"
        )
    if file.patterns and (key := next((key for key in ("method", "uses") if key in sweep.axes), None)):
        raise InputError(f"sweep.{key}: with [[patterns]] no point trains; remove one or the other")


def _points(campaign: Campaign, file: CampaignFile) -> Iterator[Point]:
    bench, sweep, axes, moves = campaign.bench, file.sweep, campaign.axes, campaign.moves
    settings, trains = (
        {name: values for name, values in axes.items() if name != "position"},
        not campaign.held,
    )
    benches = {
        values: checked_bench(bench, dict(zip(settings, values, strict=True)), trains)
        for values in itertools.product(*settings.values())
    }
    by_carrier = {each.bench.carrier: each for each in benches.values()}
    scenes = {carrier: scene_at(bench, each, file.seed) for carrier, each in by_carrier.items()}
    calibrations = _calibrations([beside(campaign.path, name) for name in file.calibrations], bench)

    for position, values in itertools.product(sweep.position or [None], benches):
        place = dict(zip(axes, values if position is None else (position, *values), strict=True))
        words = [describe(axis, value, moves is not None) for axis, value in place.items()]
        carrier = benches[values].bench.carrier
        if (scene := scenes[carrier]) and moves and not campaign.turns_surface:
            assert isinstance(position, float)
            scene = moved_scene(scene, moves, position)
        for repeat in range(1, sweep.repeats + 1):
            yield Point(
                values=place,
                repeat=repeat,
                label=", ".join(words + [f"repeat {repeat}"] * (sweep.repeats > 1 or not words)),
                name=_name(position, benches[values].bench, repeat, trains),
                bench=benches[values],
                seed=file.seed + repeat - 1,
                scene=scene,
                calibration=min(calibrations, key=lambda f: abs(calibrations[f] - carrier), default=None),
            )


def _mover(file: CampaignFile, turntable: bool) -> Mover | None:
    positions = file.sweep.position
    if file.reversed and not turntable:
        raise InputError("reversed: it is for a turntable, and no position here is set by one; remove it")
    if file.moves and not positions:
        raise InputError("moves: nothing does, since there is no sweep.position; add that, or remove this")
    if file.moves and (label := next((each for each in positions if isinstance(each, str)), None)):
        raise InputError(f"sweep.position: {quoted(label)} is no angle of the {file.moves}; {_remedy(label)}")
    return file.moves or ("surface" if turntable else None)


def _remedy(label: str, otherwise: str = "correct it, or remove the key moves") -> str:
    meant = range_spelling(label, "deg")
    return f'for a range, write "{meant}"' if meant else otherwise


def _slips(file: CampaignFile, moves: Mover | None) -> Iterator[str]:
    """What can be run as it is written, and was hardly meant so."""
    numbers = [position for position in file.sweep.position if isinstance(position, float)]
    for label in file.sweep.position:
        if isinstance(label, str) and (remedy := _remedy(label, "")):
            yield f"sweep.position: {quoted(label)} is one position, set by the operator; {remedy}"
    if moves and abs(furthest := max(numbers, key=abs)) > 360:
        yield (
            f"sweep.position: {furthest:g}° is more than a whole turn, which can wind up cables; "
            f"the same direction is written {(furthest + 180) % 360 - 180:g}"
        )
    if file.patterns and not moves and len(numbers) == len(file.sweep.position) > 1:
        yield 'if these positions are angles, add moves = "receiver" (or "surface") to get a beam pattern'


def _bench(name: str, path: Path) -> BenchFile:
    file = beside(path, name)
    if name.lower() in BUILT_IN or not (file.suffix or file.exists()):
        return load_bench(name)
    return load_bench(file.absolute())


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
        remedy = _remedy(labels[0], 'correct it, or add positioner = "operator"')
        raise InputError(f"sweep.position: '{labels[0]}' is not an angle for the turntable; {remedy}")
    return True


def _calibrations(files: list[Path], bench: BenchFile) -> dict[Path, float]:
    """Each file's carrier."""
    own = bench.bench.calibration.file
    return {file: read_calibration(file).carrier_hz for file in files or ([bench.beside(own)] if own else [])}


def _name(position: float | str | None, bench: Bench, repeat: int, trains: bool) -> str:
    if isinstance(position, str):  # with a digest, since two labels may have the same plain letters
        plain = "-".join(re.findall(r"[a-z0-9]+", position.lower()))[:40]
        position = f"{plain}-{hashlib.sha256(position.encode()).hexdigest()[:6]}".lstrip("-")
    elif position is not None:
        position = f"{position:+.12g}"
    parts = (
        position and f"at_{position}",
        describe("carrier", bench.carrier),
        *(describe(axis, level) for axis, level in levels_of(bench).items()),
        bench.training.method if trains else "patterns",
        trains and bench.training.uses and describe("uses", bench.training.uses),
        f"r{repeat}",
    )
    return "_".join(str(part).replace(" ", "") for part in parts if part)
