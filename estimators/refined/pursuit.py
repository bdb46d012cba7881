"""Starts of several paths at once, for amplitudes between single antennas with no echo.

There a path alone explains little: its envelope is one among hundreds that fit about as well by chance.
Only with the next path does the true one stand out. So many candidates are pursued side by side on a
grid, each by greedy scans and alternating projections, and the few best go to the search.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.arrays import Real
from estimators.refined.geometry import RX, TX, Single
from estimators.refined.model import Model
from estimators.refined.rows import Index, Rows
from estimators.refined.scan import Scanner, Spectrum, find_peaks, power

_DENSITY = 3  # grid points to a beamwidth: an envelope is twice as sharp as a field
_CANDIDATES = 96  # first paths; one that holds half of the power is nearly always among them
_PROJECTIONS = 6  # after each scan, by which the gains have nearly settled
_ROWS_FOR_A_PATH = 14  # with fewer, some false set of paths fits as well as the true one
_MOST_PATHS = 4
_OFFERED = 4  # starts with each number of paths


def pursued(scanner: Scanner, counts: tuple[int, int] | None) -> Iterator[Model]:
    """Models of two paths, then of three and four, the best first among each."""
    rows = scanner.rows
    grid = replace(rows.geometry.surface, density=_DENSITY)
    direct = (rows.beams[TX] * rows.beams[RX]).astype(np.complex64)
    atoms = grid.transform(rows.patterns)[:, rows.pattern] * direct
    envelopes = scanner.envelopes(np.ones((1, len(rows))), np.abs(atoms))[0]
    first = np.round(find_peaks(envelopes, grid.grid_shape, _CANDIDATES, least=0)[0]).astype(np.intp)
    cells = np.ravel_multi_index(tuple(first.T), grid.grid_shape, mode="wrap")[:, None]

    amplitudes, norms = rows.values.real.astype(np.float32), power(atoms).sum(axis=1) + np.float32(1e-20)
    fields = _projected(amplitudes, atoms[cells], atoms[cells[:, 0]])[0]
    echo = np.broadcast_to(direct[: int(rows.has_static)], (len(cells), int(rows.has_static), len(rows)))
    for _ in range(1, min(max(counts or (_MOST_PATHS,)), len(rows) // _ROWS_FOR_A_PATH, _MOST_PATHS)):
        residuals = amplitudes * _phases(fields) - fields
        cells = np.column_stack([cells, (power(residuals.conj() @ atoms.T) / norms).argmax(axis=1)])
        fields, gains = _projected(amplitudes, np.concatenate([atoms[cells], echo], axis=1), fields)
        for best in _best_distinct(np.sum((amplitudes - np.abs(fields)) ** 2, axis=1), cells):
            places = np.stack(np.unravel_index(cells[best], grid.grid_shape), axis=1)
            yield _model(rows, grid.directions(places.astype(np.float64)), gains[best], counts)


def _phases(fields: Single) -> Single:
    return np.asarray(fields / (np.abs(fields) + np.float32(1e-20)), np.complex64)


def _projected(amplitudes: Spectrum, atoms: Single, fields: Single) -> tuple[Single, Single]:
    """Gerchberg-Saxton: in turn the measured amplitudes, and the span of `(candidates, atoms, rows)`."""
    gram = atoms.conj() @ atoms.mT
    ridge = 1e-4 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-20
    solver = np.linalg.solve(gram + ridge * np.eye(gram.shape[1], dtype=np.float32), atoms.conj())
    for _ in range(_PROJECTIONS):
        gains = (solver @ (amplitudes * _phases(fields))[..., None])[..., 0]
        fields = (gains[:, None] @ atoms)[:, 0]
    return fields, gains


def _best_distinct(misfits: Real, cells: Index) -> Index:
    order = np.argsort(misfits)
    firsts = np.unique(np.sort(cells[order], axis=1), axis=0, return_index=True)[1]
    return order[np.sort(firsts)[:_OFFERED]]


def _model(rows: Rows, directions: Real, gains: Single, counts: tuple[int, int] | None) -> Model:
    """All paths on the side that has room for them; a last gain beyond theirs is the echo's."""
    paths, static = np.split(gains.astype(np.complex128), [len(directions)])
    side = TX if counts and counts[TX] > counts[RX] else RX
    origin = np.zeros_like(directions[:1])
    single = Model(rows.geometry, (origin, origin), paths[:1, None], static=static)
    return single.with_side(side, directions, paths[:, None])
