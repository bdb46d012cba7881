"""How much to trust each row: noise, error in proportion to the signal, and outliers."""

from __future__ import annotations

import math

import numpy as np

from estimators.arrays import Real
from estimators.refined.fit import Fit
from estimators.refined.rows import Rows

_OUTLYING = 12.0  # times its variance, which Gaussian noise exceeds in six rows of a million


def with_variances(rows: Rows, variances: Real) -> Rows:
    """The rows scaled so that these errors become equal."""
    least = max(float(variances.min()), rows.floor)
    return rows.weighted(least / np.maximum(variances, least), least)


def declared_variances(rows: Rows, model_error: float) -> Real | None:
    """The error of each row by the bench's own account, where it gives the noise."""
    return None if rows.noise is None else rows.floor + model_error**2 * rows.levels


def tempering(rows: Rows) -> Real:
    """Weights that hold aimed and outlying rows to about ten times the power of an ordinary probe.

    While paths are missing from a model its error is in proportion to the signal, and a search that
    let the strongest rows rule would fit those alone.
    """
    powers = np.abs(rows.switched) ** 2
    peaks = np.zeros(rows.patterns.shape[1])
    np.maximum.at(peaks, rows.pattern, powers)
    ceiling = 20 * np.sort(peaks)[len(peaks) // 3]
    return ceiling / np.maximum(powers, ceiling) if ceiling > 0 else np.ones(len(rows))


def tempered(rows: Rows, model_error: float) -> Rows:
    """The rows as the search should see them."""
    declared = declared_variances(rows, model_error)
    weights = tempering(rows)
    if declared is None:
        return rows if weights.min() == 1 else rows.weighted(weights, None)
    weights = np.minimum(weights, declared.min() / declared)
    return rows if weights.min() == 1 else rows.weighted(weights, float(np.mean(weights * declared)))


def error_powers(rows: Rows, fit: Fit) -> Real:
    """The squared error of each of `rows` under a fit to a weighted copy, with what the fit absorbed put back."""
    weights = np.sum(np.abs(fit.rows.beams[1]) ** 2, axis=0) / np.sum(np.abs(rows.beams[1]) ** 2, axis=0)
    leverage = np.sum(fit.jacobian * (fit.inverse @ fit.jacobian), axis=0).reshape(-1, 2).mean(axis=1)
    leverage += np.sum(np.abs(fit.rows.static_space[0]) ** 2, axis=0)
    powers: Real = np.abs(fit.residual) ** 2 / weights / np.maximum(1 - leverage, 0.05)
    return powers


def learn_variances(rows: Rows, errors: Real, model_error: float) -> Real:
    """Fit `floor + share · level` to the squared errors, and give each outlier a variance of its own."""
    # An outlier is large because it is wrong: its level must not make a case for proportional error.
    ratios = np.concatenate([[0], np.logspace(-2, 4, 13)]) / max(float(np.median(rows.levels)), 1e-200)
    shapes = 1 + ratios[:, None] * rows.levels
    scaled = errors / shapes
    scales = np.median(scaled, axis=1, keepdims=True) / math.log(2)
    for _ in range(2):
        inliers = scaled <= _OUTLYING * scales
        scales = np.sum(scaled * inliers, axis=1, keepdims=True) / inliers.sum(axis=1, keepdims=True)
    variances = np.maximum(scales * shapes, rows.floor + model_error**2 * rows.levels)
    misfits = np.sum(np.log(variances) + np.minimum(errors / variances, _OUTLYING), axis=1)
    misfits[0] -= 4  # proportional error has to earn its parameter
    chosen = variances[misfits.argmin()]
    return np.where(errors > _OUTLYING * chosen, errors, chosen)
