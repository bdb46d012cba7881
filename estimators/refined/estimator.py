"""Maximum likelihood on the path model, from any probes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Real
from estimators.channel import Channel
from estimators.estimate import Estimate, Verdict
from estimators.plan import Plan
from estimators.probes import Measurement
from estimators.refined.fit import Fit, misfit
from estimators.refined.model import Model
from estimators.refined.noise import (
    declared_variances,
    error_powers,
    learn_variances,
    tempered,
    tempering,
    with_variances,
)
from estimators.refined.rows import Rows, whiten
from estimators.refined.search import Search
from estimators.refined.uncertainty import channel_metric, describe_paths
from estimators.system import System

BUDGET = 3000.0  # of `Fit.work`

_FINE = 1e-3  # log-likelihood that the last descent may leave
_UNTRUSTED_MISFIT = 0.05  # of the switched power
_UNTRUSTED_NMSE = 0.25


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fit to a weighted copy of `rows`, and how far it can be trusted."""

    rows: Rows
    fit: Fit
    model_error: float

    @property
    def covariance(self) -> Real:
        return self.fit.inverse * self.fit.noise / 2

    @property
    def errors(self) -> Real:
        return error_powers(self.rows, self.fit)

    @property
    def found(self) -> bool:
        """Whether the paths explain more than they would of pure noise."""
        return self.fit.score < misfit(self.fit.rows, self.fit.rows.power)

    @property
    def fit_ratio(self) -> float | None:
        declared = declared_variances(self.rows, self.model_error)
        return None if declared is None else float(np.mean(self.errors / declared))

    @property
    def unexplained(self) -> float:
        """The residual beyond the declared errors, as a share of the switched power in ordinary probes.

        The worst twentieth of the rows is left out where the fit set them aside as outliers.
        """
        rows, errors = self.rows, self.errors
        declared = declared_variances(rows, self.model_error)
        weights = tempering(rows)
        trust = np.sum(np.abs(self.fit.rows.beams[1]) ** 2, axis=0) / np.sum(
            np.abs(rows.beams[1]) ** 2, axis=0
        )
        outlying = (
            np.isclose(errors * trust, self.fit.rows.floor, rtol=0.5)
            & (errors > 12 * np.median(errors))
            & (trust < 0.08 * np.median(trust))
        )
        if outlying.mean() < 0.1:
            weights = weights * ~outlying
        excess = float(weights @ errors)
        if declared is not None:
            excess -= float(weights @ declared + 3 * np.linalg.norm(weights * declared))
        signal = float(weights @ (np.abs(self.fit.rows.without_static(self.fit.predicted)) ** 2 / trust))
        return max(excess, 0.0) / (signal + 1e-200)

    @property
    def nmse(self) -> float:
        """The NMSE to expect: the noise in the parameters, and what the model leaves unexplained."""
        spread = float(np.sum(channel_metric(self.fit.model) * self.covariance))
        return max(spread + (self.unexplained if self.rows.noise is not None else 0.0), 1e-30)

    def verdict(self, nmse: float) -> Verdict:
        if self.fit.freedom < 3:
            return "unchecked"
        if self.unexplained > _UNTRUSTED_MISFIT:
            return "unchecked" if self.rows.noise is None else "poor fit"
        return "poor fit" if nmse > _UNTRUSTED_NMSE else "ok"


def solve(rows: Rows, search: Search, model_error: float, known: Model | None = None) -> Solution:
    """Search on tempered rows, then weight each row by its error and finish there."""
    fit = search.best(tempered(rows, model_error), known)
    declared = declared_variances(rows, model_error)
    if declared is not None:
        plain = with_variances(rows, declared) if model_error else rows
        exact = fit if fit.rows is plain else search.settle(plain, fit.model)
        if exact.explained or fit.explained:
            exact = search.improve(search.grow(exact))
        if exact.explained:
            return Solution(rows, search.settle(plain, exact.model, tolerance=_FINE), model_error)
    for round_ in range(4):
        variances = learn_variances(rows, error_powers(rows, fit), model_error)
        fit = search.settle(with_variances(rows, variances), fit.model, tolerance=_FINE)
        if round_ in (1, 2):
            fit = search.improve(search.grow(fit))
    return Solution(rows, fit, model_error)


def estimate_refined(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The paths that best explain the measurements, whichever training made them."""
    method = "adaptive" if plan.method == "adaptive" else "refined"
    rows = whiten(system, measurements, plan.noise_var)
    search = Search(plan.paths, BUDGET)
    solution = solve(rows, search, system.model_error) if rows.informative else None
    if solution is None or not solution.found:
        return _without_paths(system, rows, method, len(measurements))

    verdict = solution.verdict(nmse := solution.nmse)
    solution = Solution(rows, search.filled(solution.fit), system.model_error)
    fit = solution.fit
    static = rows.unit * fit.rows.static_channel(fit.rows.values - fit.predicted) if rows.has_static else None
    paths = describe_paths(fit.model, solution.covariance, rows.unit)
    return Estimate(
        method=method,
        channel=fit.model.channel(rows.unit, static),
        paths=tuple(sorted(paths, key=lambda path: -abs(path.gain))),
        path_counts=fit.model.counts,
        channel_uses=len(measurements),
        noise_var=(fit.noise if rows.noise is None else rows.noise) * rows.unit**2,
        predicted_nmse_db=10 * math.log10(nmse),
        fit_ratio=solution.fit_ratio,
        verdict=verdict,
    )


def _without_paths(system: System, rows: Rows, method: str, uses: int) -> Estimate:
    """No path stands out: either there is only noise, or there is power that no path explains."""
    declared = declared_variances(rows, system.model_error)
    ratio = None if declared is None else rows.power / float(declared.mean())
    loud = ratio is not None and ratio > 2 + 4 / math.sqrt(max(rows.freedom, 1))
    tx, rx, irs = (np.zeros((array.size, 0), np.complex128) for array in (system.tx, system.rx, system.irs))
    return Estimate(
        method=method,
        channel=Channel(
            tx, rx, irs, rows.unit * rows.static_channel(rows.values) if rows.has_static else None
        ),
        paths=(),
        path_counts=(0, 0),
        channel_uses=uses,
        noise_var=(rows.power if rows.noise is None else rows.noise) * rows.unit**2,
        predicted_nmse_db=0.0,
        fit_ratio=ratio,
        verdict="poor fit" if loud else "no signal",
    )
