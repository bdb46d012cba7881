"""Maximum likelihood on the path model, and what a real bench adds to it, from any probes.

make the measurements into rows with equal noise               rows.py
search for the paths, and learn how far to trust each row      search.py, solution.py
add departures, diffuse scattering, coupling and drift
    as far as the data support                                 enrichment.py
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.channel import Channel
from estimators.estimate import Estimate, TermName
from estimators.plan import Plan
from estimators.probes import Measurement
from estimators.refined.assembly import drift_of, static_in, static_of, whole_channel
from estimators.refined.enrichment import carried_over, enriched, sample_of
from estimators.refined.fit import Fit
from estimators.refined.mirror import ambiguities
from estimators.refined.model import Model
from estimators.refined.noise import is_uneven
from estimators.refined.rivals import hedge
from estimators.refined.rows import Rows, whiten
from estimators.refined.search import Search
from estimators.refined.solution import LEAST_FREEDOM, Solution, solve
from estimators.refined.uncertainty import describe_paths
from estimators.system import System

BUDGET = 1400.0  # of `Fit.work`: about half a second
_QUICK_BUDGET = 0.4 * BUDGET

_FEWEST_PATTERNS = 8  # among the exploring probes, for them to place a path at the surface
_LOUD = 2.0  # times the declared noise, beyond its scatter: power that is there though no path explains it


def estimate_refined(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The channel that best explains the measurements, whichever training made them."""
    method = "adaptive" if plan.method == "adaptive" else "refined"
    rows = whiten(system, measurements, plan.noise_var)
    if not rows.informative:
        return _without_paths(system, rows, method, len(measurements))
    sample = sample_of(rows)
    search, solution = _searched(sample, plan, _explored(system, measurements, plan, rows))
    solution = enriched(system, solution, plan.paths, BUDGET / 4)
    if sample is not rows and solution.posterior is not None:
        solution = carried_over(system, solution.posterior, rows)
    elif sample is not rows:
        search, solution = _searched(rows, plan, solution.fit.model if solution.found else None)
    posterior = solution.posterior
    if not solution.found:
        if posterior is not None:  # drift is no signal either
            rows = replace(posterior.whole.absorbed, noise=rows.noise, model_error=rows.model_error)
        return _without_paths(system, rows, method, len(measurements))
    if posterior is None:
        solution, fit, channel = _hedged(search, solution)
    else:
        fit = Search(solution.fit.rows, plan.paths, 0).filled(solution.fit)
        channel = whole_channel(system, posterior.whole, posterior.noise)
    listed = posterior is None or solution.paths_stand_out
    paths = describe_paths(fit.model, fit.covariance, rows.unit) if listed else []
    expected = solution if fit is solution.fit else replace(solution, fit=fit)
    return Estimate(
        method=method,
        channel=channel,
        paths=tuple(sorted(paths, key=lambda path: -abs(path.gain))),
        path_counts=fit.model.counts if listed else (0, 0),
        channel_uses=len(measurements),
        noise_var=solution.noise * rows.unit**2,
        predicted_nmse_db=10 * math.log10(expected.nmse),
        fit_ratio=solution.fit_ratio,
        verdict=solution.verdict,
        terms=_terms(solution, listed),
        ambiguities=ambiguities(rows),
        drift=None if posterior is None else drift_of(posterior.whole),
    )


def _budget(rows: Rows) -> float:
    """Between single antennas the starts from powers are right early or never, so they get less."""
    return BUDGET if rows.coherent or not rows.geometry.single_antennas else _QUICK_BUDGET


def _searched(rows: Rows, plan: Plan, known: Model | None) -> tuple[Search, Solution]:
    """Under orthogonal patterns a path can put all its power in one of them, and so pass for an outlier."""
    search = Search(rows, plan.paths, _budget(rows))
    solution = solve(rows, search, known)
    if known is None and (solution.sets_aside or not solution.found) and is_uneven(rows):
        as_they_are = replace(rows, concentrated=True)
        second = Search(as_they_are, plan.paths, _budget(rows))
        literal = solve(as_they_are, second)
        if literal.found and (literal.betters(solution) or not solution.found):
            return second, literal
    return search, solution


def _explored(system: System, measurements: Sequence[Measurement], plan: Plan, rows: Rows) -> Model | None:
    """A start from the probes that explored the surface, if others were then aimed by them.

    Aimed probes are too sharp to steer a search: a path must be nearly right before they tell anything.
    """
    first = [each for each in measurements if each.probe.stage == 1]
    patterns = {each.probe.reflection.tobytes() for each in first}
    if len(first) == len(measurements) or len(patterns) < _FEWEST_PATTERNS:
        return None
    early = sample_of(whiten(system, first, plan.noise_var))
    if not early.informative:
        return None
    return solve(early, Search(early, plan.paths, _budget(rows) / 2)).fit.model.scaled(early.unit / rows.unit)


def _hedged(search: Search, solution: Solution) -> tuple[Solution, Fit, Channel]:
    """The likeliest of the rival fits, the same with all the paths asked for, and their mean channel."""
    unit = solution.rows.unit
    hedged = hedge([solution.fit, *search.rivals(solution.fit)], unit)
    fit = search.filled(hedged.likeliest)
    channel = replace(
        hedged.channel if hedged.doubt else fit.model.channel(unit), static=static_of(fit, fit.noise)
    )
    return Solution(solution.rows, hedged.likeliest, hedged.doubt), fit, channel


def _terms(solution: Solution, paths_listed: bool) -> dict[TermName, float]:
    """Paths that do not stand out are a part of the diffuse scattering."""
    shares: dict[TermName, float] = (
        {"paths": 1.0} if solution.forecast is None else dict(solution.forecast.shares)
    )
    if not paths_listed:
        shares["diffuse"] = shares.get("diffuse", 0.0) + shares.pop("paths")
    return shares


def _without_paths(system: System, rows: Rows, method: str, uses: int) -> Estimate:
    """No path stands out: either there is only noise, or there is power that no path explains."""
    declared = rows.declared
    ratio = None if declared is None else rows.power / float(declared.mean())
    loud = ratio is not None and ratio > _LOUD * (1 + 2 / math.sqrt(max(rows.freedom, 1)))
    tx, rx, irs = (np.zeros((array.size, 0), np.complex128) for array in (system.tx, system.rx, system.irs))
    return Estimate(
        method=method,
        channel=Channel(tx, rx, irs, static_in(rows, rows.values, max(rows.power, rows.floor))),
        paths=(),
        path_counts=(0, 0),
        channel_uses=uses,
        noise_var=(rows.power if rows.noise is None else rows.noise) * rows.unit**2,
        predicted_nmse_db=0.0,
        fit_ratio=ratio,
        verdict="unchecked" if rows.freedom < LEAST_FREEDOM else "poor fit" if loud else "no signal",
        ambiguities=ambiguities(rows),
    )
