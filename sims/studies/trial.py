"""One trial: a scene, one training on it, and each estimator that reads that training."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators import Measurement, Plan, System, estimate_channel, resolve_plan, run_training, train
from estimators.bounds import cramer_rao_bound
from sims.scene import Scene, random_scene
from sims.studies.accuracy import path_errors
from sims.studies.choices import Budget, Method, Scenes
from sims.studies.direct import answer_from, grid_of, true_channel, true_paths

_FLOOR = 1e-40  # keeps an exact result finite in dB


@dataclass(frozen=True)
class Sounding:
    """What decides a trial's measurements. Methods for which it is equal share them."""

    method: Method
    budget: Budget
    pnr: float

    def plan(self, system: System, true_counts: tuple[int, int], seed: int) -> Plan:
        method = self.method
        paths = (
            true_counts if method.paths == "known" else None if method.paths == "unknown" else method.paths
        )
        plan = Plan(
            method=method.name,
            paths=paths,
            smoothing=method.smoothing,
            noise_var=self.noise_var if method.noise == "known" else None,
            seed=seed,
            **self.budget.model_dump(),
        )
        if method.name == "adaptive" and plan.uses is None and plan.stage2_patterns is not None:
            uses = resolve_plan(system, replace(plan, method="refined")).uses
            plan = replace(plan, uses=uses, stage1_uses=None, stage2_patterns=None)
        return resolve_plan(system, plan)

    @property
    def noise_var(self) -> float:
        return float(10 ** (-self.pnr / 10))


@dataclass(frozen=True)
class Trial:
    """Its `number` and the study's `seed` decide all that is random, so every curve sees the same scenes.

    `readers` pairs each method that estimates from the sounding with the points at which it applies.
    """

    system: System
    scene: Scene | Scenes
    sounding: Sounding
    readers: tuple[tuple[Method, tuple[float, ...]], ...]
    seed: int
    number: int


@dataclass(frozen=True)
class Outcome:
    """One method's result in one trial. `errors` holds ratios and mean squares, in dB."""

    method: str
    point: float
    trial: int
    channel_uses: int
    verdict: str
    errors: dict[str, float]
    cpu_seconds: float = field(compare=False)


def run_trial(trial: Trial) -> list[Outcome]:
    started = time.process_time()
    system = trial.system
    scene_rng, pilot_rng, noise_rng = np.random.default_rng([trial.number, trial.seed]).spawn(3)
    scene = trial.scene if isinstance(trial.scene, Scene) else _draw(trial.scene, system, scene_rng)
    fields = scene.fields(grid_of(system.tx), grid_of(system.rx), grid_of(system.irs))
    channel, paths = true_channel(fields), true_paths(scene, system)
    plan = trial.sounding.plan(system, path_counts(scene), seed=int(pilot_rng.integers(2**31)))
    measurements = run_training(train(system, plan), answer_from(fields, trial.sounding.noise_var, noise_rng))

    outcomes = []
    for method, points in trial.readers:
        estimate = estimate_channel(system, measurements, plan, method.name)
        squares = {"nmse": estimate.channel.nmse(channel)} | path_errors(system, paths, estimate.paths)
        errors = {name: 10 * math.log10(max(value, _FLOOR)) for name, value in squares.items()}
        if method.bound:
            errors["bound"] = _bound_db(trial, scene, measurements)
        seconds = (time.process_time() - started) / len(points)
        outcomes += [
            Outcome(method.title, point, trial.number, len(measurements), estimate.verdict, errors, seconds)
            for point in points
        ]
        started = time.process_time()
    return outcomes


def path_counts(scene: Scene) -> tuple[int, int]:
    return len(scene.hop("tx-irs")), len(scene.hop("irs-rx"))


def _draw(scenes: Scenes, system: System, rng: np.random.Generator) -> Scene:
    first, second = scenes.paths or rng.choice(scenes.path_choices or (), 2).tolist()
    return random_scene((first, second), grid_of(system.tx), grid_of(system.rx), grid_of(system.irs), rng)


def _bound_db(trial: Trial, scene: Scene, measurements: Sequence[Measurement]) -> float:
    paths, probes = true_paths(scene, trial.system), [measurement.probe for measurement in measurements]
    bound = cramer_rao_bound(trial.system, paths, path_counts(scene), probes, trial.sounding.noise_var)
    return float(bound.nmse_db)
