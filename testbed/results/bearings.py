"""A path's directions in degrees."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators import Array, Path
from testbed.bench.directions import Direction, parse_direction
from testbed.capture.schema import Header
from testbed.results.analysis import Analysis

Degrees = list[float | None]  # azimuth and elevation; None where the array cannot tell


def bearings(analysis: Analysis, path: Path) -> dict[str, Any]:
    """`deflection_deg` is where the path would leave the surface if it came in along the normal.

    `receiver_deg` lists where it really leaves, if the bench gives the transmitter's direction: one
    direction, or two if powers cannot tell them apart.
    """
    system, estimate = analysis.system, analysis.estimate
    source, control = _source(analysis.header)
    # The surface's own axes. An estimate of whole rows has them along its first axis, though they run down.
    axes = [1] if system.irs_lumped and control == "row" else list(system.irs.axes)
    signs = (1, -1) if estimate and "mirror image" in estimate.ambiguities else (1,)

    def leaving(arriving: Sequence[float], sign: int = 1) -> Degrees | None:
        # Both ends lie before the surface, so their cosines add up to minus the difference.
        estimated, cosines = -sign * np.array(path.difference), np.zeros(2)
        estimated[list(system.irs.axes)] -= np.take(arriving, axes)
        cosines[axes] = system.irs.wrap(estimated)[list(system.irs.axes)]
        return _degrees(cosines, axes)

    candidates = [leaving(source.cosines, sign) for sign in signs] if source else []
    return {
        "departure_deg": _of_antennas(system.tx, path.departure),
        "arrival_deg": _of_antennas(system.rx, path.arrival),
        "deflection_deg": leaving((0.0, 0.0)),
        "receiver_deg": [each for each in candidates if each],
    }


def _source(header: Header) -> tuple[Direction | None, str]:
    """The transmitter's direction, unless a campaign has changed it; and how lines are controlled."""
    if header.bench is None:
        table = header.surface or {}
        return parse_direction(table["source"]) if table.get("source") else None, table.get("control", "")
    irs = header.bench.bench.irs
    moves = header.labels.get(
        "moves", "surface" if header.labels.get("positioner") == "turntable" else "receiver"
    )
    # A surface at 0° is as the bench describes it, but a transmitter at 0° has gone to the normal.
    moved = moves == "transmitter" or (moves == "surface" and header.labels.get("position"))
    return None if moved else irs.source, irs.control


def _of_antennas(array: Array, cosines: Sequence[float]) -> Degrees | None:
    return _degrees(cosines, array.axes) if array.axes else None


def _degrees(cosines: Any, axes: Sequence[int]) -> Degrees | None:
    if not all(map(math.isfinite, cosines)) or not (direction := Direction.from_cosines(*cosines)):
        return None
    return [angle if axis in axes else None for axis, angle in enumerate(direction[:2])]
