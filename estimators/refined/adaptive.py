"""A training that explores with the whole surface on, then spends its probes by the running estimate.

explore, until the paths stand out
in rounds, with a new fit after each:
    if the fit has departures or diffuse scattering, measure those     exploring.py
    else aim at the paths, and scout for more                          aiming.py

From powers, exploring takes up to five eighths of the budget. Between single antennas, a budget of over half
a use for each element explores with the rows of a randomised Hadamard matrix. Aimed probes lie about 0.3
beamwidths off each pair of paths. Scouts aim one end and leave the rest random: they are 30% of a round if
the counts are unknown, and 75% while a path that was asked for is missing. With a large static channel, each
setting of the beams is used under two opposite patterns.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.paper import resolve_two_stage
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training
from estimators.refined.aiming import aimed_probes, scouting_probes
from estimators.refined.candidates import Family
from estimators.refined.enrichment import enriched
from estimators.refined.estimator import BUDGET
from estimators.refined.exploring import Explorer, can_explore
from estimators.refined.geometry import SIDES
from estimators.refined.rows import SMALL_STATIC, whiten
from estimators.refined.search import Search
from estimators.refined.solution import Solution, solve
from estimators.system import System

_USUAL_COUNTS = (2, 2)  # that a plan is sized for, if it gives none
_REPEATS = 8  # of a probe among orthogonal ones, which alone can tell noise from departures, to 1.5 dB
_ROUND_BUDGET = BUDGET / 4  # each search goes on from the last

# Shares of the budget. Powers need more exploring, since they hold half as much as complex values.
_LEAST_EXPLORED, _MOST_EXPLORED, _MOST_EXPLORED_BY_POWER = 1 / 3, 1 / 2, 5 / 8
_MUST_AIM = 0.6  # spent, after which even a rough fit is worth aiming by
_LAST_ROUND = 0.88  # spent, after which the rest joins the round
_GROWTH, _CAREFUL_GROWTH = 1.45, 1.25  # of the uses in a round; the second where it may be the last needed

# Of the switched power, left unexplained by a fit that is good enough to aim by. Unknown noise counts too.
_GOOD_FIT, _GOOD_FIT_WITH_NOISE_KNOWN = 0.1, 0.01
_SCOUTS, _SCOUTS_FOR_A_MISSING_PATH = 0.3, 0.75  # of a round
_TARGET_MARGIN_DB = 2.0  # the error of one run scatters about its prediction
_FREEDOM_TO_STOP = 12  # complex dimensions of residual, which give the noise to about 1 dB


def resolve_adaptive(system: System, plan: Plan) -> Plan:
    """Check a plan and fill in `uses`."""
    if system.irs.size < 2:
        raise PlanError("method 'adaptive' needs a surface of at least 2 elements; use method 'ls'")
    least = _least_uses(system, plan.paths or (1, 1))
    uses = max(_default_uses(system, plan), least) if plan.uses is None else plan.uses
    if uses < least:
        subject = "this system" if plan.paths is None else "{}×{} paths on this system".format(*plan.paths)
        raise PlanError(f"uses={uses} is too few for {subject}: use at least {least}")
    return replace(plan, uses=uses, stage1_uses=None, stage2_patterns=None, l_shape=None)


def adaptive_training(system: System, plan: Plan) -> Training:
    """Probe at random until the paths stand out, then aim, with a new fit after each round."""
    plan = resolve_adaptive(system, plan)
    budget, rng = plan.uses or 0, np.random.default_rng([plan.seed, 1])
    explorer, paired = Explorer(system, budget, rng), _needs_pairs(system, budget)
    measurements: list[Measurement] = []
    solution, aiming, done = None, False, _first_round(system, plan, budget, explorer.orthogonal)
    while True:
        wanted = done - len(measurements)
        count = -(-wanted // 2) if paired else wanted
        if aiming and solution is not None:
            probes = _informed_probes(system, plan, solution, explorer, count, rng)
        elif explorer.orthogonal and not measurements:
            probes = explorer.probes(count - _REPEATS)
            probes += probes[:_REPEATS]
        else:
            probes = [replace(probe, stage=1 + aiming) for probe in explorer.probes(count)]
        for probe in list(_with_opposites(system, probes) if paired else probes)[:wanted]:
            measurements.append((yield probe))
        if done == budget:
            return

        last, solution = solution, _refit(system, plan, measurements, solution)
        if solution is not None and _reached(solution, plan.target_nmse_db):
            return
        aiming = aiming or (solution is not None and _worth_aiming(solution, done / budget))
        # No further fit would change the plan for a rich scene, nor for one that has twice been found rough.
        settled = (
            aiming
            and solution is not None
            and (solution.fit.model.rich or (_rough(last) and _rough(solution)))
        )
        done = budget if settled and plan.target_nmse_db is None else _next_round(system, plan, done, budget)


def _rough(solution: Solution | None) -> bool:
    return solution is not None and solution.forecast is not None and can_explore(solution.forecast.errors)


def _refit(
    system: System, plan: Plan, measurements: list[Measurement], last: Solution | None
) -> Solution | None:
    """The running estimate, carried on from the last; None while nothing stands out.

    Coupling takes seconds to fit, and calls for the same probes as the diffuse term that stands in for it.
    """
    rows = whiten(system, measurements, plan.noise_var)
    if not rows.informative:
        return None
    known = None if last is None else last.fit.model.scaled(last.rows.unit / rows.unit)
    solution = solve(rows, Search(rows, plan.paths, _ROUND_BUDGET), known)
    solution = enriched(system, solution, plan.paths, _ROUND_BUDGET / 2, set(Family) - {Family.COUPLING})
    return solution if solution.found else None


def _informed_probes(
    system: System, plan: Plan, solution: Solution, explorer: Explorer, count: int, rng: np.random.Generator
) -> list[Probe]:
    """Aim at the paths found, and scout: hard for a path known to be missing, and a little for any other."""
    model = solution.fit.model
    if solution.forecast is not None and can_explore(solution.forecast.errors):
        return explorer.probes_for(model, solution.forecast.errors, count)
    sides = [side for side in SIDES if plan.paths is None or model.counts[side] < plan.paths[side]]
    scouts = int(count * (_SCOUTS if plan.paths is None else _SCOUTS_FOR_A_MISSING_PATH)) if sides else 0
    aimed = aimed_probes(system, solution.fit, solution.aimed_error, count - scouts, rng)
    return scouting_probes(system, model, sides, scouts, rng) + aimed


def _first_round(system: System, plan: Plan, budget: int, repeats: bool) -> int:
    """Enough uses to find the paths, and a share of the budget unless the aim is to stop early."""
    enough = 2 * _least_uses(system, plan.paths or _USUAL_COUNTS) + _REPEATS * repeats
    least = int(budget * _LEAST_EXPLORED) if plan.target_nmse_db is None else 0
    done = min(
        max(enough, least), int(budget * (_MOST_EXPLORED if system.coherent else _MOST_EXPLORED_BY_POWER))
    )
    return done + done % 2


def _next_round(system: System, plan: Plan, done: int, budget: int) -> int:
    """A steady share more, in whole pairs."""
    careful = plan.target_nmse_db is not None or not system.coherent
    done = 2 * math.ceil(done * (_CAREFUL_GROWTH if careful else _GROWTH) / 2) + 2
    return done if done < _LAST_ROUND * budget else budget


def _default_uses(system: System, plan: Plan) -> int:
    """What the two stages would take; from powers, twice that between arrays, and well above the least."""
    if system.coherent:
        return resolve_two_stage(system, replace(plan, method="refined")).uses or 0
    counts = plan.paths or _USUAL_COUNTS
    uses = resolve_two_stage(system, replace(plan, method="refined", paths=counts)).uses or 0
    return max(uses * (1 if system.tx.size == system.rx.size == 1 else 2), 3 * _least_uses(system, counts))


def _least_uses(system: System, counts: tuple[int, int]) -> int:
    """One and a half observations for each real unknown of the paths, and those that a static path takes.

    Phase retrieval takes two powers for each real unknown, those of the static channel too.
    """
    dims = [len(array.axes) + len(system.irs.axes) + 2 for array in (system.tx, system.rx)]
    unknowns = counts[0] * dims[0] + counts[1] * dims[1] - len(system.irs.axes) - 2
    entries = system.tx.size * system.rx.size * system.static_path
    if not system.coherent:
        return math.ceil(2 * (unknowns + 2 * entries + 4) / system.rx_chains)
    uses = math.ceil((1.5 * unknowns + 4) / system.rx_chains)
    return uses + min(uses, math.ceil(entries / system.rx_chains))


def _needs_pairs(system: System, budget: int) -> bool:
    """Whether the static channel has too many entries to be estimated beside the paths as they come."""
    crowded = system.tx.size * system.rx.size > min(budget * system.rx_chains / 6, SMALL_STATIC)
    return system.coherent and system.static_path and crowded


def _with_opposites(system: System, probes: list[Probe]) -> Iterator[Probe]:
    """Each probe and then its beams under the opposite pattern: their difference has no static part."""
    for probe in probes:
        yield probe
        yield replace(probe, reflection=system.opposite(probe.reflection))


def _worth_aiming(solution: Solution, spent: float) -> bool:
    """Aimed probes refine the paths that are known and say little of others, so those must come first."""
    enough = _GOOD_FIT if solution.rows.noise is None else _GOOD_FIT_WITH_NOISE_KNOWN
    return solution.unexplained < enough or spent > _MUST_AIM


def _reached(solution: Solution, target_db: float | None) -> bool:
    if target_db is None or solution.fit.freedom < _FREEDOM_TO_STOP:
        return False
    return solution.verdict == "ok" and 10 * math.log10(solution.nmse) < target_db - _TARGET_MARGIN_DB
