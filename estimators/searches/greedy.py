"""Flip and keep: change one element, and keep the change if the reading is the best so far."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex
from estimators.estimate import Estimate
from estimators.nulls import state_choices
from estimators.paper.patterns import off_state
from estimators.plan import Plan
from estimators.probes import Measurement, Training
from estimators.searches.frame import (
    Reader,
    chosen,
    pattern_readings,
    resolve_search,
    search_training,
    sign_of,
)
from estimators.searches.sweeps import Asking
from estimators.system import System

_FRACTIONS = (2, 4, 8)  # of a turn; finer steps would gain 0.2 dB, and change a reading by less than noise


def resolve_greedy(system: System, plan: Plan) -> Plan:
    """By default one round: the starting pattern, and each element turned in each way."""
    return resolve_search(system, plan, _round_uses(system))


def greedy_training(system: System, plan: Plan) -> Training:
    return search_training(system, plan, _round_uses(system), _flip_and_keep)


def estimate_greedy(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The pattern that the search held at its end."""
    probes, amplitudes = pattern_readings(system, measurements, plan)
    scores, kept = sign_of(plan) * amplitudes, 0
    for index, probe in enumerate(probes):
        if scores[index] > scores[kept] or np.array_equal(probe.reflection, probes[kept].reflection):
            kept = index
    return chosen(plan, measurements, probes[kept])


def _flip_and_keep(reader: Reader, budget: int, rng: np.random.Generator) -> Asking[None]:
    """Each round reads its pattern afresh, since the best reading so far was also a lucky one."""
    states, size = _circle(reader.system), reader.system.irs.size
    kept = np.full(size, np.abs(states).argmax())
    while True:
        best = reader.sign * (yield from reader.amplitude(states[kept]))
        for elements, turn in _moves(reader.system, len(states), budget, rng):
            trial = kept.copy()
            trial[elements] = (trial[elements] + turn) % len(states)
            score = reader.sign * (yield from reader.amplitude(states[trial]))
            if score > best:
                kept, best = trial, score


def _moves(
    system: System, states: int, budget: int, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.intp], int]]:
    """Columns and rows stand out of the noise, so they come first, unless they would crowd out elements."""
    grid = np.arange(system.irs.size).reshape(system.irs.shape)
    lines = list(product(_turns(states), [*grid, *grid.T] if len(system.irs.axes) == 2 else []))
    if not grid.size < budget <= grid.size + len(lines):
        yield from ((line, turn) for turn, line in lines)
    for turn in _turns(states):
        yield from ((element, turn) for element in rng.permutation(grid.size)[:, None])


def _circle(system: System) -> Complex:
    """The states in the order of their phases. An off state is left out unless there is only one other."""
    states = state_choices(system)
    if len(states) > 2:
        states = states[states != off_state(system)]
    ordered: Complex = states[np.argsort(np.angle(states))]
    return ordered


def _turns(states: int) -> list[int]:
    steps = (sign * max(round(states / fraction), 1) % states for fraction in _FRACTIONS for sign in (1, -1))
    return list(dict.fromkeys(steps))


def _round_uses(system: System) -> int:
    return 1 + system.irs.size * len(_turns(len(_circle(system))))
