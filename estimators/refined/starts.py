"""Single pairs of paths from which to grow a model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from estimators.refined.geometry import RX, TX
from estimators.refined.model import Model
from estimators.refined.rows import Rows
from estimators.refined.scan import arrival_spectrum, find_peaks, first_pairs, scan_work


def likeliest_pair(rows: Rows) -> Model:
    end = rows.geometry.ends[RX]
    arrivals = end.directions(find_peaks(arrival_spectrum(rows), end.grid_shape, 1)[0])
    return _scaled(rows, first_pairs(rows, arrivals, 1)[0])


def starts(rows: Rows, search) -> Iterator[Model]:
    """The likeliest pair first, at the cost of one scan; then others, from wider and wider scans."""
    end = rows.geometry.ends[RX]
    spectrum = arrival_spectrum(rows)
    arrivals = end.directions(find_peaks(spectrum, end.grid_shape, 4)[0])
    search.work += scan_work(rows, TX)
    yield _scaled(rows, first_pairs(rows, arrivals[:1], 1)[0])
    if end.axes:
        affordable = int(0.1 * search.budget / scan_work(rows, TX))
        cells = np.stack(np.unravel_index(np.argsort(-spectrum)[:affordable], end.grid_shape), axis=1)
        arrivals = np.vstack([arrivals, end.directions(cells.astype(np.float64))])
    search.work += len(arrivals) * scan_work(rows, TX)
    pairs = [_scaled(rows, pair) for pair in first_pairs(rows, arrivals, 24)]
    yield from pairs[:4]
    if len(rows.geometry.wavefronts) > 1 and rows.geometry.surface.array.size >= 64:
        for curvature in (2.0, 4.0, 6.0, 9.0, 12.0):
            yield _scaled(rows, first_pairs(rows, arrivals[:1], 1, curvature)[0])
    yield from pairs[:4] * 2
    yield from pairs[4:]


def _scaled(rows: Rows, pair: Model) -> Model:
    atom = rows.without_static(pair.linearise(rows)[0])
    gain = np.vdot(atom, rows.switched) / (np.vdot(atom, atom).real + 1e-200)
    return pair.scaled(gain)
