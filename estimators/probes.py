"""One channel use, what it observed, and the trainings that ask for them."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Complex, Real

_ROUNDING = 1e-6  # of a power: the imaginary part that `y * conj(y)` can leave in single precision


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
    noise is taken to enter at the antennas, with covariance `σ² WᴴW`. Where the system is not coherent,
    `observation` holds the powers `|y|²`, linear and real, and the noise is that before the detector.

    `time`, in any unit, places the measurement for a fit of slow drift. Without it the order does.
    """

    probe: Probe
    observation: Complex
    noise_cov: Complex | None = None
    time: float | None = None


def as_powers(observation: Complex) -> Real:
    """The observations of a system that is not coherent, which are refused unless they can be powers."""
    if np.any(np.abs(observation.imag) > _ROUNDING * np.abs(observation.real)):
        raise ValueError("a power is complex: give abs(y)**2, or keep the phase with System(coherent=True)")
    if np.any(observation.real < 0):
        raise ValueError("a power is negative: powers are linear, so give 10**(dBm / 10) for decibels")
    return np.asarray(observation.real, np.float64)


# A training yields the probe it wants and is sent the measurement, whose probe may differ from it.
Training = Generator[Probe, Measurement, None]
