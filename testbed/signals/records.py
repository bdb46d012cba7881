"""What a probe was for, and what the devices were set to."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from drivers.roles import Integers
from estimators.arrays import Complex


class Kind(IntEnum):
    TRAINING = 1
    REFERENCE = 2
    VALIDATION = 3
    RANDOM = 4  # a random pattern under the designed beams
    DESIGNED = 5


@dataclass(frozen=True, eq=False)
class Setting:
    """A probe as devices take it: `(antennas, chains)` phase codes, and a state for each element.

    The digital weights are applied after reception, since each TX chain sends a pilot of its own.
    """

    tx_codes: Integers
    rx_codes: Integers
    states: Integers
    tx_digital: Complex
    rx_digital: Complex
