"""Probes that measure what paths cannot describe: each element, each antenna, and diffuse scattering."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex
from estimators.beams import aligned_states
from estimators.checks import fresh_probes
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.paper.patterns import sign_design
from estimators.probes import Probe
from estimators.refined.geometry import RX, TX
from estimators.refined.model import Model
from estimators.refined.terms import Kind
from estimators.system import System

_SURFACE = 2
# The arrays whose weights must vary to measure a term. The others are aimed, for their gain.
_VARIED = {
    Kind.ELEMENTS: (_SURFACE,),
    Kind.TX_ANTENNAS: (TX,),
    Kind.RX_ANTENNAS: (RX,),
    Kind.TX_DIFFUSE: (TX, _SURFACE),
    Kind.RX_DIFFUSE: (RX, _SURFACE),
    Kind.DIFFUSE: (TX, RX, _SURFACE),
}
_LEAST_BUDGET = 48  # below which every probe is needed for the paths


class Explorer:
    """Random probes. Where the budget could measure most elements one by one, the patterns are orthogonal.

    They are then the rows of a randomised Hadamard matrix, so that a budget of one use for each element
    ends on a complete set, as least squares would have it. Amplitudes gain from that only under two states.
    """

    def __init__(self, system: System, budget: int, rng: np.random.Generator) -> None:
        self._system, self._rng = system, rng
        two_states = system.states is not None and len(system.states) == 2
        self._may_complete = budget > max(system.irs.size / 2, _LEAST_BUDGET) and (
            system.coherent or two_states
        )
        self.orthogonal = self._may_complete and system.tx.size == system.rx.size == 1
        self._unused: list[Complex] = []

    def probes(self, count: int) -> list[Probe]:
        probes = fresh_probes(self._system, count, self._rng)
        return (
            [replace(each, reflection=self._next_pattern()) for each in probes] if self.orthogonal else probes
        )

    def probes_for(self, model: Model, errors: Mapping[Kind, float], count: int) -> list[Probe]:
        """Probes shared among terms by their `errors` and their unknowns, each aimed at a pair of paths."""
        system, rng = self._system, self._rng
        sizes = (system.tx.size, system.rx.size / system.rx_chains, system.irs.size)
        kinds = [kind for kind in errors if kind in _VARIED]
        shares = np.cumsum(
            [math.sqrt(errors[k] * math.prod(sizes[each] for each in _VARIED[k])) for k in kinds]
        )
        chosen = np.searchsorted(shares / shares[-1], (np.arange(count) + 0.5) / count)
        strengths, fields = np.abs(model.gains).ravel(), model.pair_fields()
        probes = []
        for probe, index in zip(fresh_probes(system, count, rng), rng.permutation(chosen), strict=True):
            varied, pair = _VARIED[kinds[index]], rng.choice(len(strengths), p=strengths / strengths.sum())
            i, j = divmod(int(pair), model.counts[RX])
            arrivals = [j, *(each for each in np.argsort(-np.abs(model.gains[i])) if each != j)]
            tx, rx, reflection = probe.tx, probe.rx, probe.reflection
            if TX not in varied:
                tx = realise_precoder(system, model.steering[TX][i].conj())
            if RX not in varied:
                rx = realise_combiner(system, model.steering[RX][arrivals[: system.rx_chains]].T)
            if _SURFACE not in varied:
                reflection = aligned_states(system, fields[pair] * np.exp(2j * np.pi * rng.random()))
            elif self._may_complete:
                reflection = self._next_pattern()
            probes.append(Probe(tx, rx, reflection, stage=2))
        return probes

    def _next_pattern(self) -> Complex:
        if not self._unused:
            size, rng = self._system.irs.size, self._rng
            signs = sign_design(size, size)[rng.permutation(size)][:, rng.permutation(size)]
            first = self._system.random_reflections(1, rng)
            self._unused = list(np.where(signs > 0, first, self._system.opposite(first)))
        return self._unused.pop()


def can_explore(errors: Mapping[Kind, float]) -> bool:
    """Whether any of these terms has probes of its own."""
    return any(errors.get(kind, 0.0) > 0 for kind in _VARIED)
