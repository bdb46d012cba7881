"""Run a user's training or estimator, so that its faults are told by name and reach no hardware."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import PurePath
from typing import Any, get_args

import numpy as np

from estimators.arrays import Complex
from estimators.channel import Channel
from estimators.estimate import Estimate, Path, Verdict
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Probe, Training, Weights
from estimators.system import System

_LAST_STAGE = 255  # a capture keeps a probe's stage in one byte


class MethodError(ValueError):
    """A user's own method raised an exception, or gave something that cannot be used."""


class _UnusableError(Exception):
    """What is wrong with a value that the user's code gave."""


@contextmanager
def blamed(name: str, role: str) -> Iterator[None]:
    """Name the method in whatever goes wrong. A `PlanError` stays one: it is how a method declines."""
    try:
        yield
    except PlanError as error:
        raise PlanError(f"method '{name}': {error}") from error
    except _UnusableError as error:
        raise MethodError(f"method '{name}': its {role} {error}") from None
    except (Exception, SystemExit) as error:
        raise MethodError(f"method '{name}': its {role} raised {describe_failure(error)}") from error


def describe_failure(error: BaseException) -> str:
    """An exception on one line, with the last place that it passed in the first file that is not ours."""
    ours = PurePath(__file__).parents[1]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not any(PurePath(frame.filename).is_relative_to(ours / part) for part in ("estimators", "testbed"))
        and not any(part in frame.filename for part in ("importlib", "contextlib"))
    ]
    text = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
    if not frames or isinstance(error, SyntaxError):  # which names its own place
        return text
    last = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"{text} ({PurePath(last.filename).name}, line {last.lineno})"


def guarded_training(
    name: str, training: Callable[[System, Plan], Iterable[Probe]], system: System, plan: Plan
) -> Training:
    """The user's probes, checked and copied, up to the budget."""
    with blamed(name, "training"):
        given = training(system, plan)
        if not isinstance(given, Iterable):
            raise _UnusableError(f"must yield probes, and returned {type(given).__name__}")
        probes = iter(given)
    measurement = None
    for count in range(plan.uses or 0):
        with blamed(name, "training"):
            try:
                asked = probes.send(deepcopy(measurement)) if isinstance(probes, Generator) else next(probes)
            except StopIteration:
                if not count:
                    raise _UnusableError("yielded no probe") from None
                return
            probe = _checked_probe(system, asked)
        measurement = yield probe


def guarded_estimate(
    name: str,
    estimator: Callable[[System, Sequence[Measurement], Plan], Channel | Estimate | Probe],
    gives_channel: bool,
    system: System,
    measurements: Sequence[Measurement],
    plan: Plan,
) -> Estimate:
    """The user's result as an `Estimate`. It works on a copy, since others read the same measurements."""
    with blamed(name, "estimator"):
        given = estimator(system, deepcopy(list(measurements)), plan)
        estimate = Estimate(name, None, (), (0, 0), len(measurements))
        if isinstance(given, Estimate):
            estimate = replace(_checked_figures(given), method=name, channel_uses=len(measurements))
        channel, probe = (given.channel, given.probe) if isinstance(given, Estimate) else (given, given)
        if gives_channel:
            return replace(estimate, channel=_checked_channel(system, channel))
        return replace(estimate, channel=None, probe=_checked_probe(system, probe))


def _checked_probe(system: System, probe: object) -> Probe:
    if not isinstance(probe, Probe):
        raise _UnusableError(f"gave {type(probe).__name__} in place of a Probe")
    if not isinstance(probe.stage, int | np.integer) or not 0 <= probe.stage <= _LAST_STAGE:
        raise _UnusableError(f"gave stage {probe.stage!r}, which must be a whole number up to {_LAST_STAGE}")
    return Probe(
        _checked_weights("tx", probe.tx, system.tx.size, system.tx_chains, 1),
        _checked_weights("rx", probe.rx, system.rx.size, system.rx_chains, system.rx_chains),
        _array("reflection", probe.reflection, system.irs.size),
        int(probe.stage),
    )


def _checked_weights(side: str, weights: object, antennas: int, chains: int, most_beams: int) -> Weights:
    if not isinstance(weights, Weights):
        raise _UnusableError(
            f"gave {type(weights).__name__} as a probe's {side}; realise_precoder and realise_combiner "
            "make the Weights that it needs"
        )
    beams = min(max(np.shape(weights.digital)[-1:] or (1,)), most_beams) or 1
    checked = Weights(
        _array(f"{side}.analog", weights.analog, antennas, chains),
        _array(f"{side}.digital", weights.digital, chains, beams),
    )
    if not checked.matrix.any(axis=0).all():
        raise _UnusableError(f"gave a probe whose {side} beam is all zero")
    return checked


def _checked_channel(system: System, channel: object) -> Channel:
    if not isinstance(channel, Channel):
        search = "; a search is registered with gives_channel=False"
        advice = search if isinstance(channel, Probe) else "; Channel.from_matrix makes one"
        raise _UnusableError(f"gave {type(channel).__name__} in place of a Channel{advice}")
    terms = (np.shape(channel.tx) or (1,))[-1]
    static = channel.static
    return replace(
        channel,
        tx=_array("channel.tx", channel.tx, system.tx.size, terms),
        rx=_array("channel.rx", channel.rx, system.rx.size, terms),
        irs=_array("channel.irs", channel.irs, system.irs.size, terms),
        static=None if static is None else _array("channel.static", static, system.rx.size, system.tx.size),
    )


def _checked_figures(estimate: Estimate) -> Estimate:
    """In plain Python numbers, since a summary is stored as JSON."""
    if estimate.verdict not in get_args(Verdict):
        raise _UnusableError(f"gave the verdict {estimate.verdict!r}; choose from {get_args(Verdict)}")
    if not isinstance(estimate.paths, Sequence) or not all(isinstance(each, Path) for each in estimate.paths):
        raise _UnusableError("gave paths that are not a tuple of Path")
    figures: dict[str, Any] = {
        name: float(_array(name, value).real)
        for name in ("noise_var", "predicted_nmse_db", "fit_ratio")
        if (value := getattr(estimate, name)) is not None
    }
    first, second = _array("path_counts", estimate.path_counts, 2).real
    return replace(estimate, paths=tuple(estimate.paths), path_counts=(int(first), int(second)), **figures)


def _array(what: str, given: Any, *shape: int) -> Complex:
    try:
        values = np.array(given, dtype=np.complex128, order="C")
    except (TypeError, ValueError):
        raise _UnusableError(f"gave {type(given).__name__} as {what}, in place of numbers") from None
    if values.shape != shape:
        raise _UnusableError(f"gave {what} the shape {values.shape}, and this system needs {shape}")
    if not np.isfinite(values).all():
        raise _UnusableError(f"gave NaN or infinity in {what}")
    return values
