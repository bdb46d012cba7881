"""Sound the channel: train, estimate, check on fresh probes, then measure the designed pattern."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from estimators import Channel, Measurement, Plan, Probe, run_training, train
from estimators.checks import aimed_probes, comparison_probes, fresh_probes, validate
from testbed.engine.open_bench import OpenBench
from testbed.engine.recorder import OPENING_REFERENCES
from testbed.results.analysis import Analysis, estimated
from testbed.signals.records import Kind

_FRESH_PROBES = 24
_MOST_ROUNDS = 8  # of fresh probes, while noise hides the estimate's error
_FLOOR_DB = -20.0  # their noise over their switched signal, under which one round is enough
_RANDOM_PATTERNS = 24
_DESIGNED_REPEATS = 2


def sound(bench: OpenBench, plan: Plan) -> Analysis:
    """The surface is left on the designed pattern."""
    first, rng = bench.rows, np.random.default_rng([plan.seed, 3])

    bench.step("training", plan.uses)
    run_training(train(bench.system, plan), partial(bench.measure, Kind.TRAINING))
    trained = bench.analysis(first).under(plan)

    bench.step("estimating")
    trained = estimated(trained)
    estimate = trained.estimate
    assert estimate is not None

    if estimate.channel is not None:  # a search gives only a pattern
        _measure_fresh(bench, estimate.channel, rng)
    if trained.design:
        _measure_gain(bench, estimate.channel, trained.design, rng)

    checked = replace(bench.analysis(first).under(plan), estimate=estimate, rivals=trained.rivals)
    if checked.pattern is not None:
        bench.show(checked.pattern)
    return checked


def rows_needed(plan: Plan, worst_case: bool) -> int:
    """The rows of a whole run, references included: at most, or as is usual."""
    rounds, every = (_MOST_ROUNDS, 1) if worst_case else (1, 8)
    probes = (plan.uses or 0) + _FRESH_PROBES * rounds + _RANDOM_PATTERNS + _DESIGNED_REPEATS
    return probes + probes // every + 4 * OPENING_REFERENCES


def _measure_fresh(bench: OpenBench, channel: Channel, rng: np.random.Generator) -> None:
    """Random beams test the whole channel. Where noise hides the result, aim them, and then repeat them."""
    system = bench.system
    probes = fresh = fresh_probes(system, _FRESH_PROBES, rng)
    measurements: list[Measurement] = []
    for round_ in range(_MOST_ROUNDS):
        bench.step("validating", len(probes))
        measurements += [bench.measure(Kind.VALIDATION, probe) for probe in probes]
        floor_db = validate(channel, measurements, coherent=system.coherent).floor_db
        if floor_db is None or floor_db < _FLOOR_DB:
            break
        if round_ < 2 and system.tx.size * system.rx.size > 1:
            probes = aimed_probes(system, channel, fresh, both_ends=round_ == 1)


def _measure_gain(
    bench: OpenBench, channel: Channel | None, designed: Probe, rng: np.random.Generator
) -> None:
    """The designed pattern, and random ones under the same beams."""
    bench.step("beamforming", _RANDOM_PATTERNS + _DESIGNED_REPEATS)
    if channel is None:
        random = bench.system.random_reflections(_RANDOM_PATTERNS, rng)
        probes = [replace(designed, reflection=reflection) for reflection in random]
    else:
        probes = comparison_probes(bench.system, channel, designed, _RANDOM_PATTERNS, rng)
    for probe in probes:
        bench.measure(Kind.RANDOM, probe)
    for _ in range(_DESIGNED_REPEATS):
        bench.measure(Kind.DESIGNED, designed)
