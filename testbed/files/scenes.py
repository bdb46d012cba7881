"""Scenes as CSV, one row for each ray."""

from __future__ import annotations

import cmath
import math
import os
from collections.abc import Sequence
from typing import get_args

from sims.scene import Hop, Ray, Scene
from testbed.errors import InputError, fold, quoted
from testbed.files import Table, parse_table, read_text

COLUMNS = ("link", "gain_db", "phase_deg", "depart_u", "depart_v", "arrive_u", "arrive_v")
OPTIONAL_COLUMNS = ("delay_ns", "distance")
MAX_RAYS = 10_000

_GAIN_RANGE_DB = (-400.0, 200.0)
_HOPS: dict[str, Hop] = {fold(hop): hop for hop in get_args(Hop)}


def read_scene(path: str | os.PathLike[str]) -> Scene:
    return parse_scene(read_text(path), str(path))


def parse_scene(text: str, source: str, *, partial: bool = False) -> Scene:
    """`source` names the text in messages. A `partial` scene needs no path over the surface."""
    table = parse_table(text, source, COLUMNS, optional=OPTIONAL_COLUMNS, max_rows=MAX_RAYS)
    hops = _hops(table, partial)
    values = {column: table.numbers(column) for column in COLUMNS[1:]}
    delays, distances = map(table.optional_numbers, OPTIONAL_COLUMNS)
    _check_range(table, "gain_db", values["gain_db"], *_GAIN_RANGE_DB, "a gain in dB")
    for column in COLUMNS[3:]:
        _check_range(table, column, values[column], -1, 1, "a direction cosine, not an angle,")
    _check_range(table, "delay_ns", delays, 0, 1e9, "a delay in nanoseconds")
    _check_range(table, "distance", distances, 1e-3, 1e9, "a distance in wavelengths")
    rays = (
        Ray(
            hop,
            cmath.rect(10 ** (values["gain_db"][row] / 20), math.radians(values["phase_deg"][row])),
            depart=(values["depart_u"][row], values["depart_v"][row]),
            arrive=(values["arrive_u"][row], values["arrive_v"][row]),
            distance=distance,
            delay_s=Ray.delay_s if delay is None else delay / 1e9,
        )
        for row, (hop, delay, distance) in enumerate(zip(hops, delays, distances, strict=True))
    )
    return Scene(tuple(rays))


def format_scene(scene: Scene) -> str:
    """Text that `parse_scene` reads back: directions exactly, gains and delays to rounding error."""
    lines = [",".join(COLUMNS + OPTIONAL_COLUMNS)]
    for ray in scene.rays:
        gain_db = max(20 * math.log10(abs(ray.gain) or math.ulp(0)), _GAIN_RANGE_DB[0])
        phase_deg = math.degrees(math.atan2(ray.gain.imag, ray.gain.real))
        numbers = (gain_db, phase_deg, *ray.depart, *ray.arrive, ray.delay_s * 1e9, ray.distance)
        lines.append(
            ",".join([ray.hop, *("" if number is None else repr(float(number)) for number in numbers)])
        )
    return "\n".join(lines) + "\n"


def _hops(table: Table, partial: bool) -> list[Hop]:
    hops = []
    for row, name in enumerate(table.texts("link")):
        if fold(name) not in _HOPS:
            raise table.error(
                row, "link", f"unknown link {quoted(name)}; choose from {', '.join(_HOPS.values())}"
            )
        hops.append(_HOPS[fold(name)])
    for hop in ("tx-irs", "irs-rx"):
        if hop not in hops and not partial:
            raise InputError(f"{table.source}: no row has the link {hop}, so nothing passes over the surface")
    return hops


def _check_range(
    table: Table, column: str, values: Sequence[float | None], low: float, high: float, meaning: str
) -> None:
    for row, value in enumerate(values):
        if value is not None and not low <= value <= high:
            raise table.error(
                row, column, f"{value} is out of range; give {meaning} from {low:g} to {high:g}"
            )
