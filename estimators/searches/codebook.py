"""Sweep steered beams: patterns that turn a plane wave by each angle, and the best of them in finer steps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np

from estimators.arrays import Real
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
from estimators.searches.sweeps import Asking, Cell, each_read, narrowed, narrowing_looks, tiling
from estimators.system import System

_OFFSETS = 8  # common phases that a beam is tried with at last: the best is then within 0.2 dB
_USUAL_CANDIDATES = 2  # a beam between two cells may stand out less than a weaker one that is centred
_LEAST_CELLS = 8  # fewer are too wide to hear the path, so a short budget rather ends on a wider beam
_SAVED_LOOKS = (0, 8, 16)  # by leaving out none, two or four of the last halvings on each axis
_GOLDEN = (5**0.5 - 1) / 2  # steps by this share of a turn never repeat, and stay evenly spread


def resolve_codebook(system: System, plan: Plan) -> Plan:
    """By default a beam for each direction that the surface resolves, and two of them refined."""
    return resolve_search(system, plan, _usual_uses(system))


def codebook_training(system: System, plan: Plan) -> Training:
    return search_training(system, plan, _usual_uses(system), _sweep_and_refine)


def estimate_codebook(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The entry with the best reading."""
    probes, amplitudes = pattern_readings(system, measurements, plan)
    return chosen(plan, measurements, probes[int(np.argmax(sign_of(plan) * amplitudes))])


def _sweep_and_refine(reader: Reader, budget: int, rng: np.random.Generator) -> Asking[None]:
    """A beam may add to an echo or take from it, so it is judged by how far it moves the reading."""
    system, phases = reader.system, _phases(reader.system)

    def read(cell: Cell, turns: Real) -> Asking[Real]:
        beams = np.outer(np.exp(2j * np.pi * turns), cell.beam(system.irs))
        return np.array((yield from each_read([reader.amplitude(aligned_states(system, b)) for b in beams])))

    looks = max(budget - _OFFSETS, 0) // len(phases)
    for saved in _SAVED_LOOKS:
        cells = tiling(system.irs, looks + saved, _is_mirrored(system))
        if len(cells) >= _LEAST_CELLS:
            break
    readings = np.array((yield from each_read([read(cell, phases) for cell in cells])))
    rest = float(np.median(readings)) if system.static_path else 0.0

    def score(cell: Cell) -> Asking[float]:
        return _spread((yield from read(cell, phases)), rest)

    ranked = np.argsort([-_spread(each, rest) for each in readings])
    for rank in count():
        cell = yield from narrowed(
            system.irs, cells[ranked[rank % len(cells)]], score, max(looks - len(cells), 0)
        )
        yield from read(cell, (np.arange(_OFFSETS) + _GOLDEN * (rank + 1)) / _OFFSETS)


def _spread(amplitudes: Real, rest: float) -> float:
    return float(np.sum((amplitudes - rest) ** 2))


def _phases(system: System) -> Real:
    """In turns. Beside an echo, a beam in quadrature with it would go unseen under one phase alone."""
    return np.array([_GOLDEN / _OFFSETS + turn for turn in ((0, 0.25) if system.static_path else (0,))])


def _is_mirrored(system: System) -> bool:
    return len(system.irs_states or ()) == 2


def _usual_uses(system: System) -> int:
    cells, phases = tiling(system.irs, None, _is_mirrored(system)), len(_phases(system))
    return phases * len(cells) + _USUAL_CANDIDATES * (
        phases * narrowing_looks(system.irs, cells[0]) + _OFFSETS
    )
