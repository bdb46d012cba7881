"""Stage 1's feature matrices, and which of their pairs of columns it samples."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex
from estimators.hybrid import realise_precoder, shifter_phases
from estimators.paper.patterns import noise_gain, sign_design
from estimators.probes import Weights
from estimators.system import System

Indices = NDArray[np.intp]

_QUANTISED_DRAWS = 16


@dataclass(frozen=True, eq=False)
class Features:
    """The columns of `X_T` as precoders, and `X_R`, `(M, M)`, with the columns that each RX chain forms.

    A column stays with one chain, so that it is the same vector in every use whatever that chain's
    errors. With subarrays `X_R` is block diagonal, and for a fully digital array it is the identity.
    """

    precoders: list[Weights]
    rx: Complex
    chain_columns: list[Indices]

    def combiner(self, columns: Indices) -> Weights:
        """One column for each chain, straight from the analog network."""
        return Weights(self.rx[:, columns], np.eye(len(columns), dtype=np.complex128))


def draw_features(system: System, rng: np.random.Generator) -> Features:
    """Constant-modulus features, unitary unless the shifters are coarse: hybrids realise them exactly."""
    tx_bits = None if system.tx_chains == system.tx.size else system.tx_network.phase_bits
    precoders = [realise_precoder(system, column) for column in _basis(system.tx.size, tx_bits, rng).T]
    rx = np.zeros((system.rx.size, 0), dtype=np.complex128)
    chain_columns = [np.zeros(0, dtype=np.intp)] * system.rx_chains
    for antennas, chains in _chain_groups(system).items():
        block = np.zeros((system.rx.size, len(antennas)), dtype=np.complex128)
        block[list(antennas)] = _basis(len(antennas), system.rx_network.phase_bits, rng)
        columns = np.resize(rx.shape[1] + np.arange(len(antennas)), max(len(antennas), len(chains)))
        for chain, share in zip(chains, np.array_split(columns, len(chains)), strict=True):
            chain_columns[chain] = share
        rx = np.hstack([rx, block])
    return Features(precoders, rx, chain_columns)


def uses_per_column(system: System) -> int:
    """The channel uses in which the RX chains go through all of `X_R`."""
    return max(-(-len(antennas) // len(chains)) for antennas, chains in _chain_groups(system).items())


def draw_samples(features: Features, count: int, rng: np.random.Generator) -> list[tuple[int, Indices]]:
    """Uniform spatial sampling: for each of `count` uses, a column of `C₀` and a row for each chain.

    Columns get equal shares and take the rows sampled least so far, so that no row is left short.
    """
    columns = len(features.precoders)
    sampled = np.zeros(features.rx.shape[1])
    samples: list[tuple[int, Indices]] = []
    for column in range(columns):
        share = count // columns + (column < count % columns)
        # Ties within two samples are broken at random, or neighbouring columns would be complements.
        turn = sampled + 2 * rng.random(len(sampled))
        rows = np.array([np.resize(own[turn[own].argsort()], share) for own in features.chain_columns])
        np.add.at(sampled, rows, 1)
        samples.extend((column, together) for together in rows.T)
    return samples


def _chain_groups(system: System) -> dict[tuple[int, ...], list[int]]:
    """The RX chains that share each set of antennas."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for chain, wired in enumerate(system.rx_network.mask(system.rx.size, system.rx_chains).T):
        groups.setdefault(tuple(np.flatnonzero(wired).tolist()), []).append(chain)
    return groups


def _basis(size: int, phase_bits: int | None, rng: np.random.Generator) -> Complex:
    """A DFT matrix behind a chirp, which spreads every direction evenly over its shuffled columns."""
    if size == 1:
        return np.ones((1, 1), dtype=np.complex128)
    index = np.arange(size)
    chirp = (index[:, None] + rng.random()) ** 2 / 2
    basis: Complex = np.exp(2j * np.pi * (chirp + np.outer(index, rng.permutation(size))) / size)
    if phase_bits is not None:
        turns = np.exp(2j * np.pi * rng.random((_QUANTISED_DRAWS, size)))
        signs = rng.choice([-1.0, 1.0], (size, 1)) * sign_design(size, size)
        candidates = [*(basis * turn for turn in turns), signs.astype(np.complex128)]
        rounded = [shifter_phases(candidate, phase_bits) for candidate in candidates]
        # The signs are always well conditioned but spread directions less evenly, so they come second.
        basis = min(rounded[:-1], key=noise_gain)
        if noise_gain(basis) > 1.3 * noise_gain(rounded[-1]):
            basis = rounded[-1]
    return basis / math.sqrt(size)
