"""The one table of methods: the built-in ones, and those that users register."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

from estimators import guards
from estimators.channel import Channel
from estimators.estimate import Estimate
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training
from estimators.system import System

METHOD_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,39}")  # it becomes part of file names


@dataclass(frozen=True)
class Method:
    """A method's three functions, and what callers must know of it.

    A search `gives_channel` false. With `own_budget`, the sizes that a bench or a study sets for the usual
    trainings do not suit it. `user_code` holds the functions that a user registered.
    """

    purpose: str
    resolver: Callable[[System, Plan], Plan]
    training: Callable[[System, Plan], Training]
    estimator: Callable[[System, Sequence[Measurement], Plan], Estimate]
    takes_any_probes: bool = False
    needs_phase: bool = True
    gives_channel: bool = True
    own_budget: bool = False
    user_code: tuple[Callable[..., Any], ...] = ()


@dataclass(frozen=True)
class _Lazy:
    """A function of a package within `estimators`, imported on first use."""

    package: str
    name: str

    def __call__(self, *arguments: Any) -> Any:
        return getattr(import_module(f"estimators.{self.package}"), self.name)(*arguments)


def _rival(package: str, name: str, purpose: str, **traits: Any) -> Method:
    resolver, training, estimator = f"resolve_{name}", f"{name}_training", f"estimate_{name}"
    return Method(
        purpose, _Lazy(package, resolver), _Lazy(package, training), _Lazy(package, estimator), **traits
    )


_TWO_STAGE = _Lazy("paper", "resolve_two_stage"), _Lazy("paper", "two_stage_training")
_ADAPTIVE = _Lazy("refined", "resolve_adaptive"), _Lazy("refined", "adaptive_training")
_REFINED = _Lazy("refined", "estimate_refined")
_search = partial(_rival, "searches", needs_phase=False, gives_channel=False, own_budget=True)
_TABLE = {
    "paper": Method("as published", *_TWO_STAGE, _Lazy("paper", "estimate_paper")),
    "refined": Method("two stages, best fit", *_TWO_STAGE, _REFINED, True, False),
    "adaptive": Method("aims its probes", *_ADAPTIVE, _REFINED, True, False),
    "ls": _rival("baselines", "ls", "least squares", own_budget=True),
    "anm": _rival("baselines", "anm", "atomic norm"),
    "trice": _rival("baselines", "trice", "grid search"),
    "greedy": _search("greedy", "flip and keep"),
    "codebook": _search("codebook", "sweep beams"),
    "vote": _search("vote", "conditional means"),
}
METHODS = tuple(_TABLE)


def known_methods() -> dict[str, Method]:
    """By name: the built-in `METHODS`, then those that are registered."""
    return dict(_TABLE)


def find_method(name: str, system: System | None = None) -> Method:
    """The method of this name, as it runs on `system`. Raises `PlanError` if there is none."""
    if not isinstance(name, str) or name not in _TABLE:
        raise PlanError(f"unknown method {name!r}; choose from {', '.join(_TABLE)}")
    if system is None or system.coherent:
        return _TABLE[name]
    if _TABLE[name].needs_phase:
        able = ", ".join(each for each, method in _TABLE.items() if not method.needs_phase)
        raise PlanError(
            f"method '{name}' needs the phase of each observation, and this system measures power alone; "
            f"choose from {able}"
        )
    # The two stages take differences of complex observations, which powers do not have.
    return _TABLE["adaptive" if name == "refined" else name]


def register_method(
    name: str,
    training: Callable[[System, Plan], Iterable[Probe]] | str = "adaptive",
    estimator: Callable[[System, Sequence[Measurement], Plan], Channel | Estimate | Probe] | str = "refined",
    *,
    uses: int | Callable[[System], int] | None = None,
    needs_phase: bool | None = None,
    gives_channel: bool = True,
) -> None:
    """Add a method of your own, or replace one that you added. Either part may name a built-in method's.

    `training(system, plan)` yields probes, and is sent each one's `Measurement`. It is stopped after
    `plan.uses`. Where no budget is given, that is `uses`, or else what `adaptive` would take.

    `estimator(system, measurements, plan)` returns a `Channel` or an `Estimate`. A search, which is
    registered with `gives_channel=False`, returns the `Probe` that it chose. Your own estimator is taken
    to need complex observations, unless `needs_phase` is false.
    """
    if not isinstance(name, str) or not METHOD_NAME.fullmatch(name):
        raise ValueError(f"a method's name is 1 to 40 lower-case letters, digits, - and _, not {name!r}")
    if name in METHODS:
        raise ValueError(f"method '{name}' is built in; give yours another name")
    for role, part in ("training", training), ("estimator", estimator):
        if not callable(part) and not (isinstance(part, str) and part in METHODS):
            raise ValueError(f"method '{name}': its {role} must be a function or a built-in method's name")
    if isinstance(training, str) and isinstance(estimator, str):
        raise ValueError(f"method '{name}' needs a training or an estimator of its own")
    if isinstance(estimator, str) and not _TABLE[estimator].takes_any_probes:
        raise ValueError(f"method '{name}': '{estimator}' needs its own training, and 'refined' takes any")

    if isinstance(training, str):
        method = replace(_TABLE[training], resolver=partial(_resolve_as, training, uses))
        method = replace(method, needs_phase=method.needs_phase or training == "refined")
    else:
        guarded = partial(guards.guarded_training, name, training)
        method = replace(_TABLE["adaptive"], resolver=partial(_resolve_own, uses), training=guarded)
    if not isinstance(estimator, str):
        method = replace(method, estimator=partial(guards.guarded_estimate, name, estimator, gives_channel))
    own_estimator = callable(estimator)
    _TABLE[name] = replace(
        method,
        purpose="your own",
        takes_any_probes=own_estimator,
        needs_phase=method.needs_phase or (own_estimator if needs_phase is None else needs_phase),
        gives_channel=gives_channel or not own_estimator,
        own_budget=method.own_budget or uses is not None,
        user_code=tuple(part for part in (training, estimator, uses) if callable(part)),
    )


def adopt_methods(methods: Mapping[str, Method]) -> None:
    """Take over what another process registered."""
    _TABLE.update(methods)


def _resolve_as(lender: str, uses: int | Callable[[System], int] | None, system: System, plan: Plan) -> Plan:
    borrowed = replace(_with_budget(uses, system, plan), method=lender)
    return replace(_TABLE[lender].resolver(system, borrowed), method=plan.method)


def _resolve_own(uses: int | Callable[[System], int] | None, system: System, plan: Plan) -> Plan:
    budget = _with_budget(uses, system, plan).uses
    if budget is None:
        budget = _resolve_as("adaptive", None, system, plan).uses
    if not budget:
        raise PlanError(f"uses=0 is too few for method '{plan.method}': use at least 1")
    return replace(plan, uses=budget, stage1_uses=None, stage2_patterns=None, l_shape=None)


def _with_budget(uses: int | Callable[[System], int] | None, system: System, plan: Plan) -> Plan:
    if plan.uses is not None or uses is None:
        return plan
    with guards.blamed(plan.method, "default budget"):
        return replace(plan, uses=uses(system) if callable(uses) else uses).checked()
