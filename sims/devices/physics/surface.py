"""What the surface's elements reflect, given what their boards have latched."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from sims.devices.boards import Board
from sims.devices.seeds import gain_errors, stream
from sims.devices.spec import BenchSpec
from sims.scene import Complex


class Surface:
    def __init__(self, spec: BenchSpec, boards: Sequence[Board], powered: Callable[[], bool]) -> None:
        self._boards, self._powered, self._errors = boards, powered, spec.impairments
        self._wiring = np.array(spec.surface.wiring, dtype=np.int64)
        size, lines = spec.irs.size, sum(len(board.states) for board in boards)
        if len(self._wiring) != size or self._wiring.min() < 0 or self._wiring.max() >= lines:
            raise ValueError(f"each of the surface's {size} elements needs one of its {lines} control lines")

        errors, seed = spec.impairments, spec.hardware_seed
        nominal = boards[0].coefficients(spec.carrier_hz)
        self._state_errors = gain_errors(
            errors.state_gain_db, errors.state_phase_deg, len(nominal), stream(seed, "surface", "states")
        )
        leak = 0 if errors.off_leakage_db is None else 10 ** (errors.off_leakage_db / 20)
        self._leakage = (
            (nominal == 0) * leak * np.exp(2j * np.pi * stream(seed, "surface", "leakage").random())
        )
        self._element_errors = gain_errors(
            errors.irs_element_gain_db,
            errors.irs_element_phase_deg,
            size,
            stream(seed, "surface", "elements"),
        )
        self._alive = stream(seed, "surface", "dead").permutation(size) >= errors.dead_elements
        self._coefficients = lru_cache(maxsize=8)(self._tabulate)

    @property
    def element_gains(self) -> Complex:
        """Each element's swing between states, over that of a faultless one."""
        gains: Complex = self._element_errors * self._alive
        return gains

    def states_at(self, frequency_hz: float) -> Complex:
        """What each element reflects when it is told each state, `(elements, states)`."""
        table = self._coefficients((frequency_hz,))[0]
        states: Complex = self._element_errors[:, None] * np.where(self._alive[:, None], table, table[0])
        return states

    def reflection(self, frequencies_hz: tuple[float, ...]) -> Complex:
        """Each element's coefficient at this moment, `(frequencies, elements)`."""
        table = self._coefficients(frequencies_hz)
        switching = self._alive & self._powered()  # the others rest in state 0
        states = np.concatenate([board.states for board in self._boards])[self._wiring] * switching
        reflection = table[:, states]
        if self._errors.settling_ms:
            before = (
                np.concatenate([board.previous_states for board in self._boards])[self._wiring] * switching
            )
            ages_ms = [1e3 * (time.monotonic() - board.latched_at) for board in self._boards]
            left = np.array([math.exp(-age / self._errors.settling_ms) for age in ages_ms])
            reflection += (table[:, before] - reflection) * left[self._wiring // len(self._boards[0].states)]
        return reflection * self._element_errors

    def _tabulate(self, frequencies_hz: tuple[float, ...]) -> Complex:
        nominal = np.array([self._boards[0].coefficients(frequency) for frequency in frequencies_hz])
        table: Complex = nominal * self._state_errors + self._leakage
        return table
