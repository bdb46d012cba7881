"""One channel use, what it observed, and the trainings that ask for them."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property

from estimators.arrays import Complex


@dataclass(frozen=True, eq=False)
class Weights:
    """Hybrid weights: `analog` is `(antennas, chains)` and `digital` is `(chains, beams)`.

    An analog entry is zero, or a phase over the square root of the antennas wired to its chain.
    """

    analog: Complex
    digital: Complex

    @cached_property
    def matrix(self) -> Complex:
        """The beams that the two stages make together, `(antennas, beams)`."""
        return self.analog @ self.digital


@dataclass(frozen=True, eq=False)
class Probe:
    """One channel use. `stage` is the part of its training that it belongs to, counted from 1."""

    tx: Weights
    rx: Weights
    reflection: Complex
    stage: int = 1

    @property
    def precoder(self) -> Complex:
        """`(K,)`, with norm at most one."""
        return self.tx.matrix[:, 0]

    @property
    def combiner(self) -> Complex:
        """`(M, q)`, with `q` at most the number of RX chains."""
        return self.rx.matrix


@dataclass(frozen=True, eq=False)
class Measurement:
    """A probe as the hardware really applied it, and `y = Wᴴ (G diag(ω) F + static) p + noise`, `(q,)`.

    `noise_cov` is the `(q, q)` covariance of that noise, where the link measured it. Without it the
    noise is taken to enter at the antennas, with covariance `σ² WᴴW`.
    """

    probe: Probe
    observation: Complex
    noise_cov: Complex | None = None


# A training yields the probe it wants and is sent the measurement, whose probe may differ from it.
Training = Generator[Probe, Measurement, None]
