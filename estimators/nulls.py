"""The pattern that makes `|static + responses @ ω|` least.

With few states this is number partitioning, so the search is local. It is exact on a small surface.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.arrays import Complex
from estimators.system import System

_FREE_PHASES = 64  # that stand for a surface with any phase; pairs of elements fill in between them
_COMBINATIONS = 2**16  # that are tried at once: all patterns of 16 one-bit elements
_SUBSETS = 8  # each more deepens the null by less than 1 dB, far below what any estimate supports


def nulling_pattern(
    system: System, responses: Complex, static: complex, opposing: Complex, aiding: Complex
) -> Complex:
    """Start between the patterns that oppose and aid what does not switch, then change ever more elements."""
    states, rng = state_choices(system), np.random.default_rng(0)
    order = rng.permutation(len(responses))
    totals = static + responses @ opposing + np.cumsum([0, *(responses * (aiding - opposing))[order]])
    pattern, turned = opposing.copy(), order[: np.abs(totals).argmin()]
    pattern[turned] = aiding[turned]

    for _ in range(len(responses)):
        total = static + responses @ pattern
        left = np.abs(total + responses[:, None] * (states - pattern[:, None]))
        element, state = np.unravel_index(left.argmin(), left.shape)
        if left[element, state] >= abs(total) * (1 - 1e-9):
            break
        pattern[element] = states[state]

    size = min(max(round(math.log(_COMBINATIONS, len(states))), 1), len(responses))
    size -= len(states) ** size > 2 * _COMBINATIONS and size > 1
    for _ in range(_SUBSETS if size < len(responses) else 1):
        subset, total = rng.choice(len(responses), size, replace=False), static + responses @ pattern
        totals = np.array(total - responses[subset] @ pattern[subset])
        for response in responses[subset]:
            totals = totals[..., None] + response * states
        if np.abs(totals).min() < abs(total):
            pattern[subset] = states[list(np.unravel_index(np.abs(totals).argmin(), totals.shape))]
    return pattern


def state_choices(system: System) -> Complex:
    """The surface's states, or a fine choice of phases if it has any phase."""
    if system.states is not None:
        return system.states
    return np.asarray(np.exp(2j * np.pi * np.arange(_FREE_PHASES) / _FREE_PHASES), np.complex128)
