"""Single pairs of paths from which to grow a model."""

from __future__ import annotations

import numpy as np

from estimators.arrays import Real
from estimators.refined.geometry import CURVED, PLANE, RX, TX
from estimators.refined.model import Model
from estimators.refined.rows import Rows
from estimators.refined.scan import Scanner, find_peaks


def likely_arrivals(scanner: Scanner, count: int) -> Real:
    """At most `count` RX directions: the peaks of their spectrum, then the grid from its highest down."""
    end, spectrum = scanner.rows.geometry.ends[RX], scanner.arrivals()
    cells = find_peaks(spectrum, end.grid_shape, min(count, 4))[0]
    if end.axes and count > len(cells):
        rest = np.unravel_index(np.argsort(-spectrum)[: count - len(cells)], end.grid_shape)
        cells = np.vstack([cells, np.stack(rest, axis=1)])
    return end.directions(cells)


def first_pairs(scanner: Scanner, arrivals: Real, count: int, lag: float = 0.0) -> list[Model]:
    """The pairs that best match the rows, from one scan for each RX direction given.

    `lag` is the phase by which the wavefront is taken to trail a plane at the edge of the surface.
    """
    rows, geometry = scanner.rows, scanner.rows.geometry
    order, dims = CURVED if lag else PLANE, len(geometry.surface.axes)
    wavefront = geometry.wavefronts[order]
    bend = lag / 2 * wavefront.bowl
    fields = np.exp(2 * bend @ wavefront.basis)[None]
    found = []
    for arrival in arrivals:
        steering = np.exp(arrival @ geometry.ends[RX].slopes)[None]
        places, heights = scanner.places(TX, scanner.scan(TX, steering, fields, rows.switched), count)
        found += [(float(height), arrival, place) for height, place in zip(heights, places, strict=True)]
    pairs = []
    for _, arrival, place in sorted(found, key=lambda each: -each[0])[:count]:
        departure, difference = np.split(place, [len(place) - dims])
        angles = (
            np.concatenate([departure, bend])[None],
            np.concatenate([arrival, difference, bend[dims:]])[None],
        )
        pairs.append(_matched(rows, Model(geometry, angles, np.ones((1, 1), np.complex128), order)))
    return pairs


def _matched(rows: Rows, pair: Model) -> Model:
    atom = rows.without_static(pair.linearise(rows)[0])
    return pair.scaled(np.vdot(atom, rows.switched) / (np.vdot(atom, atom).real + 1e-200))
