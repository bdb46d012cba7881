"""The strongest pattern of a coupled surface, by a search that shares nothing with the beam design."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sims.coupling import reflected_waves
from sims.scene import Complex, Fields

Integers = NDArray[np.int64]

_LEAST_RISE = 1 + 1e-9  # so that rounding cannot keep the search going
_PHASES = 8  # of the total, toward each of which one start aligns every element


def linearised(fields: Fields, reflection: Complex) -> Fields:
    """The uncoupled fields that agree with these under one pattern, and in their slopes there."""
    if fields.coupling is None:
        return fields
    returned = np.linalg.inv(np.eye(len(reflection)) - fields.coupling * reflection)  # (I - C ω)⁻¹
    tx_irs = returned @ fields.tx_irs
    irs_rx = fields.irs_rx + (fields.irs_rx * reflection) @ returned @ fields.coupling
    return Fields(tx_irs, irs_rx, fields.effective(reflection) - (irs_rx * reflection) @ tx_irs)


def mean_power(fields: Fields, patterns: Complex, groups: Integers) -> float:
    """Between single antennas, over all patterns that are drawn as these `(T, N)` were.

    The linear part has a closed form, so only what coupling adds is left to the sample.
    """
    resting = patterns.mean(axis=0)
    linear = linearised(fields, resting)
    slopes = linear.irs_rx[0] * linear.tx_irs[:, 0]
    switched = np.array([patterns[:, own] @ slopes[own] for own in _members(groups)])
    responses = (
        fields.irs_rx[0] @ reflected_waves(fields.coupling, patterns.T, fields.tx_irs) + fields.static[0]
    )
    added = responses.var() - switched.sum(axis=0).var()
    return float(abs(responses.mean()) ** 2 + switched.var(axis=1).sum() + added)


def most_power(fields: Fields, table: Complex, groups: Integers, known: Integers) -> float:
    """The highest that `climb` reaches, from a `known` good pattern and from starts of its own."""
    linear = linearised(fields, table.mean(axis=1))
    added = (linear.irs_rx[0] * linear.tx_irs[:, 0])[:, None] * table
    by_group = np.array([added[own].sum(axis=0) for own in _members(groups)])
    turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
    ends = (
        climb(fields, table, groups, start)
        for start in (known, *(turns[:, None, None] * by_group).real.argmax(axis=2))
    )
    patterns = (table[np.arange(len(groups)), end[groups]] for end in ends)
    return float(max(abs(fields.effective(pattern)[0, 0]) for pattern in patterns) ** 2)


def climb(fields: Fields, table: Complex, groups: Integers, start: Integers) -> Integers:
    """Change one group's state at a time, for as long as that raises the power between single antennas.

    `table` is each element's reflection in each state, and `groups` gives each element's entry in `start`.
    A change is a low-rank update of `(diag(1/ω) - C)⁻¹`, so that each is tried exactly and cheaply.
    """
    assert fields.coupling is not None
    states, elements = start.copy(), np.arange(len(groups))
    reflection = table[elements, states[groups]]
    here, total = linearised(fields, reflection), fields.effective(reflection)[0, 0]
    incident, outgoing = here.tx_irs[:, 0], here.irs_rx[0]
    returned = np.linalg.solve(np.eye(len(groups)) - fields.coupling * reflection, fields.coupling)
    members, rising = _members(groups), True
    while rising:
        rising = False
        for group, own in enumerate(members):
            changes = (table[own].T - table[own, states[group]])[:, :, None] * np.eye(len(own))
            updates = np.linalg.solve(np.eye(len(own)) - changes @ returned[np.ix_(own, own)], changes)
            totals = total + outgoing[own] @ updates @ incident[own]
            best = int(np.abs(totals).argmax())
            if abs(totals[best]) > _LEAST_RISE * abs(total):
                states[group], total, rising = best, totals[best], True
                spread = returned[:, own] @ updates[best]
                incident = incident + spread @ incident[own]
                outgoing = outgoing + outgoing[own] @ updates[best] @ returned[own]
                returned = returned + spread @ returned[own]
    return states


def _members(groups: Integers) -> list[Integers]:
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
