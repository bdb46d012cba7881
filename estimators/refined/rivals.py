"""Fits that explain the rows about equally well, and the channel that hedges between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.channel import Channel
from estimators.refined.fit import Fit

_NEGLIGIBLE = 0.02  # of the likeliest fit's probability
_SAME = 1.0  # log-likelihood between two predictions, below which they are one minimum found twice


@dataclass(frozen=True, eq=False)
class Hedge:
    """The posterior mean over rival fits. `doubt` is the NMSE that their disagreement adds."""

    likeliest: Fit
    channel: Channel
    doubt: float


def hedge(fits: Sequence[Fit], unit: float) -> Hedge:
    """Weigh fits with equal path counts by Laplace's approximation to their probability.

    A path that the probes saw only through a sidelobe fits as well in several directions. The mean of
    those fits has less error than any one is likely to have, and their spread is an honest warning.
    """
    logs = np.array([-fit.cost - np.linalg.slogdet(fit.normal_equations[0])[1] / 2 for fit in fits])
    kept: list[tuple[Fit, Channel, float]] = []
    for index in np.argsort(-logs):
        fit, odds = fits[index], float(np.exp(logs[index] - logs.max()))
        if odds > _NEGLIGIBLE and not any(_same(fit, other) for other, _, _ in kept):
            kept.append((fit, fit.model.channel(unit), odds))
    total = sum(odds for _, _, odds in kept)
    mean = Channel(
        tx=np.hstack([channel.tx for _, channel, _ in kept]),
        rx=np.hstack([channel.rx for _, channel, _ in kept]),
        irs=np.hstack([channel.irs * (odds / total) for _, channel, odds in kept]),
    )
    doubt = sum(odds / total * channel.nmse(mean) for _, channel, odds in kept) if len(kept) > 1 else 0.0
    return Hedge(kept[0][0], mean, doubt)


def _same(first: Fit, second: Fit) -> bool:
    return bool(np.linalg.norm(first.residual - second.residual) ** 2 < _SAME * first.variance)
