"""The order of a run: train, estimate, check on fresh probes, then measure the designed pattern."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from calibration.tables import Calibration
from estimators import Channel, Measurement, Plan, System, design_beams, run_training, train
from estimators.checks import aimed_probes, comparison_probes, fresh_probes, validate
from testbed.analysis import Analysis, aligned, estimated
from testbed.capture.schema import Header, Kind
from testbed.events import Observer, Step
from testbed.frontend import Frontend
from testbed.recorder import OPENING_REFERENCES, Recorder

_FRESH_PROBES = 24
_MOST_ROUNDS = 8  # of fresh probes, while noise hides the estimate's error
_FLOOR_DB = -20.0
_RANDOM_PATTERNS = 24
_DESIGNED_REPEATS = 2


def sequence(
    recorder: Recorder,
    header: Header,
    frontend: Frontend,
    calibration: Calibration | None,
    observer: Observer,
) -> Analysis:
    system, plan = frontend.system, header.plan
    rng = np.random.default_rng([plan.seed, 3])

    observer(Step("training", plan.uses))
    run_training(train(system, plan), partial(recorder.measure, Kind.TRAINING))
    recorder.close_block()

    observer(Step("estimating"))
    analysis = estimated(aligned(header, frontend, recorder.records, calibration))
    assert analysis.estimate is not None
    channel = analysis.estimate.channel

    _measure_fresh(recorder, system, channel, rng, observer)
    if analysis.estimate.verdict != "no signal":
        designed = design_beams(system, channel).probe
        observer(Step("beamforming", _RANDOM_PATTERNS + _DESIGNED_REPEATS))
        for probe in comparison_probes(system, channel, designed, _RANDOM_PATTERNS, rng):
            recorder.measure(Kind.RANDOM, probe)
        for _ in range(_DESIGNED_REPEATS):
            recorder.measure(Kind.DESIGNED, designed)
    recorder.close_block()

    checked = aligned(header, frontend, recorder.records, calibration)
    return replace(checked, estimate=analysis.estimate, rivals=analysis.rivals)


def rows_needed(plan: Plan, worst_case: bool) -> int:
    """The rows of a whole run, references included: at most, or as is usual."""
    rounds, every = (_MOST_ROUNDS, 1) if worst_case else (1, 8)
    probes = (plan.uses or 0) + _FRESH_PROBES * rounds + _RANDOM_PATTERNS + _DESIGNED_REPEATS
    return probes + probes // every + 4 * OPENING_REFERENCES


def _measure_fresh(
    recorder: Recorder, system: System, channel: Channel, rng: np.random.Generator, observer: Observer
) -> None:
    """Random beams test the whole channel. Where noise hides the result, aim them, and then repeat them."""
    probes = fresh = fresh_probes(system, _FRESH_PROBES, rng)
    measurements: list[Measurement] = []
    for round_ in range(_MOST_ROUNDS):
        observer(Step("validating", len(probes)))
        measurements += [recorder.measure(Kind.VALIDATION, probe) for probe in probes]
        floor_db = validate(channel, measurements).floor_db
        if floor_db is None or floor_db < _FLOOR_DB:
            break
        if round_ < 2 and system.tx.size * system.rx.size > 1:
            probes = aimed_probes(system, channel, fresh, both_ends=round_ == 1)
