"""One trial: a scene, one training on it, and each estimator that reads that training."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators import (
    Channel,
    Estimate,
    Measurement,
    Path,
    Plan,
    Probe,
    System,
    design_beams,
    estimate_channel,
    find_method,
    resolve_plan,
    run_training,
    train,
)
from estimators.bounds import cramer_rao_bound
from estimators.checks import nmse_against
from sims.scene import Fields, Scene, random_scene
from sims.studies.accuracy import path_errors
from sims.studies.choices import Budget, Method, Scenes
from sims.studies.direct import answer_from, grid_of, true_channel, true_paths
from sims.studies.readout import Readout, switched_power, within_reach

_FLOOR = 1e-40  # keeps an exact result finite in dB
_SIZED_BY_STAGES = ("paper", "refined", "anm", "ls", "trice")  # the others get the total of two stages


@dataclass(frozen=True)
class Sounding:
    """What decides a trial's measurements. Methods for which it is equal share them."""

    method: Method
    budget: Budget
    pnr: float
    readout: Readout = field(default_factory=Readout)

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
        if method.name not in _SIZED_BY_STAGES and plan.uses is None and plan.stage2_patterns is not None:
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
    system, sounding = trial.system, trial.sounding
    scene_rng, pilot_rng, noise_rng, echo_rng = np.random.default_rng([trial.number, trial.seed]).spawn(4)
    scene = trial.scene if isinstance(trial.scene, Scene) else _draw(trial.scene, system, scene_rng)
    fields = scene.fields(grid_of(system.tx), grid_of(system.rx), grid_of(system.irs))
    fields = sounding.readout.with_echo(system, fields, echo_rng)
    noise_var = sounding.noise_var * (
        switched_power(system, fields) if sounding.readout.relative_noise else 1
    )
    plan = sounding.plan(system, path_counts(scene), seed=int(pilot_rng.integers(2**31)))
    plan = plan if plan.noise_var is None else replace(plan, noise_var=noise_var)
    measurements = _measured(trial, plan, fields, noise_var, noise_rng)
    training_seconds = time.process_time() - started

    channel, paths = true_channel(fields), true_paths(scene, system)
    best_power, outcomes = design_beams(system, channel).power, []
    for method, points in trial.readers:
        started = time.process_time()
        estimate = estimate_channel(system, measurements, plan, method.name)
        seconds, training_seconds = (time.process_time() - started + training_seconds) / len(points), 0.0
        squares = _squared_errors(system, estimate, channel, paths)
        squares["loss"] = _loss(system, estimate, channel, best_power)
        errors = {name: 10 * math.log10(max(value, _FLOOR)) for name, value in squares.items()}
        if method.bound:
            probes = [measurement.probe for measurement in measurements]
            errors["bound"] = float(
                cramer_rao_bound(system, paths, path_counts(scene), probes, noise_var).nmse_db
            )
        outcomes += [
            Outcome(method.title, point, trial.number, len(measurements), estimate.verdict, errors, seconds)
            for point in points
        ]
    return outcomes


def path_counts(scene: Scene) -> tuple[int, int]:
    return len(scene.hop("tx-irs")), len(scene.hop("irs-rx"))


def _draw(scenes: Scenes, system: System, rng: np.random.Generator) -> Scene:
    first, second = scenes.paths or rng.choice(scenes.path_choices or (), 2).tolist()
    return random_scene((first, second), grid_of(system.tx), grid_of(system.rx), grid_of(system.irs), rng)


def _measured(
    trial: Trial, plan: Plan, fields: Fields, noise_var: float, rng: np.random.Generator
) -> list[Measurement]:
    system, is_users = trial.system, bool(find_method(plan.method).user_code)
    link = answer_from(fields, noise_var, rng)
    detect = trial.sounding.readout.detector(system, plan.uses or 0, rng.spawn(1)[0])

    def answer(probe: Probe) -> Measurement:
        return detect(link(within_reach(system, probe) if is_users else probe))

    return run_training(train(system, plan), answer)


def _squared_errors(
    system: System, estimate: Estimate, truth: Channel, paths: Sequence[Path]
) -> dict[str, float]:
    """A search has none. Powers leave the paths' phases open, and perhaps their signs."""
    if estimate.channel is None:
        return {}
    of_paths = {} if estimate.ambiguities else path_errors(system, paths, estimate.paths)
    return {"nmse": nmse_against(estimate, truth)} | of_paths


def _loss(system: System, estimate: Estimate, truth: Channel, best_power: float) -> float:
    """The power of the design for the true channel, over what the estimate's own design gets from it."""
    probe = estimate.probe if estimate.channel is None else design_beams(system, estimate.channel).probe
    assert probe is not None
    probe = within_reach(system, probe)
    power = abs(truth.predict(probe)[0]) ** 2 / np.sum(np.abs(probe.combiner[:, 0]) ** 2)
    return max(best_power / max(float(power), _FLOOR), 1.0)
