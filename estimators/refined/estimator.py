"""Maximum likelihood on the path model, from any probes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex
from estimators.channel import Channel
from estimators.estimate import Estimate
from estimators.plan import Plan
from estimators.probes import Measurement
from estimators.refined.geometry import TX
from estimators.refined.mirror import ambiguities
from estimators.refined.model import Model
from estimators.refined.noise import is_uneven
from estimators.refined.rivals import hedge
from estimators.refined.rows import Rows, whiten
from estimators.refined.search import Search
from estimators.refined.solution import Solution, solve
from estimators.refined.static import estimate_static
from estimators.refined.uncertainty import describe_paths
from estimators.system import System

BUDGET = 1400.0  # of `Fit.work`: about half a second


def estimate_refined(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The paths that best explain the measurements, whichever training made them."""
    method = "adaptive" if plan.method == "adaptive" else "refined"
    rows = whiten(system, measurements, plan.noise_var)
    if not rows.informative:
        return _without_paths(system, rows, method, len(measurements))
    search, solution = _searched(rows, plan, _explored(system, measurements, plan, rows))
    if not solution.found:
        return _without_paths(system, rows, method, len(measurements))

    hedged = hedge([solution.fit, *search.rivals(solution.fit)], rows.unit)
    solution = Solution(rows, hedged.likeliest, hedged.doubt)
    fit = search.filled(solution.fit)
    static = _static(fit.rows, fit.rows.values - fit.predicted, fit.noise, fit.model.static)
    channel = hedged.channel if hedged.doubt else fit.model.channel(rows.unit)
    expected = solution if fit is solution.fit else replace(solution, fit=fit)
    paths = describe_paths(fit.model, fit.covariance, rows.unit)
    return Estimate(
        method=method,
        channel=replace(channel, static=static),
        paths=tuple(sorted(paths, key=lambda path: -abs(path.gain))),
        path_counts=fit.model.counts,
        channel_uses=len(measurements),
        noise_var=(fit.noise if rows.noise is None else rows.noise) * rows.unit**2,
        predicted_nmse_db=10 * math.log10(expected.nmse),
        fit_ratio=solution.fit_ratio,
        verdict=solution.verdict,
        terms={"paths": 1.0},
        ambiguities=ambiguities(rows),
    )


def _searched(rows: Rows, plan: Plan, known: Model | None) -> tuple[Search, Solution]:
    """Under orthogonal patterns a path can put all its power in one of them, and so pass for an outlier."""
    search = Search(rows, plan.paths, BUDGET)
    solution = solve(rows, search, known)
    if known is None and (solution.sets_aside or not solution.found) and is_uneven(rows):
        as_they_are = replace(rows, concentrated=True)
        second = Search(as_they_are, plan.paths, BUDGET)
        literal = solve(as_they_are, second)
        if literal.found and (literal.betters(solution) or not solution.found):
            return second, literal
    return search, solution


def _explored(system: System, measurements: Sequence[Measurement], plan: Plan, rows: Rows) -> Model | None:
    """A start from the probes that explored the surface, if others were then aimed by them.

    Aimed probes are too sharp to steer a search: a path must be nearly right before they tell anything.
    """
    first = [each for each in measurements if each.probe.stage == 1]
    if len(first) == len(measurements) or len({each.probe.reflection.tobytes() for each in first}) < 8:
        return None
    early = whiten(system, first, plan.noise_var)
    if not early.informative:
        return None
    return solve(early, Search(early, plan.paths, BUDGET / 2)).fit.model.scaled(early.unit / rows.unit)


def _static(rows: Rows, values: Complex, noise: float, fitted: Complex | None = None) -> Complex | None:
    """From what the paths leave of complex `values`; from powers it was `fitted` with the paths."""
    if not rows.has_static:
        return None
    if rows.coherent:
        return rows.unit * estimate_static(rows, values, noise)
    entries = rows.static_alone.static if fitted is None else fitted
    return rows.unit * entries.reshape(len(rows.beams[TX]), -1).T


def _without_paths(system: System, rows: Rows, method: str, uses: int) -> Estimate:
    """No path stands out: either there is only noise, or there is power that no path explains."""
    declared = rows.declared
    ratio = None if declared is None else rows.power / float(declared.mean())
    loud = ratio is not None and ratio > 2 + 4 / math.sqrt(max(rows.freedom, 1))
    tx, rx, irs = (np.zeros((array.size, 0), np.complex128) for array in (system.tx, system.rx, system.irs))
    return Estimate(
        method=method,
        channel=Channel(tx, rx, irs, _static(rows, rows.values, max(rows.power, rows.floor))),
        paths=(),
        path_counts=(0, 0),
        channel_uses=uses,
        noise_var=(rows.power if rows.noise is None else rows.noise) * rows.unit**2,
        predicted_nmse_db=0.0,
        fit_ratio=ratio,
        verdict="unchecked" if rows.freedom < 3 else "poor fit" if loud else "no signal",
    )
