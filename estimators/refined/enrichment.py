"""The model grows past its paths as far as the data support.

    while the residual asks for a family of terms, by a score test:        candidates.py
        add them, and fit them with the paths and their own variances      fitter.py, posterior.py
        search for the paths again, with the terms as coloured noise       search.py
        weigh the rows afresh, and drop each term not worth its penalty
        keep the result if its score is lower
    drop the antennas' departures where the shifters' errors do as well    fitter.py

A variance near zero leaves the path model, and a large one gives least squares, so the estimate passes
from the one to the other as the probes allow.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimators.refined.candidates import Family, strongest_candidate
from estimators.refined.fit import ROUNDING, UNDERFIT, underfit_share
from estimators.refined.fitter import Fitter, best_of
from estimators.refined.forecast import forecast
from estimators.refined.geometry import Geometry
from estimators.refined.model import Model
from estimators.refined.posterior import TERM_PENALTY, Posterior
from estimators.refined.rows import Rows
from estimators.refined.search import DISTINCT
from estimators.refined.solution import LEAST_FREEDOM, Solution
from estimators.refined.suspects import without_twins
from estimators.refined.terms import Kind
from estimators.system import System

_NOISE_ALONE = 1.5  # the residual over the declared noise, under which a model of few paths needs no more
_FEW_PATHS, _MANY_PATHS = 4, 8  # on both sides together
# Of the power, in twins: under the first they stand in for calibration errors, and over the second they
# are reflections, as off a floor. In between, the residual decides.
_STAND_INS, _REFLECTIONS = 0.2, 0.6
_CROWDED = 0.5  # real parameters of the paths for each entry of the cascaded channel
# Of the switched power: an ordinary board has that much, and a good bench less noise.
_SUSPECT_RESIDUAL = 0.02
_ASSUMED_NOISE = 1e-3  # of that residual, which leaves least squares all but unshrunk
_ORTHOGONAL = 2.0  # the condition number of patterns that count as such
# A sample has at least so many rows, and so many for each entry: a term too faint to show there is no loss.
_SAMPLE_ROWS, _ROWS_FOR_AN_ENTRY = 512, 2
_MOST_ROUNDS = 8  # of adding terms


def enriched(
    system: System,
    solution: Solution,
    counts: tuple[int, int] | None,
    budget: float,
    families: Iterable[Family] = Family,
) -> Solution:
    """The solution with those terms of these families that the data support. Each search has the `budget`."""
    if not _may_lack_terms(solution, counts):
        return solution
    rows, weights, doubt = solution.rows, solution.fit.rows.weights, 0.0
    if _undecidable(solution):
        rows, doubt = replace(rows, noise=_ASSUMED_NOISE * solution.noise), solution.unexplained / 2
        weights = rows.weights
    fitter = Fitter(rows, counts, budget)
    best = fitter.plain(solution.fit.model, weights)
    if not counts and _crowded(best.fit.model):
        best = best_of([best, fitter.from_one_pair(best)])
    untried = set(families)
    for _ in range(_MOST_ROUNDS):
        if (candidate := strongest_candidate(best, untried, _underfits(solution))) is None:
            break
        trial = fitter.added(best, candidate)
        # Coupling grows in steps, and paths found before the last would only stand in for the next.
        if candidate.family is not Family.COUPLING or trial.score > best.score:
            worthwhile = any(trial.worth(kind) > TERM_PENALTY for kind in candidate.terms)
            trial = fitter.pruned(fitter.reviewed(trial)) if worthwhile else best
        better = trial.score < best.score - DISTINCT
        if not (better and trial.variances.keys() & candidate.terms.keys()):
            untried.remove(candidate.family)
        best = trial if better else best
    best = fitter.contested(best)
    if not best.variances:
        return solution
    if Kind.COUPLING in best.variances:
        best = fitter.pruned(fitter.reviewed(best))
    return Solution(solution.rows, best.fit, doubt, best, forecast(system, best))


def sample_of(rows: Rows) -> Rows:
    """Rows enough to choose a model by. A long table then needs only the last few steps on all of it."""
    enough = max(_SAMPLE_ROWS, _ROWS_FOR_AN_ENTRY * _entries(rows.geometry)) / rows.dimensions
    return rows.subset(rows.sample(enough))


def carried_over(system: System, sampled: Posterior, rows: Rows) -> Solution:
    posterior = Fitter(rows, None, 0).carried_over(sampled)
    return Solution(rows, posterior.fit, posterior=posterior, forecast=forecast(system, posterior))


def _may_lack_terms(solution: Solution, counts: tuple[int, int] | None) -> bool:
    """Not if a few paths leave only noise, nor if many leave only the fainter paths of a rich scene."""
    fit, ratio = solution.fit, solution.fit_ratio
    if fit.freedom < LEAST_FREEDOM or fit.energy < ROUNDING * fit.rows.power * fit.rows.freedom:
        return False
    paths = sum(fit.model.counts)
    if fit.explained and ratio is not None and ratio < _NOISE_ALONE and (counts or paths <= _FEW_PATHS):
        return False
    many = paths >= _MANY_PATHS and not fit.model.geometry.single_antennas
    if not many or _crowded(fit.model) or solution.unexplained > UNDERFIT:
        return True
    distinct = without_twins(fit.model)
    in_twins = distinct.channel().nmse(fit.model.channel())
    if _underfits(solution):
        return in_twins < _REFLECTIONS
    return sum(distinct.counts) <= paths / 2 and in_twins < _STAND_INS


def _underfits(solution: Solution) -> bool:
    return solution.unexplained > underfit_share(solution.rows)


def _undecidable(solution: Solution) -> bool:
    """Whether the rows are one complete orthogonal set, with a large residual and unknown noise.

    Nothing in them tells noise from departures. Taking departures gives least squares, which is what such
    a set is measured for, and the estimate is then marked as unchecked.
    """
    rows = solution.rows
    if rows.noise is not None or not (rows.coherent and rows.geometry.single_antennas and solution.found):
        return False
    if solution.unexplained < _SUSPECT_RESIDUAL or abs(rows.freedom - len(rows.patterns)) > 1:
        return False
    singular = np.linalg.svd(rows.without_static(rows.patterns[:, rows.pattern]), compute_uv=False)
    return bool(singular[0] < _ORTHOGONAL * singular[round(rows.freedom) - 2])


def _crowded(model: Model) -> bool:
    """Whether the paths could mimic any channel so small, and leave no residual to ask for another term."""
    return model.gains.size > 1 and len(model.layout.free) >= _CROWDED * _entries(model.geometry)


def _entries(geometry: Geometry) -> int:
    """Of the cascaded channel."""
    return math.prod(each.array.size for each in (*geometry.ends, geometry.surface))
