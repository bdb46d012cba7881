"""The two-stage training that `paper` and `refined` share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.paper.features import Features, Indices, draw_features, draw_samples
from estimators.paper.outer import OuterAngles, estimate_outer_angles
from estimators.paper.patterns import two_level
from estimators.paper.sizes import pattern_count, resolve_two_stage, sample_cost
from estimators.paper.subarray import choose_subarray, is_differenced, subarray_reflections
from estimators.plan import Plan
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.system import System


def two_stage_training(system: System, plan: Plan) -> Training:
    """Sample the effective channel under one pattern, then sweep a subarray behind the beams found."""
    plan = resolve_two_stage(system, plan)
    rng = training_generator(plan)
    stage1: list[Measurement] = []
    for probe in _stage1_probes(system, plan, rng):
        stage1.append((yield probe))

    beams = steered_beams(system, estimate_outer_angles(system, stage1, plan))
    patterns = pattern_count(plan, len(beams) * (2 if is_differenced(system) else 1))
    subarray = choose_subarray(system, patterns, plan.l_shape)
    for reflection in subarray_reflections(system, subarray, patterns, rng):
        for tx, rx in beams:
            yield Probe(tx, rx, reflection, stage=2)


def sampling_mask(system: System, plan: Plan) -> NDArray[np.bool_]:
    """The entries of the `(M, K)` transformed channel that Stage 1 samples."""
    return sampling_order(system, plan) > 0


def sampling_order(system: System, plan: Plan) -> NDArray[np.int64]:
    """For each of those entries, the channel uses after which it is known; zero for the others."""
    plan = resolve_two_stage(system, plan)
    order = np.zeros((system.rx.size, system.tx.size), dtype=np.int64)
    samples = _draw_stage1(system, plan, training_generator(plan))[1]
    for count, (column, rows) in reversed(list(enumerate(samples, 1))):
        order[rows % len(order), column] = count * sample_cost(system)
    return order


def training_generator(plan: Plan) -> np.random.Generator:
    """A stream of its own, so that a scene drawn from the same seed is independent of the training."""
    return np.random.default_rng([plan.seed, 2209_07642])


def steered_beams(system: System, outer: OuterAngles) -> list[tuple[Weights, Weights]]:
    """A use for each departure and each group of arrivals that the RX chains can take at once."""
    arrivals = system.rx.response(outer.arrivals)
    groups = np.array_split(arrivals, -(-arrivals.shape[1] // system.rx_chains), axis=1)
    combiners = [realise_combiner(system, group) for group in groups]
    precoders = [realise_precoder(system, beam) for beam in system.tx.response(outer.departures).T]
    return [(tx, rx) for tx in precoders for rx in combiners]


def _draw_stage1(
    system: System, plan: Plan, rng: np.random.Generator
) -> tuple[Features, list[tuple[int, Indices]]]:
    features = draw_features(system, rng)
    return features, draw_samples(features, (plan.stage1_uses or 0) // sample_cost(system), rng)


def _stage1_probes(system: System, plan: Plan, rng: np.random.Generator) -> Iterator[Probe]:
    features, samples = _draw_stage1(system, plan, rng)
    reflections = _stage1_reflections(system, rng)
    for column, rows in samples:
        combiner = features.combiner(rows)
        for reflection in reflections:
            yield Probe(features.precoders[column], combiner, reflection, stage=1)


def _stage1_reflections(system: System, rng: np.random.Generator) -> Complex:
    """One random pattern; with a static path, its opposite too, so that their difference is free of it."""
    if system.static_path and system.states is not None:
        signs = rng.choice([-1.0, 1.0], system.irs.size)
        return two_level(system, np.array([signs, -signs]))
    pattern = system.random_reflections(1, rng)
    return np.vstack([pattern, -pattern]) if system.static_path else pattern
