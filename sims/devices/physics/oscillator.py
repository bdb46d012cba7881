"""The phase between transmitter and receiver, which wanders from one capture to the next."""

from __future__ import annotations

import math

import numpy as np

from sims.impairments import Impairments


class Oscillator:
    def __init__(self, errors: Impairments, rng: np.random.Generator) -> None:
        self._errors, self._rng = errors, rng
        self._drift_deg = 0.0
        self.captures = 0

    def next_phase(self) -> float:
        """Drift and phase noise of one more capture, in radians."""
        step, noise = self._rng.standard_normal(2)
        self.captures += 1
        self._drift_deg += self._errors.drift_deg * step
        return math.radians(self._drift_deg + self._errors.phase_noise_deg * noise)
