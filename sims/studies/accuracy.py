"""How far estimated paths are from the true ones, as the paper's Section IV measures it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimators import Array, Path, System
from estimators.arrays import Real


def path_errors(system: System, truth: Sequence[Path], found: Sequence[Path]) -> dict[str, float]:
    """Mean squared errors of direction cosines and gains, for what these arrays can tell apart.

    Each kind of direction is matched on its own, and gains by all three. With the paper's scaling of
    gains by `1/√(L_F L_G)`, the sum of their squared errors is its mean.
    """
    if not found:
        return {}
    arrays = {"departure": system.tx, "arrival": system.rx, "difference": system.irs}
    errors: dict[str, float] = {}
    distance = np.zeros((len(truth), len(found)))
    for kind, array in arrays.items():
        true, estimated = (np.array([getattr(path, kind) for path in paths]) for paths in (truth, found))
        distance += _squared_offsets(array, true, estimated).sum(axis=-1)
        if kind != "difference":  # several routes share each of these
            true, estimated = np.unique(true, axis=0), np.unique(estimated, axis=0)
        by_axis = _matched(_squared_offsets(array, true, estimated)).mean(axis=0)
        if kind == "difference":
            errors |= {f"difference_{'uv'[axis]}": float(by_axis[axis]) for axis in array.axes}
        elif array.axes:
            errors[kind] = float(by_axis.sum())
    # A path that was missed has an estimated gain of zero.
    misses = np.array([path.gain for path in truth])
    rows, columns = linear_sum_assignment(distance)
    misses[rows] -= np.array([path.gain for path in found])[columns]
    return errors | {"gain": float(np.sum(np.abs(misses) ** 2))}


def _squared_offsets(array: Array, true: Real, estimated: Real) -> Real:
    """On the circle that is `1/spacing` round, `(true, estimated, 2)`."""
    return array.wrap(estimated - true[:, None]) ** 2


def _matched(offsets: Real) -> Real:
    """Each true direction's offset from its partner; one left without a partner takes the nearest."""
    cost = offsets.sum(axis=-1)
    partners = cost.argmin(axis=1)
    rows, columns = linear_sum_assignment(cost)
    partners[rows] = columns
    return np.asarray(offsets[np.arange(len(cost)), partners])
