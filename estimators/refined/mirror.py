"""What powers cannot tell: the overall phase, and under two states a channel from its mirror image."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Complex
from estimators.estimate import Ambiguity
from estimators.refined.detector import PowerDetector
from estimators.refined.fit import Fit
from estimators.refined.geometry import SIDES
from estimators.refined.model import Model
from estimators.refined.rows import Rows

_ON_A_LINE = 0.999  # of their power, for numbers that are real but for a common phase
_NEARLY_ON_A_LINE = 0.9  # for a mirror image that only the noise hides


def ambiguities(rows: Rows) -> tuple[Ambiguity, ...]:
    """Conjugating the channel conjugates every observation if the beams and patterns are real.

    Any two states are real but for a common phase and offset, and a static path absorbs the offset.
    A beam may instead be its own conjugate in reverse, as any two phase shifters make it. The image then
    has that array's antennas in reverse order too, which leaves the directions there as they were.
    """
    if rows.coherent:
        return ()
    patterns = rows.patterns - rows.patterns.mean() * rows.has_static
    hidden = _are_real(patterns.reshape(-1, 1)) and all(
        _are_real(beams) or _are_reversible(beams) for beams in rows.beams
    )
    return ("overall phase", "mirror image") if hidden else ("overall phase",)


def mirrored_paths(fit: Fit) -> Iterator[Model]:
    """The model with one path at a time in its mirror image, where two states make that a near rival.

    Beside a strong echo an amplitude shows only the real part of each path's field, which its image shares.
    """
    rows, model = fit.rows, fit.model
    if not isinstance(fit.detector, PowerDetector) or model.gains.size == 1:
        return
    axis = _axes((rows.patterns - rows.patterns.mean()).reshape(-1, 1))[0]
    if abs(axis) < _NEARLY_ON_A_LINE or not all(_are_real(beams) for beams in rows.beams):
        return
    echo = np.mean(fit.detector.total * (rows.beams[0][0] * rows.beams[1][0]).conj())
    turn = np.exp(1j * (2 * np.angle(echo) - np.angle(axis)))
    is_phase = model.wavefront.basis.imag.any(axis=1)
    for side in SIDES:
        for path in range(model.counts[side] if model.counts[1 - side] == 1 else 0):
            angles, gains = model.angles[side].copy(), model.gains_from(side).copy()
            ends = model.outer(side).shape[1]
            angles[path, :ends] *= -1
            angles[path, ends:] -= 2 * is_phase * (model.inner(side)[path] + model.inner(1 - side)[0])
            gains[path] = turn * gains[path].conj()
            yield model.with_side(side, angles, gains)


def _are_real(columns: Complex) -> bool:
    """Whether each column is its own conjugate, but for a common phase."""
    return bool(np.all(np.abs(_axes(columns)) > _ON_A_LINE))


def _are_reversible(columns: Complex) -> bool:
    """Whether each column in reverse order is its own conjugate, but for a common phase."""
    overlaps = np.abs(np.sum(columns * columns[::-1], axis=0))
    return bool(np.all(overlaps > _ON_A_LINE * np.sum(np.abs(columns) ** 2, axis=0)))


def _axes(columns: Complex) -> Complex:
    """`Σ x² / Σ |x|²` of each column: of size one if its numbers lie on a line, at twice the line's angle."""
    axes: Complex = np.sum(columns**2, axis=0) / (np.sum(np.abs(columns) ** 2, axis=0) + 1e-300)
    return axes
