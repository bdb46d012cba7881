"""What a room and a receiver do to a study's readings: an echo, a detector, and an unsteady level."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from estimators import Measurement, Probe, System, Weights
from sims.scene import Fields, Scene, static_rays
from sims.studies.direct import grid_of

_ECHO_RAYS = 3  # between antenna arrays, so that no one beam holds the whole echo


@dataclass(frozen=True)
class Readout:
    """All in decibels. With `relative_noise`, a sounding's `pnr` is against the switched signal.

    `echo` is against the switched signal. `jitter` is rms, and `drift` is from the first reading to the last.
    """

    relative_noise: bool = False
    echo: float | None = None
    jitter: float = 0.0
    step: float = 0.0
    drift: float = 0.0

    def with_echo(self, system: System, fields: Fields, rng: np.random.Generator) -> Fields:
        if self.echo is None:
            return fields
        tx, rx, irs = (grid_of(array) for array in (system.tx, system.rx, system.irs))
        echo = Scene(static_rays(_ECHO_RAYS, 1.0, tx, rx, rng)).fields(tx, rx, irs).static
        power = 10 ** (self.echo / 10) * switched_power(system, fields)
        return replace(fields, static=fields.static + echo * math.sqrt(power / np.mean(np.abs(echo) ** 2)))

    def detector(
        self, system: System, uses: int, rng: np.random.Generator
    ) -> Callable[[Measurement], Measurement]:
        """Turns each complex observation of a sounding, in order, into what the receiver reports."""
        taken, start = count(), rng.choice([0, math.pi])

        def detect(measurement: Measurement) -> Measurement:
            observed = measurement.observation
            if self.jitter or self.drift:
                level = self.drift / 2 * math.cos(start + math.pi * next(taken) / max(uses - 1, 1))
                observed = observed * 10 ** (rng.normal(level, self.jitter, len(observed)) / 20)
            if self.step:
                steps = np.round(20 * np.log10(np.abs(observed) + 1e-150) / self.step)
                observed = 10 ** (steps * self.step / 20) + 0j
            return replace(
                measurement, observation=observed if system.coherent else np.abs(observed) ** 2 + 0j
            )

        return detect


def switched_power(system: System, fields: Fields) -> float:
    """The variance of what one antenna hears from another under random patterns."""
    through = np.mean(np.abs(fields.tx_irs) ** 2, axis=1) @ np.mean(np.abs(fields.irs_rx) ** 2, axis=0)
    patterns = system.random_reflections(1 + 2**14 // system.irs.size, np.random.default_rng(0))
    return float(through * patterns.var())


def within_reach(system: System, probe: Probe) -> Probe:
    """A user's probe with no more power, and no other states, than its rivals have."""
    excess = max(float(np.linalg.norm(probe.precoder)), 1.0)
    tx = Weights(probe.tx.analog, probe.tx.digital / excess)
    return replace(probe, tx=tx, reflection=system.nearest_reflection(probe.reflection))
