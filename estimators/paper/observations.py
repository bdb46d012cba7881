"""Measurements laid out as arrays, with one row for each complex observation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.channel import Channel
from estimators.probes import Measurement


@dataclass(frozen=True, eq=False)
class Observations:
    """`values[i] = combiners[i]ᴴ H precoders[i]`, observed in channel use `uses[i]`."""

    values: Complex
    precoders: Complex
    combiners: Complex
    uses: NDArray[np.intp]

    @classmethod
    def of(cls, measurements: Sequence[Measurement]) -> Observations:
        uses = np.repeat(np.arange(len(measurements)), [len(each.observation) for each in measurements])
        return cls(
            np.concatenate([each.observation for each in measurements]),
            np.array([each.probe.precoder for each in measurements])[uses],
            np.concatenate([each.probe.combiner.T for each in measurements]),
            uses,
        )

    def select(self, rows: NDArray[np.bool_]) -> Observations:
        return Observations(self.values[rows], self.precoders[rows], self.combiners[rows], self.uses[rows])

    def gains(self, tx: Complex, rx: Complex) -> tuple[Complex, Complex]:
        """Each row's gain toward each column of `tx`, `(K, ·)`, and from each column of `rx`, `(M, ·)`."""
        return self.precoders @ tx.conj(), self.combiners.conj() @ rx

    def pair_gains(self, tx: Complex, rx: Complex) -> Complex:
        """The gain of every pair of those columns, with the RX column changing fastest."""
        toward, back = self.gains(tx, rx)
        return (toward[:, :, None] * back[:, None, :]).reshape(len(toward), -1)

    def switched(self, channel: Channel, reflections: Complex) -> Complex:
        """What the surface adds to each row, given the `(uses, N)` reflections."""
        toward, back = self.gains(channel.tx, channel.rx)
        predicted: Complex = np.sum(toward * back * (reflections @ channel.irs)[self.uses], axis=1)
        return predicted

    def through(self, matrix: Complex) -> Complex:
        """What an `(M, K)` channel adds to each row."""
        predicted: Complex = np.vecdot(self.combiners, self.precoders @ matrix.T)
        return predicted

    @property
    def noise_gains(self) -> Real:
        gains: Real = np.vecdot(self.combiners, self.combiners).real
        return gains


def noise_level(measurements: Sequence[Measurement], stated: float | None) -> float | None:
    """`σ²` behind a unit-norm combiner: as the link measured it, or else as the plan states it."""
    known = [(each.noise_cov, each.probe.combiner) for each in measurements if each.noise_cov is not None]
    if not known:
        return stated
    power = sum(covariance.trace().real for covariance, _ in known)
    return float(power / sum(np.vdot(combiner, combiner).real for _, combiner in known))


def power(values: Complex) -> float:
    """The sum of squared magnitudes."""
    return float(np.vdot(values, values).real)
