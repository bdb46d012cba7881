"""From rows to the best fit, and how far that fit can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Real
from estimators.estimate import Verdict
from estimators.refined.fit import ROUNDING, SIGMAS, Fit, misfit
from estimators.refined.forecast import Forecast
from estimators.refined.geometry import SIDES
from estimators.refined.model import Model
from estimators.refined.noise import (
    error_powers,
    learn_variances,
    outlying,
    repeat_noise,
    reweighs,
    robust_variances,
    tempered,
    with_variances,
)
from estimators.refined.posterior import Posterior
from estimators.refined.rows import Rows
from estimators.refined.search import Search
from estimators.refined.terms import OF_THE_BENCH, Kind, unfollowed_drift
from estimators.refined.uncertainty import channel_energy, channel_metric

Mask = NDArray[np.bool_]

LEAST_FREEDOM = 3  # complex dimensions of residual, below which a fit cannot be judged

_FINE = 1e-3  # log-likelihood that the last descent may leave
_MOST_OUTLIERS = 0.12  # of the rows: any more are the bench's way, and no accident
_GROSS = 10.0  # times the error that marks an outlier
_AS_GOOD = 3.0  # ratio of typical errors, within which two fits are alike
_AIMED = 10.0  # times the power that a probe has by chance
_FEWEST_ROWS = 4  # of a kind, to be judged by themselves
_COUPLING_BLAME = 0.5  # of a residual that nothing divides into noise and misfit: at most 3 dB too little
_CLEAR_MISFIT = 2.0  # times the declared errors: as much misfit as noise
# Rounds of new weights, and those of them that search again. The first weights come from a fit that the
# outliers still pull, so they get no search of their own, and the last only settle the fit.
_WEIGHINGS, _SEARCHED_WEIGHINGS = 4, (1, 2)

# Shares of the switched power, above which a fit is poor.
_UNTRUSTED_MISFIT = 0.05
_UNTRUSTED_WANDER = 0.005  # in drift too quick to follow, 4° rms, which does not average out as noise does
_UNTRUSTED_NMSE = 0.25
_UNRESOLVED = 0.1  # in terms that the probes were too few to measure


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fit to a weighted copy of `rows`. `doubt` is the NMSE that rival accounts add.

    Where the model has grown past its paths, `fit` is that of the `posterior`.
    """

    rows: Rows
    fit: Fit
    doubt: float = 0.0
    posterior: Posterior | None = None
    forecast: Forecast | None = None

    @cached_property
    def _errors(self) -> Real:
        return error_powers(self.fit) if self.posterior is None else self.posterior.errors

    @property
    def found(self) -> bool:
        """Whether anything that the surface switches stands out of the noise."""
        terms = set() if self.posterior is None else self.posterior.variances.keys() - OF_THE_BENCH
        return bool(terms) or self.paths_stand_out

    @property
    def paths_stand_out(self) -> bool:
        """Whether the paths explain more than they would of the noise and the other terms alone."""
        fit, rows = self.fit, self.fit.rows
        power = rows.power
        if self.posterior is not None:
            power = Fit(rows, replace(fit.model, gains=0 * fit.model.gains)).energy / rows.freedom
        if rows.noise is not None and fit.explained:
            return (power * rows.freedom - fit.energy) / rows.floor > fit.penalty
        return fit.score < misfit(rows, power)

    @property
    def sets_aside(self) -> bool:
        """Whether a few rows hold most of the error, as outliers would, or paths that it took for them."""
        errors = np.abs(self.fit.residual) ** 2 / self.fit.rows.weights
        gross = errors > _GROSS * outlying(self.rows) * np.median(errors)
        return bool(errors[gross].sum() > max(errors.sum() / 2, ROUNDING * self.rows.power * len(errors)))

    def betters(self, other: Solution) -> bool:
        """Whether it explains the rows that the other set aside, and the typical row as well."""
        mine, theirs = (np.abs(each.fit.residual) ** 2 / each.fit.rows.weights for each in (self, other))
        typical = max(float(np.median(theirs)), ROUNDING * self.rows.power)
        return bool(mine.sum() < theirs.sum() / 2 and np.median(mine) <= _AS_GOOD * typical)

    @property
    def fit_ratio(self) -> float | None:
        declared = self.rows.declared
        return None if declared is None else float(np.mean(self._errors / declared))

    @cached_property
    def unexplained(self) -> float:
        """The residual beyond the declared errors, as a share of the switched power.

        Ordinary and aimed rows are judged apart, since a model can fit its own beams and miss all else.
        """
        declared = self.rows.declared
        if declared is None:
            declared = self.rows.model_error**2 * self.rows.levels
        by_chance, own, expected, aimed = self._powers
        signal = min(by_chance, own, key=lambda powers: powers[~aimed].sum())
        ordinary = self._excess(declared, ~aimed, np.ones(len(aimed)), signal)
        return max(ordinary, self._excess(declared, aimed, 1 / expected, expected))

    @property
    def aimed_error(self) -> float:
        """The share of its power that an observation gets wrong however strong it is."""
        *_, expected, aimed = self._powers
        noise = np.full(len(aimed), self.fit.noise)
        return max(self.rows.model_error**2, self._excess(noise, aimed, 1 / expected, expected))

    @cached_property
    def _powers(self) -> tuple[Real, Real, Real, Mask]:
        """Each row's power by chance, by the model and where it points; and whether it is aimed."""
        rows, fit, model = self.rows, self.fit, self.fit.model
        by_chance = rows.reach * min(channel_energy(model), rows.gain_power) + 1e-200
        tx, rx = (np.abs(model.steering[side] @ rows.beams[side]) ** 2 for side in SIDES)
        lit = np.vecdot(rows.patterns.T, rows.patterns.T).real[rows.pattern]
        in_beam = lit * np.max(np.abs(model.gains[:, :, None]) ** 2 * tx[:, None] * rx, axis=(0, 1))
        own = np.abs(fit.rows.without_static(fit.predicted)) ** 2 / fit.rows.weights
        expected = np.max([by_chance, in_beam, own], axis=0)
        return by_chance, own, expected, expected > _AIMED * by_chance

    @cached_property
    def _counted(self) -> Mask:
        """All rows but the outliers, if those are few."""
        usual = np.ones(len(self.rows), np.bool_)
        if self.fit.rows is not self.rows:
            usual = self._errors <= outlying(self.rows) * learn_variances(self.rows, self._errors)
        return usual | (np.mean(~usual) >= _MOST_OUTLIERS)

    def _excess(self, allowed: Real, kind: Mask, weights: Real, powers: Real) -> float:
        """By how much the errors of some rows are clearly more than allowed, over those rows' power."""
        chosen = kind & self._counted
        if chosen.sum() < _FEWEST_ROWS:
            return 0.0
        weights, allowed = weights[chosen], weights[chosen] * allowed[chosen]
        excess = weights @ self._errors[chosen] - allowed.sum() - SIGMAS * np.linalg.norm(allowed)
        return max(float(excess / (weights @ powers[chosen] + 1e-200)), 0.0)

    @cached_property
    def nmse(self) -> float:
        """The NMSE to expect: the noise in the parameters, and what the model leaves unexplained."""
        if self.forecast is None:
            spread = float(np.sum(channel_metric(self.fit.model) * self.fit.covariance))
        else:
            spread = self.forecast.nmse
        # Paths bent to fit a part of the surface are further off on the rest, and so are a rich scene's.
        beyond = 1 / self.rows.coverage
        return max(
            spread * (beyond if self.fit.model.rich else 1) + self.doubt + self._left_out * beyond, 1e-30
        )

    @property
    def _left_out(self) -> float:
        """The share of the switched power that is the model's own error.

        Where the noise is unknown, the residual is put down to it, unless the model has coupling. That is
        only ever near the truth, and takes the blame for what repeats do not show, or else for half.
        """
        if self.rows.noise is not None:
            return self.unexplained
        if self.posterior is None or Kind.COUPLING not in self.posterior.variances:
            return 0.0
        noise, error = repeat_noise(self.rows), float(np.mean(self._errors))
        return self.unexplained * (_COUPLING_BLAME if noise is None else max(1 - noise / error, 0.0))

    @property
    def noise(self) -> float:
        """The power of an ordinary row's error, as declared or else as found."""
        found = self.fit.noise if self.posterior is None else self.posterior.noise
        return found / float(np.median(self.fit.rows.weights)) if self.rows.noise is None else self.rows.noise

    @property
    def verdict(self) -> Verdict:
        if self.fit.freedom < LEAST_FREEDOM:
            return "unchecked"
        drift = None if self.posterior is None else self.posterior.whole.terms.get(Kind.DRIFT)
        wanders = drift is not None and unfollowed_drift(drift) > _UNTRUSTED_WANDER
        shifters = 0.0 if self.forecast is None else self.forecast.shares.get("shifter errors", 0.0)
        if wanders or self.unexplained + shifters > _UNTRUSTED_MISFIT:
            return "unchecked" if self.rows.noise is None else "poor fit"
        if self.nmse > _UNTRUSTED_NMSE if self.forecast is None else self.forecast.visible > _UNRESOLVED:
            return "poor fit"
        assumed = self.posterior is not None and self.doubt > 0
        return "unchecked" if self._few_patterns or assumed else "ok"

    @property
    def _few_patterns(self) -> bool:
        """Whether other directions at the surface could well fit the patterns tried as closely."""
        model, patterns = self.fit.model, self.rows.patterns.shape[1]
        crowded = model.gains.size > patterns and (self.fit_ratio or math.inf) > _CLEAR_MISFIT
        return crowded or patterns < min(2 * sum(model.counts) + 1, len(self.rows.patterns))


def solve(rows: Rows, search: Search, known: Model | None = None) -> Solution:
    """Search on tempered rows, then finish with each row weighted by its error.

    That error is the declared one if it accounts for the residual, and is otherwise learnt from it.
    """
    fit = search.best(tempered(rows), known)
    if rows.declared is not None:
        plain = with_variances(rows, rows.declared)
        exact = fit if fit.rows is plain else search.settle(plain, fit.model)
        if exact is not fit and (exact.explained or fit.explained):
            exact = fit = search.improve(search.extend(exact))
        if exact.explained:
            return Solution(rows, search.polish(exact, _FINE))
    for round_ in range(0 if rows.concentrated else _WEIGHINGS):
        variances = robust_variances(rows, error_powers(fit))
        if round_ != _SEARCHED_WEIGHINGS[0] and not reweighs(fit.rows, variances):
            break
        fit = search.settle(with_variances(rows, variances), fit.model)
        if round_ in _SEARCHED_WEIGHINGS:
            search.renew()
            fit = search.improve(search.extend(fit))
    return Solution(rows, search.polish(fit, _FINE))
