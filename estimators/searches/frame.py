"""What the searches share: the antennas' beams come first, and then the pattern is sought under them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Array, Complex, Real
from estimators.estimate import Estimate
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.searches.sweeps import Asking, Cell, each_read, narrowed, narrowing_looks, tiling
from estimators.system import System

BEAM_STAGE, PATTERN_STAGE = 1, 2
_LEAST_PATTERNS = 4  # below this no search has anything to compare
_BEAM_PATTERNS = 3  # under which each beam is read: one may fade the path, and two cannot show it vary
_EVERYWHERE = Cell((0.0, 0.0), (1.0, 1.0))


@dataclass(frozen=True)
class Reader:
    """Asks for patterns under fixed beams. `sign` is -1 where less power is better."""

    system: System
    tx: Weights
    rx: Weights
    sign: int

    def amplitude(self, pattern: Complex, stage: int = PATTERN_STAGE) -> Asking[float]:
        measurement = yield Probe(self.tx, self.rx, pattern, stage)
        return amplitude_of(self.system, measurement)


PatternSearch = Callable[[Reader, int, np.random.Generator], Asking[None]]


def resolve_search(system: System, plan: Plan, usual_patterns: int) -> Plan:
    """By default, a whole sweep of each antenna array and the search's usual count of patterns."""
    beams = sum(_sweep_uses(array) for array in (system.tx, system.rx))
    uses = beams + max(usual_patterns, _LEAST_PATTERNS) if plan.uses is None else plan.uses
    if uses < _LEAST_PATTERNS:
        raise PlanError(f"uses={uses} is too few for method '{plan.method}': use at least {_LEAST_PATTERNS}")
    return Plan(
        plan.method, plan.paths, uses, noise_var=plan.noise_var, seed=plan.seed, objective=plan.objective
    )


def search_training(system: System, plan: Plan, usual_patterns: int, search: PatternSearch) -> Training:
    """Sweep the TX beam and then the RX beam, on at most half of a short budget. `search` has the rest."""
    budget, rng = (
        resolve_search(system, plan, usual_patterns).uses or 0,
        np.random.default_rng([plan.seed, 1]),
    )
    whole = sum(_sweep_uses(array) for array in (system.tx, system.rx))
    share = min(max(budget / 2, budget - usual_patterns), whole) / max(whole, 1)
    reader = Reader(
        system,
        realise_precoder(system, _EVERYWHERE.beam(system.tx)),
        realise_combiner(system, _EVERYWHERE.beam(system.rx)),
        sign_of(plan),
    )
    patterns = system.random_reflections(_BEAM_PATTERNS, rng)
    for side, array in ("tx", system.tx), ("rx", system.rx):
        looks = round(share * _sweep_uses(array)) // _BEAM_PATTERNS
        reader = yield from _swept(reader, side, array, looks, patterns)
        budget -= _sweep_uses(array, looks)

    asking = search(reader, budget, rng)
    probe = next(asking)
    for _ in range(budget):
        try:
            probe = asking.send((yield probe))
        except StopIteration:
            return


def pattern_readings(
    system: System, measurements: Sequence[Measurement], plan: Plan
) -> tuple[list[Probe], Real]:
    """The probes after the beams were fixed, and the amplitude that each read."""
    kept = [each for each in measurements if each.probe.stage >= PATTERN_STAGE]
    if not kept:
        raise PlanError(
            f"method '{plan.method}' has not tried a pattern yet; finish the run, or use method 'refined'"
        )
    return [each.probe for each in kept], np.array([amplitude_of(system, each) for each in kept])


def chosen(plan: Plan, measurements: Sequence[Measurement], probe: Probe) -> Estimate:
    return Estimate(plan.method, None, (), (0, 0), len(measurements), probe=replace(probe, stage=1))


def sign_of(plan: Plan) -> int:
    return -1 if plan.objective == "null" else 1


def amplitude_of(system: System, measurement: Measurement) -> float:
    """The phase is left unused even where the bench gives one."""
    reading = measurement.observation[0]
    return float(abs(reading)) if system.coherent else math.sqrt(max(reading.real, 0))


def _sweep_uses(array: Array, looks: int | None = None) -> int:
    cells = tiling(array, looks)
    coarse = len(cells) if len(cells) > 1 else 0
    return _BEAM_PATTERNS * (coarse + narrowing_looks(array, cells[0], looks))


def _swept(reader: Reader, side: str, array: Array, looks: int, patterns: Complex) -> Asking[Reader]:
    """Turn one end to where most can be had: what it hears now, and what `N` elements in step would add."""
    system = reader.system

    def turned(cell: Cell) -> Reader:
        if side == "tx":
            return replace(reader, tx=realise_precoder(system, cell.beam(array)))
        return replace(reader, rx=realise_combiner(system, cell.beam(array)))

    def score(cell: Cell) -> Asking[float]:
        aimed = turned(cell)
        amplitudes = np.array(
            (yield from each_read([aimed.amplitude(each, BEAM_STAGE) for each in patterns]))
        )
        return float(amplitudes.mean() + math.sqrt(system.irs.size) * amplitudes.std())

    cells = tiling(array, looks)
    scores = (yield from each_read([score(cell) for cell in cells])) if len(cells) > 1 else [0.0]
    return turned((yield from narrowed(array, cells[int(np.argmax(scores))], score, looks)))
