"""Medians, means and shares of failures over trials, each with its 95% confidence interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.arrays import Real
from sims.studies.trial import Outcome

FAILURE_DB = -10.0
_RESAMPLES = 1_000
_Z = 1.959964  # the normal quantile for 95%


class Interval(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Summary:
    """One method at one point. `medians` and `means` are in dB, by the names in `Outcome.errors`.

    `failures` counts by the NMSE, which a search does not have. Nine trials in ten lose at most `high_loss`.
    """

    method: str
    point: float
    outcomes: Sequence[Outcome]
    channel_uses: float
    medians: dict[str, Interval]
    means: dict[str, Interval]
    failures: Interval | None
    high_loss: float | None = None


def summarise(outcomes: Sequence[Outcome]) -> Summary:
    """`outcomes` are all the trials of one method at one point."""
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.errors)
    errors = {name: np.array([one.errors[name] for one in outcomes if name in one.errors]) for name in names}
    return Summary(
        method=outcomes[0].method,
        point=outcomes[0].point,
        outcomes=outcomes,
        channel_uses=float(np.mean([outcome.channel_uses for outcome in outcomes])),
        medians={name: median(values) for name, values in errors.items()},
        means={name: mean_power(values) for name, values in errors.items()},
        failures=share(int(np.sum(errors["nmse"] > FAILURE_DB)), len(outcomes)) if "nmse" in errors else None,
        high_loss=float(np.quantile(errors["loss"], 0.9)) if "loss" in errors else None,
    )


def median(values: Real) -> Interval:
    """Between the order statistics that the binomial law gives, whatever the distribution."""
    ordered, count = np.sort(values), len(values)
    outside = max(math.floor((count - _Z * math.sqrt(count) - 1) / 2), 0)
    return Interval(float(np.median(ordered)), float(ordered[outside]), float(ordered[-1 - outside]))


def mean_power(values_db: Real) -> Interval:
    """The mean of the powers, in dB, with a percentile bootstrap."""
    powers, rng = 10 ** (values_db / 10), np.random.default_rng(0)
    batches = math.ceil(len(powers) / 1_000)  # bounds the memory
    means = [rng.choice(powers, (_RESAMPLES // batches, len(powers))).mean(axis=1) for _ in range(batches)]
    low, high = np.quantile(np.concatenate(means), [0.025, 0.975])
    return Interval(*(10 * math.log10(power) for power in (powers.mean(), low, high)))


def share(count: int, total: int) -> Interval:
    """With Wilson's interval, which stays honest when the count is zero."""
    centre = (count + _Z**2 / 2) / (total + _Z**2)
    spread = _Z * math.sqrt(count * (total - count) / total + _Z**2 / 4) / (total + _Z**2)
    return Interval(count / total, max(centre - spread, 0), min(centre + spread, 1))
