"""Which paths of a fit are most likely to be wrong."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.arrays import Real
from estimators.refined.fit import Fit
from estimators.refined.geometry import RX, SIDES, TX, Aperture
from estimators.refined.model import Model

# A path may lie in a sidelobe if its Wald statistic is weak, or moderate and its gain far less certain...
_WEAK, _MODERATE = 100.0, 1e4
_LESS_CERTAIN = 3.0  # ...than that of the best path on its side, by this ratio of variances
_TWIN = 0.25  # beamwidths at one array, within which a weaker path shares the direction of a stronger
_BESIDE = 1.5  # beamwidths, over which a curved wavefront spreads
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
    """The model with the end directions of two paths exchanged, for the pairs that lie closest there.

    The search has no use for it, and it stays because it was released.
    """
    outer = model.outer(side)
    apart = _beamwidths_apart(model.geometry.ends[side], outer)
    pairs = sorted(itertools.combinations(range(len(outer)), 2), key=apart.__getitem__)
    for first, second in pairs[:_CLOSEST]:
        angles = model.angles[side].copy()
        angles[[first, second], : outer.shape[1]] = outer[[second, first]]
        yield model.with_side(side, angles, model.gains_from(side))


def without_twins(model: Model, spared: float | None = None) -> Model:
    """The model less each path that shares its direction at one array with a stronger path.

    A search invents those to stand in for the gains of the other array's elements. Any with at least the
    `spared` share of the strongest path's power stays.
    """
    surface = model.geometry.surface
    for side in SIDES:
        end = model.geometry.ends[side]
        apart = _beamwidths_apart(surface, model.inner(side)[:, : len(surface.axes)])
        if end.axes:
            apart = np.minimum(apart, _beamwidths_apart(end, model.outer(side)))
        strengths = np.linalg.norm(model.gains_from(side), axis=1)
        own = ~np.any((apart < _TWIN) & (strengths[:, None] < strengths), axis=1)
        if spared is not None:
            own |= strengths**2 >= spared * strengths.max() ** 2
        model = model.with_side(side, model.angles[side][own], model.gains_from(side)[own])
    return model


def is_clustered(model: Model) -> bool:
    """Whether a pair of paths lies beside the strongest at the surface, or beside its mirror image."""
    surface = model.geometry.surface
    directions = (model.inner(TX)[:, None] + model.inner(RX)).reshape(model.gains.size, -1)[
        :, : len(surface.axes)
    ]
    strongest = int(np.abs(model.gains).argmax())
    apart = (
        _beamwidths_apart(surface, np.vstack([directions, -directions]))[strongest].reshape(2, -1).min(axis=0)
    )
    return bool(np.sum(apart < _BESIDE) > 1)


def _beamwidths_apart(aperture: Aperture, directions: Real) -> Real:
    """Between each two of `(paths, axes)`."""
    apart = (
        directions[:, None] - directions + aperture.periods / 2
    ) % aperture.periods - aperture.periods / 2
    return np.asarray(np.linalg.norm(apart / aperture.beamwidths, axis=2), np.float64)
