"""TRICE (Ardah et al., 2021): one stage of training, then sparse recovery on grids in two steps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Array, Complex, Real
from estimators.baselines.blocks import (
    Blocks,
    feature_beams,
    path_estimate,
    require_complete,
    require_paths,
    sweep,
)
from estimators.estimate import Estimate
from estimators.paper.features import uses_per_column
from estimators.paper.inner import make_path
from estimators.paper.training import training_generator
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Training
from estimators.system import System

# Grid points for each element along an axis. The paper gives its rival 8 at the surface but 2 at the
# antennas, which alone holds it near -9 dB. Planar antenna arrays get fewer: their grids multiply.
_OVERSAMPLING = 8
_PLANAR_END_OVERSAMPLING = 4
_PATTERNS = 32
_REVISITS = 2


def resolve_trice(system: System, plan: Plan) -> Plan:
    """By default as in the paper: half of the beams at each end, under 32 random patterns."""
    uses = math.prod(_sizes(system, plan))
    return Plan("trice", plan.paths, uses, noise_var=plan.noise_var, seed=plan.seed)


def trice_training(system: System, plan: Plan) -> Training:
    precoders, groups, patterns = _sizes(system, plan)
    rng = training_generator(plan)
    return sweep(feature_beams(system, precoders, groups, rng), system.random_reflections(patterns, rng))


def estimate_trice(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """Find pairs of outer angles that all patterns share, then the surface's angle behind each pair."""
    require_complete(measurements, resolve_trice(system, plan))
    counts = require_paths(system, plan)
    blocks = Blocks.read(measurements, *_sizes(system, plan)[:2])
    departures, tx_gains = _end_grid(system.tx, blocks.precoders.T)
    arrivals, rx_gains = _end_grid(system.rx, blocks.combiners.T)
    differences, irs_gains = _grid(system.irs, blocks.reflections, _OVERSAMPLING)

    # Single antennas leave fewer pairs than paths, and several paths then share a pair.
    pair_count = (counts[0] if system.tx.size > 1 else 1) * (counts[1] if system.rx.size > 1 else 1)
    pairs, series = _simultaneous_omp(blocks.values, rx_gains.conj(), tx_gains, pair_count)
    paths = []
    for (arrival, departure), over_patterns in zip(pairs, series, strict=True):
        found, gains = _simultaneous_omp(
            over_patterns[None, :, None],
            irs_gains,
            np.ones((1, 1), dtype=np.complex128),
            math.prod(counts) // pair_count,
        )
        paths += [
            make_path(departures[departure], arrivals[arrival], differences[difference], gain)
            for (difference, _), gain in zip(found, gains[:, 0], strict=True)
        ]
    return path_estimate(system, measurements, plan, paths)


def _sizes(system: System, plan: Plan) -> tuple[int, int, int]:
    """Precoders, groups of combiners and patterns. A tight budget thins the three in turn."""
    counts = require_paths(system, plan)
    groups = uses_per_column(system)
    shared = (counts[0] if system.tx.size == 1 else 1) * (counts[1] if system.rx.size == 1 else 1)
    least = [
        min(2 * counts[0], system.tx.size),
        min(math.ceil(2 * counts[1] / system.rx_chains), groups),
        2 * shared + len(system.irs.axes),
    ]
    usual = [math.ceil(system.tx.size / 2), math.ceil(groups / 2), _PATTERNS]
    sizes = [max(pair) for pair in zip(least, usual, strict=True)]
    if plan.uses is None:
        return sizes[0], sizes[1], sizes[2]
    if plan.uses < math.prod(least):
        raise PlanError(f"uses={plan.uses} is too few for method 'trice': use at least {math.prod(least)}")
    while math.prod(sizes) > plan.uses:
        sizes[int(np.argmax(np.divide(sizes, least)))] -= 1
    return sizes[0], sizes[1], plan.uses // (sizes[0] * sizes[1])


def _end_grid(array: Array, weights: Complex) -> tuple[Real, Complex]:
    return _grid(array, weights, _OVERSAMPLING if len(array.axes) < 2 else _PLANAR_END_OVERSAMPLING)


def _grid(array: Array, weights: Complex, oversampling: int) -> tuple[Real, Complex]:
    """A grid of directions, and `weights @ conj(a)` for each of them, by FFT."""
    ny, nz = (length * oversampling if length > 1 else 1 for length in array.shape)
    directions = array.wrap(np.indices((ny, nz)).reshape(2, -1).T / np.multiply((ny, nz), array.spacing))
    return directions, np.fft.fft2(weights.reshape(-1, *array.shape), (ny, nz)).reshape(len(weights), -1)


def _simultaneous_omp(
    values: Complex, left: Complex, right: Complex, count: int
) -> tuple[list[tuple[int, int]], Complex]:
    """The `count` pairs `(i, j)` whose `left[:, i] right[:, j]ᵀ` explain all of `values`, and their gains."""
    energy = np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0)) ** 2 + 1e-300
    flat = values.reshape(len(values), -1).T

    def fit(pairs: list[tuple[int, int]]) -> tuple[Complex, Complex]:
        atoms = np.array([np.kron(left[:, i], right[:, j]) for i, j in pairs]).reshape(-1, len(flat)).T
        return atoms, np.linalg.lstsq(atoms, flat)[0].astype(np.complex128)

    def strongest(residual: Complex) -> tuple[int, int]:
        score = np.zeros(energy.shape)
        for block in residual.T.reshape(values.shape):
            score += np.abs(left.conj().T @ block @ right.conj()) ** 2
        row, column = np.unravel_index((score / energy).argmax(), score.shape)
        return int(row), int(column)

    pairs: list[tuple[int, int]] = []
    for _ in range(count):
        atoms, gains = fit(pairs)
        pairs.append(strongest(flat - atoms @ gains))
    # On a fine grid, the paths not yet found pull each greedy choice aside. Choose again without them.
    for _ in range(_REVISITS * count if count > 1 else 0):
        atoms, gains = fit(pairs)
        pairs = [*pairs[1:], strongest(flat - atoms[:, 1:] @ gains[1:])]
    return pairs, fit(pairs)[1]
