"""The phase shifters that made each row's beams.

A real shifter's error depends on its code, so it comes back whenever a beam does. Taken for noise, one
such error would count as many witnesses that agree, and would pass for a departure of its antenna.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex
from estimators.probes import Weights

# Of a shifter's gain over a turn: a vector modulator's leakage gives the first, its imbalance the second,
# and its compression the fourth.
HARMONICS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])

_CODES = 128  # to a turn, as on the finest common shifters: phases closer than that share their error
_EQUAL = 1e-6  # of the largest weight: the rounding of single precision


@dataclass(frozen=True, eq=False)
class Shifters:
    """One end's weights in each probe. There is a shifter between each antenna and each chain it has."""

    weights: Sequence[Weights]

    @cached_property
    def analog(self) -> Complex:
        """`(probes, antennas, chains)`."""
        return _padded([each.analog for each in self.weights])

    @cached_property
    def digital(self) -> Complex:
        """`(probes, chains, beams)`."""
        return _padded([each.digital for each in self.weights])

    @cached_property
    def wired(self) -> NDArray[np.bool_]:
        """`(antennas, chains)`."""
        return np.asarray(self.analog.any(axis=0))

    @cached_property
    def settings(self) -> NDArray[np.intp]:
        """A number for each shifter at each code that it took, `(probes, shifters)`."""
        codes = np.round(np.angle(self.analog[:, self.wired]) * _CODES / (2 * np.pi)).astype(np.intp) % _CODES
        keys = codes + _CODES * np.arange(codes.shape[1])
        return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)

    @cached_property
    def ripples(self) -> Complex:
        """Each harmonic at each shifter's phase, the higher ones weaker, `(probes, shifters, harmonics)`."""
        phases = np.angle(self.analog[:, self.wired])[:, :, None]
        return np.asarray(np.exp(1j * phases * HARMONICS) / np.abs(HARMONICS), np.complex128)

    @cached_property
    def in_parallel(self) -> bool:
        """Whether the shifters of each antenna always carry equal shares of a beam, and so act as one."""
        for analog, digital in zip(self.analog, self.digital, strict=True):
            shares = analog[:, :, None] * digital
            means = shares.sum(axis=1) / np.maximum(self.wired.sum(axis=1, keepdims=True), 1)
            if np.abs((shares - means[:, None])[self.wired]).max() > _EQUAL * np.abs(shares).max():
                return False
        return True

    @property
    def setting_count(self) -> int:
        return int(self.settings.max()) + 1


def _padded(matrices: Sequence[Complex]) -> Complex:
    """With zeros where a probe used fewer chains or beams than others."""
    stack = np.zeros((len(matrices), *np.max([each.shape for each in matrices], axis=0)), np.complex128)
    for place, each in zip(stack, matrices, strict=True):
        place[: each.shape[0], : each.shape[1]] = each
    return stack
