"""S21 between the two antennas, as a network analyser measures it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from sims.devices.faults import FaultInjector
from sims.devices.physics.oscillator import Oscillator
from sims.devices.physics.room import Room
from sims.devices.seeds import stream
from sims.devices.spec import BenchSpec
from sims.scene import Complex, complex_normal


class VnaLink:
    def __init__(
        self, spec: BenchSpec, room: Room, oscillator: Oscillator, injector: FaultInjector | None = None
    ) -> None:
        self._injector = injector
        self._spec, self._room, self._oscillator = spec, room, oscillator
        self._rng = stream(spec.seed, "vna", "noise")

    def sweep(self, frequencies_hz: NDArray[np.float64], power_dbm: float, bandwidth_hz: float) -> Complex:
        trace = self._room.trace(tuple(frequencies_hz.tolist()))
        gain = 10 ** (-self._spec.loss_db / 20) * np.exp(1j * self._oscillator.next_phase())
        noise_power = self._spec.antenna_noise * (bandwidth_hz / 1e3) * 10 ** (-power_dbm / 10)
        s21: Complex = gain * trace + complex_normal(len(trace), noise_power, self._rng)
        if self._injector and self._injector.strikes("burst"):  # each point takes one over the bandwidth
            faults, first = self._injector.faults, self._rng.integers(len(s21))
            struck = s21[first : first + math.ceil(faults.burst_us * 1e-6 * bandwidth_hz)]
            struck += complex_normal(len(struck), noise_power * 10 ** (faults.burst_db / 10), self._rng)
        return s21
