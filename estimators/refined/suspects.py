"""Which paths of a fit are most likely to be wrong."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.refined.fit import Fit
from estimators.refined.geometry import SIDES, TX
from estimators.refined.model import Model

# A path may lie in a sidelobe if its Wald statistic is weak, or moderate and its gain far less certain...
_WEAK, _MODERATE = 100.0, 1e4
_LESS_CERTAIN = 3.0  # ...than that of the best path on its side, by this ratio of variances
_CLOSEST = 2  # pairs of paths whose directions are worth exchanging


class Standing(NamedTuple):
    """Wald's statistic for a path's gain, and whether the probes saw it much less well than the best."""

    evidence: float
    side: int
    path: int
    dim: bool


def standings(fit: Fit) -> list[Standing]:
    """Each path that can be spared, weakest first."""
    model = fit.model
    tangent = model.real_gain_tangent
    spread = np.vecdot(tangent.T, tangent.T @ fit.covariance[-len(tangent) :, -len(tangent) :]).real
    spread = spread.reshape(model.counts) + 1e-300
    evidence = np.abs(model.gains) ** 2 / spread
    found = []
    for side in SIDES:
        if model.counts[side] > 1:
            spreads = (spread if side == TX else spread.T)[:, model.pivot[1 - side]]
            for path, best in enumerate(evidence.max(axis=1 - side).tolist()):
                dim = best < _WEAK or (best < _MODERATE and spreads[path] > _LESS_CERTAIN * spreads.min())
                found.append(Standing(best, side, path, bool(dim)))
    return sorted(found)


def barely_seen(fit: Fit) -> list[Standing]:
    """The paths that the probes may have seen only through a sidelobe, weakest first."""
    return [each for each in standings(fit) if each.dim]


def swaps(model: Model, side: int) -> Iterator[Model]:
    """The model with the end directions of two paths exchanged, for the pairs that lie closest there."""
    end, outer = model.geometry.ends[side], model.outer(side)

    def distance(pair: tuple[int, int]) -> float:
        apart = (outer[pair[0]] - outer[pair[1]] + end.periods / 2) % end.periods - end.periods / 2
        return float(np.linalg.norm(apart / end.beamwidths))

    for first, second in sorted(itertools.combinations(range(len(outer)), 2), key=distance)[:_CLOSEST]:
        angles = model.angles[side].copy()
        angles[[first, second], : outer.shape[1]] = outer[[second, first]]
        yield model.with_side(side, angles, model.gains_from(side))
