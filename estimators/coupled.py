"""Improve a pattern on a channel whose elements are coupled, where no element can be set by itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex
from estimators.channel import Channel
from estimators.nulls import state_choices
from estimators.probes import Probe
from estimators.system import System

_MOST_STEPS = 40  # each inverts an N × N matrix for each turn, and the last ones gain next to nothing
_PAIRS = 16  # that are tried for a null, of those that would be best without their own coupling
_PAIRED_MOVES = 512  # among which pairs are sought


def under_beams(channel: Channel, precoder: Complex, combiner: Complex) -> tuple[Complex, complex]:
    """What each element adds in the channel's linear form, `(N,)`, and what the static part does."""
    responses = channel.irs @ ((combiner.conj() @ channel.rx) * (precoder @ channel.tx.conj()))
    return responses, 0j if channel.static is None else complex(combiner.conj() @ channel.static @ precoder)


def climb_coupled(system: System, channel: Channel, probe: Probe, *, least: bool) -> Complex:
    """Rank each element's change exactly, move the best together, and keep what the model confirms."""
    sign, states = -1 if least else 1, state_choices(system)
    states = states[np.argsort(np.angle(states))]
    beams, pattern = (probe.precoder, probe.combiner[:, 0]), probe.reflection
    total = complex(channel.predict(probe)[0])
    for _ in range(_MOST_STEPS):
        places = np.abs(pattern[:, None] - states).argmin(axis=1)
        targets = np.array([states[(places + turn) % len(states)] for turn in _turns(len(states))])
        slopes = np.array([under_beams(channel.linearised(pattern, each), *beams)[0] for each in targets])
        for trial in _trials(pattern, targets, slopes * (targets - pattern), total, sign):
            reached = complex(channel.predict(replace(probe, reflection=trial))[0])
            if sign * (abs(reached) - abs(total)) > 1e-6 * abs(total):
                pattern, total = trial, reached
                break
        else:
            break
    return pattern


def _turns(count: int) -> list[int]:
    """How many states to step round the circle: to the neighbours, and by eighths, quarters and halves."""
    steps = (1, count // 8, count // 4, count // 2)
    return sorted({sign * step % count for step in steps for sign in (1, -1)} - {0})


def _trials(
    pattern: Complex, targets: Complex, changes: Complex, total: complex, sign: int
) -> Iterator[Complex]:
    """Patterns that promise to be better, the boldest first. `changes` are those of single moves."""
    elements = np.arange(len(pattern))
    best = (sign * np.abs(total + changes)).argmax(axis=0)
    targets, changes = targets[best, elements], changes[best, elements]
    order = np.argsort(-sign * np.abs(total + changes))
    helpful = order[sign * (np.abs(total + changes[order]) - abs(total)) > 0]
    count = int((sign * np.abs(total + np.cumsum([0, *changes[helpful]]))).argmax())
    moves = [helpful[: count >> halvings] for halvings in range(count.bit_length())]
    if sign < 0:  # near a null every single move overshoots, and two can nearly cancel
        among = order[:_PAIRED_MOVES]
        pairs = among[np.array(np.triu_indices(len(among), 1)).T]
        moves += list(pairs[np.argsort(np.abs(total + changes[pairs].sum(axis=1)))[:_PAIRS]])
    for moved in moves:
        trial = pattern.copy()
        trial[moved] = targets[moved]
        yield trial
