"""Surface patterns that are as near to orthogonal as the surface's states allow."""

from __future__ import annotations

import numpy as np

from estimators.arrays import Complex, Real
from estimators.system import OFF_LEVEL, System

_FLIP_ROUNDS = 60
_FLIPS_TRIED = 64


def off_state(system: System) -> complex | None:
    """The coefficient of an element that is switched off, which may leak; None if there is no such state."""
    states = system.states
    if states is None:
        return 0j
    weakest = complex(states[np.abs(states).argmin()])
    return weakest if abs(weakest) <= OFF_LEVEL * np.abs(states).max() else None


def two_level(system: System, signs: Real) -> Complex:
    """Map ±1 to the two states that lie furthest apart, +1 to the stronger."""
    states = system.states
    if states is None:
        return signs.astype(np.complex128)
    ends = np.unravel_index(np.abs(states[:, None] - states).argmax(), (len(states),) * 2)
    weaker, stronger = sorted((complex(states[end]) for end in ends), key=abs)
    return np.where(signs > 0, stronger, weaker)


def orthogonal_patterns(system: System, count: int, elements: int) -> Complex:
    """`(count, elements)`: columns of a DFT matrix, or of a two-level design if clearly less noisy.

    The constant column is used only if `count == elements`, for the first element. With more
    patterns than elements it stays free, to tell the elements from whatever does not switch.
    """
    first = int(count > elements)
    dft: Complex = np.exp(-2j * np.pi * np.outer(np.arange(count), np.arange(first + elements)) / count)
    states = system.states
    if states is None:
        return dft[:, first:]
    # Row by row, since a surface may have hundreds of states.
    quantised = np.array([states[(row[:, None].conj() * states).real.argmax(axis=-1)] for row in dft])
    binary = two_level(system, sign_design(count, first + elements))
    patterns: Complex = quantised if noise_gain(quantised) <= 1.05 * noise_gain(binary) else binary
    return patterns[:, first:]


def noise_gain(design: Complex) -> float:
    """`tr (XᴴX)⁻¹`: the noise that least squares on this design passes on."""
    return float(np.sum(1 / np.maximum(np.linalg.svd(design, compute_uv=False) ** 2, 1e-18)))


def sign_design(count: int, columns: int) -> Real:
    """`(count, columns)` of ±1 with a constant first column: Hadamard, or nearly so for any `count`."""
    row, column = np.arange(count)[:, None], np.arange(columns)
    if count.bit_count() == 1:
        return np.where(np.bitwise_count(row & column) % 2, -1.0, 1.0)
    sequence = _flat_sequence(count)
    design: Real = sequence[(row + column) % count] * sequence[row]
    return design


def _flat_sequence(length: int) -> Real:
    """Signs with a flat spectrum, so that their circulant is well conditioned; by greedy flips."""
    rng = np.random.default_rng(length)
    candidates = rng.choice([-1.0, 1.0], (_FLIPS_TRIED, length))
    for _ in range(_FLIP_ROUNDS):
        noise = np.sum(1 / (np.abs(np.fft.fft(candidates)) ** 2 + 1e-9), axis=1)
        candidates = np.tile(candidates[noise.argmin()], (_FLIPS_TRIED, 1))
        for _ in range(2):
            candidates[np.arange(1, _FLIPS_TRIED), rng.integers(length, size=_FLIPS_TRIED - 1)] *= -1
    best: Real = candidates[0]
    return best
