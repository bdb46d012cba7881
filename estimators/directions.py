"""Directions from array snapshots: forward-backward spatial smoothing and root-MUSIC."""

from __future__ import annotations

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Complex, Real


def find_directions(
    snapshots: ArrayLike, count: int, spacing: float = 0.5, *, smoothing: bool = True
) -> Real:
    """The sorted direction cosines of `count` sources, from a line array's `(elements, snapshots)`.

    `spacing` is in wavelengths. Directions are known modulo `1/spacing`, and given in the period around
    zero. Smoothing separates coherent sources, so that one snapshot is enough.
    """
    data = np.asarray(snapshots, dtype=np.complex128)
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim != 2 or not data.size:
        raise ValueError(f"snapshots must have shape (elements, snapshots), not {data.shape}")
    if not np.isfinite(data).all() or not data.any():
        raise ValueError("snapshots must be finite and not all zero")
    if not (math.isfinite(spacing) and spacing > 0):
        raise ValueError(f"element spacing must be positive, in wavelengths, not {spacing}")
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"count must be a whole number of at least 1, not {count!r}")
    most = resolvable(len(data), data.shape[1], smoothing)
    if count > most:
        raise ValueError(
            f"{len(data)} elements and {data.shape[1]} snapshots resolve at most {most} sources, "
            f"not {count}; smoothing needs {2 * count + 1} elements for that many"
        )
    # The paper's L + 1 subarrays presume many snapshots. A single one gets the customary third of the line.
    shifts = max(count, len(data) // (3 * data.shape[1]))
    return _line_directions(data / np.abs(data).max(), count, spacing, shifts if smoothing else 0)


def resolvable(elements: int, rank: int, smoothing: bool = True) -> int:
    """The most sources that a line can tell apart from `rank` independent snapshots."""
    return min(elements - 1, 2 * rank * elements // (2 * rank + 1) if smoothing else rank)


def _line_directions(snapshots: Complex, count: int, spacing: float, shifts: int) -> Real:
    covariance = snapshots @ snapshots.conj().T
    if shifts:
        covariance = _smooth(covariance, max(len(covariance) - shifts, count + 1))
    return root_music(covariance, count, spacing)


def _smooth(covariance: Complex, size: int) -> Complex:
    """Average over every subarray of `size` elements, and their mirror images."""
    starts = range(len(covariance) - size + 1)
    forward = np.mean([covariance[u : u + size, u : u + size] for u in starts], axis=0)
    smoothed: Complex = (forward + forward[::-1, ::-1].conj()) / 2
    return smoothed


def root_music(covariance: Complex, count: int, spacing: float) -> Real:
    """The `count` roots of `a(1/z)ᵀ Eₙ Eₙᴴ a(z)` nearest the unit circle, as sorted direction cosines."""
    size = len(covariance)
    signal = np.linalg.eigh(covariance)[1][:, size - count :]
    coefficients = -np.sum([np.correlate(vector, vector, "full") for vector in signal.T], axis=0)
    coefficients[size - 1] += size
    roots = np.roots(coefficients).astype(np.complex128)
    # Roots come in pairs z, 1/z*. Rounding can put both of a near-double root on one side of the
    # circle, so fold all of them inside and take each together with its twin.
    roots /= np.maximum(np.abs(roots), 1) ** 2
    roots = roots[np.argsort(-np.abs(roots))]
    phases = np.zeros(count)
    for source in range(min(count, len(roots) // 2)):
        twin = 1 + np.abs(roots[1:] - roots[0]).argmin()
        phases[source] = np.angle(roots[0] + roots[twin])
        roots = np.concatenate([roots[1:twin], roots[twin + 1 :]])
    return np.sort(phases / (2 * np.pi * spacing))


def grid_candidates(
    lines: tuple[Complex, Complex], count: int, spacing: tuple[float, float], smoothing: bool
) -> Real:
    """Every pairing `(u, v)` of the directions seen in the snapshots along a grid's two axes.

    An axis too short for `count` sources gives as many as it can.
    """
    cosines = []
    for snapshots, step in zip(lines, spacing, strict=True):
        elements = len(snapshots)
        most = resolvable(elements, snapshots.shape[1] if count < elements else 1)
        seen = min(count, most)
        shifts = seen if smoothing else 0
        cosines.append(_line_directions(snapshots, seen, step, shifts) if seen else np.zeros(1))
    u, v = cosines
    return np.column_stack([np.repeat(u, len(v)), np.tile(v, len(u))])
