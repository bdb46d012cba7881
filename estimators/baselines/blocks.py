"""Trainings that repeat one block of beams, `Y = Wᴴ H P`, under each pattern."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex
from estimators.estimate import Estimate, Path
from estimators.paper.algorithm import path_channel
from estimators.paper.features import draw_features
from estimators.paper.observations import noise_level
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.system import System


@dataclass(frozen=True, eq=False)
class Blocks:
    """`values[d] = combinersᴴ · G diag(reflections[d]) F · precoders + noise`, all as realised."""

    precoders: Complex
    combiners: Complex
    reflections: Complex
    values: Complex

    @classmethod
    def read(cls, measurements: Sequence[Measurement], precoders: int, groups: int) -> Blocks:
        """From the measurements of `sweep`, with `groups` uses for each of `precoders`."""
        combiners = np.hstack([each.probe.combiner for each in measurements[:groups]])
        values = np.concatenate([each.observation for each in measurements])
        return cls(
            np.column_stack([each.probe.precoder for each in measurements[: precoders * groups : groups]]),
            combiners,
            np.array([each.probe.reflection for each in measurements[:: precoders * groups]]),
            values.reshape(-1, precoders, combiners.shape[1]).swapaxes(1, 2),
        )


def feature_beams(
    system: System, precoders: int, groups: int, rng: np.random.Generator
) -> list[tuple[Weights, Weights]]:
    """Beams from the same unitary features as the paper's Stage 1; a group is a beam on every RX chain."""
    features = draw_features(system, rng)
    columns = np.array([np.resize(own, groups) for own in features.chain_columns])
    combiners = [features.combiner(together) for together in columns.T]
    return [(tx, rx) for tx in features.precoders[:precoders] for rx in combiners]


def sweep(beams: list[tuple[Weights, Weights]], reflections: Complex, stage: int = 1) -> Training:
    for reflection in reflections:
        for tx, rx in beams:
            yield Probe(tx, rx, reflection, stage)


def path_estimate(
    system: System, measurements: Sequence[Measurement], plan: Plan, paths: list[Path]
) -> Estimate:
    """The baselines do not judge their own fit, so the verdict stays "unchecked"."""
    ranked = tuple(sorted(paths, key=lambda path: -abs(path.gain)))
    noise_var = noise_level(measurements, plan.noise_var)
    counts = require_paths(system, plan)
    return Estimate(plan.method, path_channel(system, ranked), ranked, counts, len(measurements), noise_var)


def require_complete(measurements: Sequence[Measurement], plan: Plan) -> None:
    if len(measurements) != plan.uses:
        raise PlanError(
            f"method '{plan.method}' needs the {plan.uses} uses of its own training, and has "
            f"{len(measurements)}; finish the run, or use method 'refined'"
        )


def require_paths(system: System, plan: Plan) -> tuple[int, int]:
    """The path counts of a baseline that, as published, knows them and has no static path."""
    if plan.paths is None:
        raise PlanError(f"method '{plan.method}' cannot count paths: give paths=(L_F, L_G)")
    if system.static_path:
        raise PlanError(f"method '{plan.method}' assumes no static path; use 'ls', 'paper' or 'refined'")
    return plan.paths
