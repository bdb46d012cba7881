"""What an estimator may know about the hardware: sizes, analog networks and the surface's states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.arrays import Array, Complex

OFF_LEVEL = 0.25  # of the strongest reflection: a state that is 12 dB down or more counts as off


@dataclass(frozen=True)
class Network:
    """The analog network between an array and its RF chains.

    `connections` lists the antennas of each chain (None: all of them). `phase_bits` is the phase
    shifters' resolution (None: any phase; 0: there are no phase shifters).
    """

    connections: tuple[tuple[int, ...], ...] | None = None
    phase_bits: int | None = None

    @classmethod
    def subarrays(cls, antennas: int, chains: int, phase_bits: int | None = None) -> Network:
        """Each chain has its own run of neighbouring antennas."""
        groups = np.array_split(np.arange(antennas), chains)
        return cls(tuple(tuple(group.tolist()) for group in groups), phase_bits)

    @classmethod
    def digital(cls, antennas: int) -> Network:
        """Each antenna has its own chain."""
        return cls.subarrays(antennas, antennas, phase_bits=0)

    def mask(self, antennas: int, chains: int) -> NDArray[np.bool_]:
        """Which antenna is wired to which chain, `(antennas, chains)`."""
        if self.connections is None:
            return np.ones((antennas, chains), dtype=np.bool_)
        if len(self.connections) != chains:
            raise ValueError(f"the network lists {len(self.connections)} chains, the system has {chains}")
        wired = np.zeros((antennas, chains), dtype=np.bool_)
        for chain, group in enumerate(self.connections):
            if not group or not all(0 <= antenna < antennas for antenna in group):
                raise ValueError(f"chain {chain} needs antennas between 0 and {antennas - 1}, not {group}")
            wired[list(group), chain] = True
        return wired


@dataclass(frozen=True)
class System:
    """A transmitter, a surface and a receiver.

    `irs_states` holds the reflection coefficients an element can have (None: any phase, and off).
    `static_path` is true where signal also arrives by routes that the surface does not switch.
    `irs_lumped` is true where one "element" is a whole row or column, so that the gain of a path
    through the surface is no longer the product of one gain on each side.
    `model_error` is the rms error of an observation that scales with the signal (phase noise,
    what calibration leaves), relative to its amplitude.
    `coherent` is false where the receiver gives each beam's power, and no phase.
    """

    tx: Array
    rx: Array
    irs: Array
    tx_chains: int = 1
    rx_chains: int = 1
    irs_states: Sequence[complex] | Complex | None = None
    static_path: bool = False
    tx_network: Network = field(default_factory=Network)
    rx_network: Network = field(default_factory=Network)
    irs_lumped: bool = False
    model_error: float = 0.0
    coherent: bool = True

    def __post_init__(self) -> None:
        for name, given in ("tx", self.tx), ("rx", self.rx), ("irs", self.irs):
            if not isinstance(given, Array):
                raise ValueError(f"{name} must be an Array, such as Array.linear(16), not {given!r}")
        for side, array, chains, network in (
            ("tx", self.tx, self.tx_chains, self.tx_network),
            ("rx", self.rx, self.rx_chains, self.rx_network),
        ):
            if not 1 <= chains <= array.size:
                raise ValueError(f"{side}_chains must be from 1 to the {array.size} antennas, not {chains}")
            network.mask(array.size, chains)
        if self.irs_states is not None:
            states = np.asarray(self.irs_states, dtype=np.complex128).ravel()
            if not np.isfinite(states).all() or np.unique(states).size < 2:
                raise ValueError("irs_states needs at least two different, finite reflection coefficients")
            object.__setattr__(self, "irs_states", tuple(states.tolist()))

    @property
    def states(self) -> Complex | None:
        """`irs_states` as an array."""
        return None if self.irs_states is None else np.asarray(self.irs_states, dtype=np.complex128)

    def nearest_reflection(self, wanted: ArrayLike) -> Complex:
        """The closest coefficients that the elements really have; any shape."""
        target = np.asarray(wanted, dtype=np.complex128)
        states = self.states
        if states is None:
            return np.where(np.abs(target) < 0.5, 0, np.exp(1j * np.angle(target)))
        nearest: Complex = states[np.abs(target[..., None] - states).argmin(axis=-1)]
        return nearest

    def opposite(self, reflection: Complex) -> Complex:
        """The coefficients that lie across the middle of the states from these; any shape."""
        return self.nearest_reflection(2 * (0 if self.states is None else self.states.mean()) - reflection)

    def random_reflections(self, count: int, rng: np.random.Generator) -> Complex:
        """Random patterns with the whole surface on, `(count, N)`."""
        shape = (count, self.irs.size)
        states = self.states
        if states is None:
            return np.asarray(np.exp(2j * np.pi * rng.random(shape)))
        on = states[np.abs(states) > OFF_LEVEL * np.abs(states).max()]
        # An on/off surface has nothing to vary but which elements are on.
        patterns: Complex = rng.choice(on if on.size > 1 else states, shape)
        return patterns
