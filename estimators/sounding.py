"""The table of methods, and the way from a plan to an estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Complex
from estimators.estimate import Estimate
from estimators.plan import MOST_USES, Plan, PlanError
from estimators.probes import Measurement, Probe, Training, as_powers
from estimators.system import System


@dataclass(frozen=True)
class _Method:
    """A method's three functions, named within `estimators` and imported on first use."""

    resolver: str
    training: str
    estimator: str
    takes_any_probes: bool = False
    needs_phase: bool = True


_TWO_STAGE = "paper.resolve_two_stage", "paper.two_stage_training"
_METHODS = {
    "paper": _Method(*_TWO_STAGE, "paper.estimate_paper"),
    "refined": _Method(*_TWO_STAGE, "refined.estimate_refined", True, False),
    "adaptive": _Method(
        "refined.resolve_adaptive", "refined.adaptive_training", "refined.estimate_refined", True, False
    ),
    "ls": _Method("baselines.resolve_ls", "baselines.ls_training", "baselines.estimate_ls"),
    "anm": _Method("baselines.resolve_anm", "baselines.anm_training", "baselines.estimate_anm"),
    "trice": _Method("baselines.resolve_trice", "baselines.trice_training", "baselines.estimate_trice"),
}
METHODS = tuple(_METHODS)


def sound_channel(
    measure: Callable[[Complex, Complex, Complex], ArrayLike],
    system: System,
    method: str = "refined",
    *,
    paths: tuple[int, int] | None = None,
    uses: int | None = None,
    stage1_uses: int | None = None,
    stage2_patterns: int | None = None,
    l_shape: tuple[int, int] | None = None,
    smoothing: bool = True,
    target_nmse_db: float | None = None,
    noise_var: float | None = None,
    seed: int = 0,
) -> Estimate:
    """Train through `measure`, and estimate the cascaded channel. The keywords are those of `Plan`.

    `measure(precoder, combiner, reflection)` is called once for each channel use, with shapes `(K,)`,
    `(M, q)` and `(N,)`, and returns the `q` observations: complex, or linear powers where the system is
    not coherent. A plan that cannot work raises `PlanError` before the first call.
    """
    asked = Plan(
        method, paths, uses, stage1_uses, stage2_patterns, l_shape, smoothing, target_nmse_db, noise_var, seed
    )
    plan = resolve_plan(system, asked)

    def answer(probe: Probe) -> Measurement:
        # Copies, since probes share their arrays and `measure` is anyone's code.
        returned = measure(probe.precoder.copy(), probe.combiner.copy(), probe.reflection.copy())
        return Measurement(probe, _checked_observation(returned, probe.combiner.shape[1], system.coherent))

    return estimate_channel(system, run_training(train(system, plan), answer), plan)


def resolve_plan(system: System, plan: Plan) -> Plan:
    """Check a plan against a system, and fill in its defaults and the most `uses` it will ask for."""
    method, plan = _lookup(plan.method, system), plan.checked()
    if plan.target_nmse_db is not None and plan.method != "adaptive":
        raise PlanError(f"method '{plan.method}' cannot stop at target_nmse_db; use method 'adaptive'")
    resolved: Plan = _load(method.resolver)(system, plan)
    if (resolved.uses or 0) > MOST_USES:
        raise PlanError(
            f"method '{plan.method}' would take {resolved.uses} uses here, and the limit is {MOST_USES}; "
            "use a smaller plan or another method"
        )
    return resolved


def train(system: System, plan: Plan) -> Training:
    """The plan's training. Its probes depend only on the seed and the measurements it is sent."""
    plan = resolve_plan(system, plan)
    training: Training = _load(_lookup(plan.method, system).training)(system, plan)
    return training


def run_training(training: Training, answer: Callable[[Probe], Measurement]) -> list[Measurement]:
    """Answer each probe of a training until it ends."""
    measurements: list[Measurement] = []
    probe = next(training, None)
    while probe is not None:
        measurements.append(answer(probe))
        try:
            probe = training.send(measurements[-1])
        except StopIteration:
            break
    return measurements


def estimate_channel(
    system: System, measurements: Sequence[Measurement], plan: Plan, method: str | None = None
) -> Estimate:
    """Estimate from the measurements of `plan`'s training, with its own estimator or that of `method`."""
    name = plan.method if method is None else method
    chosen, trained = _lookup(name, system), _method(plan.method)
    if not chosen.takes_any_probes and chosen.training != trained.training:
        raise PlanError(
            f"method '{name}' needs its own training, and these measurements are from '{plan.method}'; "
            "method 'refined' takes any"
        )
    if not measurements:
        raise PlanError("there are no measurements to estimate from")
    if not np.isfinite(np.concatenate([each.observation for each in measurements])).all():
        raise ValueError("an observation is NaN or infinite; measure it again or leave it out")
    estimate: Estimate = _load(chosen.estimator)(system, measurements, replace(plan.checked(), method=name))
    return estimate


def _lookup(name: str, system: System) -> _Method:
    method = _method(name)
    if system.coherent:
        return method
    if method.needs_phase:
        able = ", ".join(each for each in METHODS if not _METHODS[each].needs_phase)
        raise PlanError(
            f"method '{name}' needs the phase of each observation, and this system measures power alone; "
            f"choose from {able}"
        )
    # The two stages take differences of complex observations, which powers do not have.
    return _METHODS["adaptive"] if name == "refined" else method


def _method(name: str) -> _Method:
    if name not in METHODS:
        raise PlanError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return _METHODS[name]


def _load(name: str) -> Any:
    package, function = name.split(".")
    return getattr(import_module(f"estimators.{package}"), function)


def _checked_observation(returned: ArrayLike, beams: int, coherent: bool) -> Complex:
    kind = "complex numbers" if coherent else "linear powers"
    wanted = f"measure must return {beams} {kind}, one for each column of the combiner"
    try:
        observation = np.array(returned, dtype=np.complex128)
    except (TypeError, ValueError):
        observation = None
    if observation is None or returned is None:
        raise ValueError(f"{wanted}, not {type(returned).__name__}")
    if observation.size != beams or observation.squeeze().ndim > 1:
        raise ValueError(f"{wanted}, not shape {observation.shape}")
    if not np.isfinite(observation).all():
        raise ValueError("measure returned NaN or infinity; check the receiver and its scaling")
    if not coherent:
        as_powers(observation)
    return observation.reshape(beams)
