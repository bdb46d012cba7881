"""How much to trust each row: noise, error in proportion to the signal, and outliers."""

from __future__ import annotations

import math

import numpy as np

from estimators.arrays import Real
from estimators.refined.fit import Fit
from estimators.refined.rows import Rows

OUTLYING = 12.0  # times its variance, which Gaussian noise exceeds in six rows of a million
_CEILING = 20.0  # times the power of an ordinary probe
_SAME_WEIGHTS = 0.1  # in their logarithms, within which weights give the same fit
_FEWEST_REPEATS = 4  # which give the noise to about 2 dB
_MOST_LEVERAGE = 0.95  # a row that the fit absorbs whole says nothing of its error
_PROPORTION_PENALTY = 4.0  # log-likelihood by which error in proportion to the signal earns its parameter


def with_variances(rows: Rows, variances: Real) -> Rows:
    """The rows scaled so that these errors become equal."""
    if not np.ptp(variances):
        return rows
    least = max(float(variances.min()), rows.floor)
    return rows.weighted(least / np.maximum(variances, least), least)


def _tempering(rows: Rows) -> Real:
    """Weights that hold aimed and outlying rows to a small multiple of the power of an ordinary probe.

    While paths are missing from a model its error is in proportion to the signal, and a search that
    let the strongest rows rule would fit those alone.
    """
    weights, switched = np.ones(len(rows)), rows.switched
    # An outlier pulls the static part, and with it every row, until it has been weighted down.
    for remaining in reversed(range(4 if rows.has_static or not rows.coherent else 1)):
        powers = np.abs(switched) ** 2 / weights
        peaks = np.zeros(rows.patterns.shape[1])
        np.maximum.at(peaks, rows.pattern, powers)
        ordinary = max(np.sort(peaks)[len(peaks) // 3], rows.rounding)
        ceiling = _CEILING / rows.dimensions * ordinary or math.inf
        if powers.max() <= ceiling:
            return np.ones(len(rows))
        weights = ceiling / np.maximum(powers, ceiling)
        if remaining:
            switched = rows.weighted(weights, None).switched
    return weights


def is_uneven(rows: Rows) -> bool:
    """Whether some rows are far stronger than an ordinary probe."""
    return bool(_tempering(rows).min() < 1)


def tempered(rows: Rows) -> Rows:
    """The rows as the search should see them."""
    declared = rows.declared
    weights = np.ones(len(rows)) if rows.concentrated else _tempering(rows)
    if declared is None:
        return rows if weights.min() == 1 else rows.weighted(weights, None)
    weights = np.minimum(weights, declared.min() / declared)
    return rows if weights.min() == 1 else rows.weighted(weights, float(np.mean(weights * declared)))


def error_powers(fit: Fit) -> Real:
    """The squared error of each row before it was weighted, with what the fit absorbed of it put back."""
    own = np.sum(fit.jacobian * (fit.inverse @ fit.jacobian), axis=0).reshape(-1, 2).mean(axis=1)
    leverage = np.minimum(own / fit.rows.dimensions + fit.detector.leverage, _MOST_LEVERAGE)
    # The error of an amplitude counts twice, as that of a complex value.
    powers: Real = np.abs(fit.residual) ** 2 / (fit.rows.weights * fit.rows.dimensions * (1 - leverage))
    return powers


def outlying(rows: Rows) -> float:
    """The error, over its variance, that marks an outlier. One real dimension has a longer tail than two."""
    return OUTLYING / rows.dimensions


def learn_variances(rows: Rows, errors: Real) -> Real:
    """Fit `floor + share · level` to the squared errors, outliers apart."""
    ratios = np.concatenate([[0], np.logspace(-2, 4, 13)]) / max(float(np.median(rows.levels)), 1e-200)
    shapes = 1 + ratios[:, None] * rows.levels
    scaled, limit = errors / shapes, outlying(rows)
    median_over_mean = math.log(2) if rows.coherent else 0.455  # of χ² with two degrees, or one
    scales = np.median(scaled, axis=1, keepdims=True) / median_over_mean
    for _ in range(2):
        inliers = scaled <= limit * scales
        scales = np.sum(scaled * inliers, axis=1, keepdims=True) / inliers.sum(axis=1, keepdims=True)
    variances = np.maximum(scales * shapes, rows.floor + rows.model_error**2 * rows.levels)
    misfits = rows.dimensions * np.sum(np.log(variances) + np.minimum(errors / variances, limit), axis=1)
    misfits[0] -= _PROPORTION_PENALTY
    chosen: Real = variances[misfits.argmin()]
    return chosen


def reweighs(rows: Rows, variances: Real) -> bool:
    """Whether these variances differ, in more than their scale, from those that the rows are weighted by."""
    return bool(np.ptp(np.log(variances * rows.weights)) > _SAME_WEIGHTS)


def robust_variances(rows: Rows, errors: Real) -> Real:
    """The learnt variances, with each outlier given its own error instead."""
    variances = learn_variances(rows, errors)
    return np.where(errors > outlying(rows) * variances, errors, variances)


def repeat_noise(rows: Rows) -> float | None:
    """The noise as the scatter among repeats of a probe shows it, whatever the model; None without enough."""
    settings = np.vstack([rows.pattern, *rows.beams]).T
    _, first, setting = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    if (repeats := len(rows) - len(first)) < _FEWEST_REPEATS:
        return None
    sums = np.zeros(len(first), np.complex128)
    np.add.at(sums, setting, rows.values)
    scatter = rows.values - (sums / np.bincount(setting))[setting]
    return float(np.vdot(scatter, scatter).real / (repeats * rows.dimensions))
