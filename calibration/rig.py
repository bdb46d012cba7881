"""What the procedures need from a bench."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from drivers.roles import Integers
from estimators import System
from estimators.arrays import Complex

Fixture = Literal["boresight", "surface", "covered", "terminated", "analyser", "blocked"]

INSTRUCTIONS: dict[Fixture, str] = {
    "boresight": "Point the TX and RX arrays at each other, broadside to broadside and in each other's far "
    "field, with the surface out of the way",
    "surface": "Put TX and RX side by side in front of the surface, on its normal and in its far field, "
    "both facing it",
    "covered": "RF IS ON. From behind or beside it, cover the surface with absorber, and move nothing else",
    "terminated": "Put a 50 Ω load on each RX antenna port, or cover the antennas with absorber",
    "analyser": "Cable the output of TX chain 0, after any converter, to the spectrum analyser",
    "blocked": "RF IS ON. From behind, cover the RX antennas with absorber, and move nothing else",
}


class Codes(NamedTuple):
    """`(antennas, chains)` phase codes for each side, -1 for off, and a state for each element."""

    tx: Integers
    rx: Integers
    states: Integers


class Rig(Protocol):
    system: System

    def connected(self, fixture: Fixture) -> AbstractContextManager[None]:
        """Have the fixture set up while RF is off, then turn RF on for as long as this lasts."""

    def rearrange(self, fixture: Fixture) -> None:
        """Have the fixture changed with RF on and the gains left alone, so that the phase holds."""

    def responses(self, settings: Sequence[Codes], reference: Codes | None) -> Complex:
        """`(settings, rx chains, tx chains)`. With a `reference`, all in the bench's final phase.

        Where a network can turn the antennas off, leakage inside the radio is already taken out.
        """

    def amplitude_after(self, before: Codes | None, after: Codes, wait_ms: float) -> float:
        """The amplitude `wait_ms` after a change of setting. With no `before`, levels may adapt to it."""

    def use_dwell(self, dwell_ms: float) -> None:
        """Wait at least this long before each later capture."""

    def noise_dbfs(self, setting: Codes) -> float: ...

    def tone_dbm(self, below_db: float) -> float:
        """What a full-scale tone would give at 0 dB of gain, measured `below_db` under the bench's gain."""


def broadside(system: System) -> Codes:
    """Every shifter at zero phase, and every element in state 0."""
    tx = system.tx_network.mask(system.tx.size, system.tx_chains)
    rx = system.rx_network.mask(system.rx.size, system.rx_chains)
    return Codes(np.where(tx, 0, -1), np.where(rx, 0, -1), np.zeros(system.irs.size, dtype=np.int64))


def shrunk(deviations: Complex, noise_var: float) -> Complex:
    """Measured deviations from the ideal, scaled down by the share of them that is only noise."""
    power = float(np.mean(np.abs(deviations) ** 2)) if deviations.size else 0.0
    return deviations * (1 - noise_var / power) if power > noise_var else deviations * 0


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.abs(np.asarray(values)) ** 2)))
