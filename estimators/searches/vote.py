"""Conditional means: read random patterns, and give each element the state under which power was highest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex, Real
from estimators.beams import aligned_states
from estimators.estimate import Estimate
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
from estimators.searches.sweeps import Asking, each_read
from estimators.system import System

_USES_PER_ELEMENT = 4  # beside a strong echo, the vote then ends about 0.4 dB short
_NULL_SHARE = 4  # one reading in this many finds how much of the vote a null can take


def resolve_vote(system: System, plan: Plan) -> Plan:
    return resolve_search(system, plan, _USES_PER_ELEMENT * system.irs.size)


def vote_training(system: System, plan: Plan) -> Training:
    return search_training(system, plan, _USES_PER_ELEMENT * system.irs.size, _read_at_random)


def estimate_vote(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The pattern that was voted for. For a null, the one that read least."""
    probes, amplitudes = pattern_readings(system, measurements, plan)
    if sign_of(plan) < 0:
        return chosen(plan, measurements, probes[int(amplitudes.argmin())])
    patterns = np.array([probe.reflection for probe in probes])
    voted = aligned_states(system, _votes(patterns, amplitudes))
    return chosen(plan, measurements, replace(probes[0], reflection=voted))


def _read_at_random(reader: Reader, budget: int, rng: np.random.Generator) -> Asking[None]:
    """All elements voting against an echo may outweigh it, so for a null ever more of them are let vote."""
    system = reader.system
    steps = min(budget // _NULL_SHARE, system.irs.size) if reader.sign < 0 else 0
    patterns = system.random_reflections(budget - steps, rng)
    amplitudes = np.array((yield from each_read([reader.amplitude(pattern) for pattern in patterns])))
    votes = -_votes(patterns, amplitudes)
    voted, ranks = aligned_states(system, votes), np.argsort(np.argsort(-np.abs(votes)))
    for step in range(1, steps + 1):
        voting = ranks < system.irs.size * step / steps
        yield from reader.amplitude(np.where(voting, voted, patterns[amplitudes.argmin()]))


def _votes(patterns: Complex, amplitudes: Real) -> Complex:
    """The covariance of power with each element's coefficient.

    With two states, its best state is that of the higher conditional mean. With more, it fits a cosine
    through the conditional means, each of which rests on too few readings by itself.
    """
    powers = amplitudes**2
    votes: Complex = (powers - powers.mean()) @ (patterns - patterns.mean(axis=0)).conj()
    return votes
