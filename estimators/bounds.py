"""The Cramér-Rao bound of the path model, for any paths and probes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Real
from estimators.estimate import Path
from estimators.probes import Probe
from estimators.refined.geometry import RX, TX, Geometry
from estimators.refined.model import Model
from estimators.refined.rows import rows_of
from estimators.refined.uncertainty import channel_metric, describe_paths
from estimators.system import System


@dataclass(frozen=True)
class Bound:
    """The least errors of an unbiased estimator.

    `paths` are the paths given, with their bounds as standard errors. The rms angle errors are in
    direction cosines, over all paths and axes; `gain_nmse_db` is relative to the gains' summed power.
    """

    nmse_db: float
    paths: tuple[Path, ...]
    departure_rms: float
    arrival_rms: float
    difference_rms: float
    gain_nmse_db: float


def cramer_rao_bound(
    system: System,
    paths: Sequence[Path],
    path_counts: tuple[int, int],
    probes: Sequence[Probe],
    noise_var: float,
) -> Bound:
    """The bound for plane waves, with `paths` the true pairs in the order `i_F · L_G + i_G`.

    A static channel, where the system has one, is unknown too. What the probes cannot see at all gets
    a very large bound. The observations are taken to be complex, so from powers the bound is loose.
    """
    if len(paths) != path_counts[TX] * path_counts[RX] or not paths:
        raise ValueError(f"path_counts={path_counts} does not make the {len(paths)} pairs of paths given")
    if not 0 <= noise_var < math.inf:
        raise ValueError(f"noise_var must be finite and at least 0, not {noise_var}")
    rows = rows_of(system, probes)
    model = _model_of(rows.geometry, paths, path_counts)
    jacobian = rows.without_static(model.linearise(rows)[1][model.layout.free]).view(np.float64)
    covariance = noise_var / 2 * _inverse_gram(jacobian)
    bounded = describe_paths(model, covariance)

    def rms(name: str, axes: tuple[int, ...]) -> float:
        squares = sum(getattr(path, name)[axis] ** 2 for path in bounded for axis in axes)
        return math.sqrt(squares / max(len(bounded) * len(axes), 1))

    gain_errors = sum((path.gain_error or 0.0) ** 2 for path in bounded)
    return Bound(
        nmse_db=_decibels(float(np.sum(channel_metric(model) * covariance))),
        paths=tuple(bounded),
        departure_rms=rms("departure_error", system.tx.axes),
        arrival_rms=rms("arrival_error", system.rx.axes),
        difference_rms=rms("difference_error", system.irs.axes),
        gain_nmse_db=_decibels(gain_errors / float(np.sum(np.abs(model.gains) ** 2))),
    )


def _model_of(geometry: Geometry, paths: Sequence[Path], counts: tuple[int, int]) -> Model:
    (tx, rx), surface = geometry.ends, geometry.surface
    departures = np.array([path.departure for path in paths[:: counts[RX]]])[:, tx.axes]
    arrivals = np.array([path.arrival for path in paths[: counts[RX]]])[:, rx.axes]
    differences = np.array([path.difference for path in paths]).reshape(*counts, 2)[:, :, surface.axes]
    angles = (
        np.hstack([departures, differences[:, 0] - differences[0, 0]]),
        np.hstack([arrivals, differences[0]]),
    )
    # The model refers phases to the centre of each array, and a path to its first element.
    unit = Model(geometry, angles, np.ones(counts, np.complex128)).channel()
    gains = np.array([path.gain for path in paths]) / (unit.tx[0].conj() * unit.rx[0] * unit.irs[0])
    if not gains.any():
        raise ValueError("the bound needs a path with a gain above zero")
    return Model(geometry, angles, gains.reshape(counts))


def _inverse_gram(jacobian: Real) -> Real:
    """`(J Jᵀ)⁻¹` by way of the singular values, which keeps nearly merged paths accurate."""
    sizes = np.linalg.norm(jacobian, axis=1)
    sizes = np.maximum(sizes, 1e-12 * sizes.max() + 1e-100)
    padded = np.hstack([jacobian / sizes[:, None], 1e-9 * np.eye(len(sizes))])
    left, singular, _ = np.linalg.svd(padded, full_matrices=False)
    root = left / singular / sizes[:, None]
    return np.asarray(root @ root.T, np.float64)


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
