"""A training that explores with the whole surface on, then aims its probes by the running estimate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.checks import fresh_probes
from estimators.paper import resolve_two_stage
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training
from estimators.refined.aiming import aimed_probes, scouting_probes
from estimators.refined.estimator import BUDGET
from estimators.refined.geometry import SIDES
from estimators.refined.rows import SMALL_STATIC, whiten
from estimators.refined.search import Search
from estimators.refined.solution import Solution, solve
from estimators.system import System


def resolve_adaptive(system: System, plan: Plan) -> Plan:
    """Check a plan and fill in `uses`, by default what the two-stage training would take."""
    if system.irs.size < 2:
        raise PlanError("method 'adaptive' needs a surface of at least 2 elements; use method 'ls'")
    least = _least_uses(system, plan.paths or (1, 1))
    uses = plan.uses
    if uses is None:
        sized = replace(plan, method="refined", paths=plan.paths or (None if system.coherent else (2, 2)))
        uses = max(resolve_two_stage(system, sized).uses or 0, least)
        if not system.coherent:
            arrays = system.tx.size * system.rx.size > 1
            uses = max(uses * (2 if arrays else 1), 3 * _least_uses(system, plan.paths or (2, 2)))
    if uses < least:
        subject = "this system" if plan.paths is None else "{}×{} paths on this system".format(*plan.paths)
        raise PlanError(f"uses={uses} is too few for {subject}: use at least {least}")
    return replace(plan, uses=uses, stage1_uses=None, stage2_patterns=None, l_shape=None)


def adaptive_training(system: System, plan: Plan) -> Training:
    """Probe at random until the paths stand out, then aim, with a new fit after each round."""
    plan = resolve_adaptive(system, plan)
    budget, rng = plan.uses or 0, np.random.default_rng([plan.seed, 1])
    paired = _needs_pairs(system, budget)
    measurements: list[Measurement] = []
    solution, aiming, done = None, False, _first_round(system, plan, budget)
    while True:
        wanted = done - len(measurements)
        count = -(-wanted // 2) if paired else wanted
        if aiming and solution is not None:
            probes = _informed_probes(system, plan, solution, count, rng)
        else:
            probes = [replace(probe, stage=1 + aiming) for probe in fresh_probes(system, count, rng)]
        for probe in list(_with_opposites(system, probes) if paired else probes)[:wanted]:
            measurements.append((yield probe))
        if done == budget:
            return

        solution = _refit(system, plan, measurements, solution)
        if solution is not None and _reached(solution, plan.target_nmse_db):
            return
        aiming = aiming or (solution is not None and _worth_aiming(solution, done / budget))
        rich = aiming and solution is not None and solution.fit.model.rich
        done = budget if rich and plan.target_nmse_db is None else _next_round(plan, done, budget)


def _refit(
    system: System, plan: Plan, measurements: list[Measurement], last: Solution | None
) -> Solution | None:
    """The running estimate, carried on from the last; None while no path stands out."""
    rows = whiten(system, measurements, plan.noise_var)
    if not rows.informative:
        return None
    known = None if last is None else last.fit.model.scaled(last.rows.unit / rows.unit)
    solution = solve(rows, Search(rows, plan.paths, BUDGET / 4), known)
    return solution if solution.found else None


def _informed_probes(
    system: System, plan: Plan, solution: Solution, count: int, rng: np.random.Generator
) -> list[Probe]:
    """Aim at the paths found, and scout: hard for a path known to be missing, and a little for any other."""
    model = solution.fit.model
    sides = [side for side in SIDES if plan.paths is None or model.counts[side] < plan.paths[side]]
    scouts = int(count * (0.3 if plan.paths is None else 0.75)) if sides else 0
    aimed = aimed_probes(system, solution.fit, solution.aimed_error, count - scouts, rng)
    return scouting_probes(system, model, sides, scouts, rng) + aimed


def _first_round(system: System, plan: Plan, budget: int) -> int:
    """Enough uses to find the paths, and a third of the budget unless the aim is to stop early."""
    enough = 2 * _least_uses(system, plan.paths or (2, 2))
    most = budget // 2 if system.coherent else 5 * budget // 8
    done = min(max(enough, budget // 3 if plan.target_nmse_db is None else 0), most)
    return done + done % 2


def _next_round(plan: Plan, done: int, budget: int) -> int:
    """A steady share more, in whole pairs; what would be left for a last small round joins this one."""
    done = 2 * math.ceil(done * (1.45 if plan.target_nmse_db is None else 1.25) / 2) + 2
    return done if done < 0.88 * budget else budget


def _least_uses(system: System, counts: tuple[int, int]) -> int:
    """One and a half observations for each real unknown of the paths, and those that a static path takes."""
    dims = [len(array.axes) + len(system.irs.axes) + 2 for array in (system.tx, system.rx)]
    unknowns = counts[0] * dims[0] + counts[1] * dims[1] - len(system.irs.axes) - 2
    if not system.coherent:
        entries = system.tx.size * system.rx.size * system.static_path
        return math.ceil((2 * unknowns + 8 + 4 * entries) / system.rx_chains)
    uses = math.ceil((1.5 * unknowns + 4) / system.rx_chains)
    if not system.static_path:
        return uses
    static = math.ceil(system.tx.size * system.rx.size / system.rx_chains)
    return uses + min(uses, static)


def _needs_pairs(system: System, budget: int) -> bool:
    """Whether the static channel has too many entries to be estimated beside the paths as they come."""
    entries = system.tx.size * system.rx.size
    return (
        system.coherent and system.static_path and entries > min(budget * system.rx_chains / 6, SMALL_STATIC)
    )


def _with_opposites(system: System, probes: list[Probe]) -> Iterator[Probe]:
    """Each probe and then its beams under the opposite pattern: their difference has no static part."""
    centre = 0 if system.states is None else system.states.mean()
    for probe in probes:
        yield probe
        yield replace(probe, reflection=system.nearest_reflection(2 * centre - probe.reflection))


def _worth_aiming(solution: Solution, spent: float) -> bool:
    """Aimed probes refine the paths that are known and say little of others, so those must come first."""
    enough = 0.1 if solution.rows.noise is None else 0.01  # unknown noise counts as unexplained
    return solution.unexplained < enough or spent > 0.6


def _reached(solution: Solution, target_db: float | None) -> bool:
    """The error of one run scatters about its prediction, hence a margin of 2 dB."""
    if target_db is None or solution.fit.freedom < 12:
        return False
    return solution.verdict == "ok" and 10 * math.log10(solution.nmse) < target_db - 2
