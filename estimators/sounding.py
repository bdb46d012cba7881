"""The way from a plan to an estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Complex
from estimators.estimate import Estimate
from estimators.methods import METHODS as METHODS
from estimators.methods import Method, find_method, known_methods
from estimators.plan import MOST_USES, Objective, Plan, PlanError
from estimators.probes import Measurement, Probe, Training, as_powers
from estimators.system import System

_MOST_BYTES = 4e9  # that a sounding may need: half of an ordinary laptop's memory
_BYTES_PER_WEIGHT = 96  # six complex copies, as `ls` was measured to hold; the others hold two to five
_BYTES_PER_USE = 2_000  # the objects of one measurement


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
    objective: Objective = "power",
) -> Estimate:
    """Train through `measure`, and estimate the cascaded channel. The keywords are those of `Plan`.

    `measure(precoder, combiner, reflection)` is called once for each channel use, with shapes `(K,)`,
    `(M, q)` and `(N,)`, and returns the `q` observations: complex, or linear powers where the system is
    not coherent. A plan that cannot work raises `PlanError` before the first call.

    The weights must be applied even to single antennas, where they are phases that change from use to use.
    If your hardware has none, multiply its complex reading by `combiner.conj().T @ precoder`.

    A `measure` that has a method `answer(probe)`, as an open bench's has, is asked through that. It
    returns a `Measurement`, which also tells what was really applied and how much noise there was.
    """
    asked = Plan(
        method, paths, uses, stage1_uses, stage2_patterns, l_shape, smoothing, target_nmse_db, noise_var, seed
    )
    plan = resolve_plan(system, replace(asked, objective=objective))

    def answer(probe: Probe) -> Measurement:
        # Copies, since probes share their arrays and `measure` is anyone's code.
        returned = measure(probe.precoder.copy(), probe.combiner.copy(), probe.reflection.copy())
        return Measurement(probe, _checked_observation(returned, probe.combiner.shape[1], system.coherent))

    measurements = run_training(train(system, plan), getattr(measure, "answer", answer))
    return estimate_channel(system, measurements, plan)


def resolve_plan(system: System, plan: Plan, *, recorded: bool = False) -> Plan:
    """Check a plan against a system, and fill in its defaults and the most `uses` it will ask for.

    Where it is `recorded`, as on a bench, each probe takes memory of its own.
    """
    method, plan = find_method(plan.method, system), plan.checked()
    if plan.target_nmse_db is not None and plan.method != "adaptive":
        raise PlanError(f"method '{plan.method}' cannot stop at target_nmse_db; use method 'adaptive'")
    resolved = replace(method.resolver(system, plan), objective=plan.objective)
    if (resolved.uses or 0) > MOST_USES:
        raise PlanError(
            f"method '{plan.method}' would take {resolved.uses} uses here, and the limit is {MOST_USES}; "
            "use a smaller plan or another method"
        )
    uses = resolved.uses or 0
    needed = uses * _bytes_per_use(system)
    if plan.method == "ls" and not recorded:  # its probes share one block of beams, and each pattern
        patterns = uses * system.rx_chains / (system.tx.size * system.rx.size)
        needed = uses * _BYTES_PER_USE + int(patterns * _bytes_per_use(system))
    if needed > _MOST_BYTES:
        raise PlanError(
            f"method '{plan.method}' would take {uses} uses of {system.irs.size} elements here, which need "
            f"about {needed / 1e9:.1f} GB of memory, and the limit is {_MOST_BYTES / 1e9:.0f} GB; "
            f"{_smaller_plan(system, plan, method)}"
        )
    return resolved


def most_uses(system: System) -> int:
    """The most channel uses of this system whose probes, and an estimate from them, fit in memory."""
    return min(int(_MOST_BYTES / _bytes_per_use(system)), MOST_USES)


def train(system: System, plan: Plan) -> Training:
    """The plan's training. Its probes depend only on the seed and the measurements it is sent."""
    plan = resolve_plan(system, plan)
    return find_method(plan.method, system).training(system, plan)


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
    chosen, trained = find_method(name, system), known_methods().get(plan.method)
    if not chosen.takes_any_probes and (trained is None or chosen.training != trained.training):
        raise PlanError(
            f"method '{name}' needs its own training, and these measurements are from '{plan.method}'; "
            "method 'refined' takes any"
        )
    if not measurements:
        raise PlanError("there are no measurements to estimate from")
    if not np.isfinite(np.concatenate([each.observation for each in measurements])).all():
        raise ValueError("an observation is NaN or infinite; measure it again or leave it out")
    estimate = chosen.estimator(system, measurements, replace(plan.checked(), method=name))
    return replace(estimate, method=name) if chosen.user_code else estimate


def _bytes_per_use(system: System) -> int:
    weights = system.irs.size + system.tx.size + system.rx.size * system.rx_chains
    return _BYTES_PER_WEIGHT * weights + _BYTES_PER_USE


def _smaller_plan(system: System, plan: Plan, method: Method) -> str:
    most = most_uses(system)
    try:
        method.resolver(system, replace(plan, uses=most, stage1_uses=None, stage2_patterns=None))
    except PlanError:
        return "use method 'adaptive', which needs far fewer uses"
    return f"give uses={most} or fewer"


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
