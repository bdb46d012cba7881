"""Stage 1: the directions at the transmitter and the receiver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Array, Complex, Real
from estimators.directions import grid_candidates
from estimators.paper.completion import complete_channel
from estimators.paper.observations import Observations, noise_level, power
from estimators.paper.sizes import Counts, beam_counts, candidate_counts
from estimators.plan import Plan
from estimators.probes import Measurement
from estimators.system import System


@dataclass(frozen=True, eq=False)
class OuterAngles:
    """Rows `(u, v)`, one for each Stage 2 beam. A single antenna has the one direction `(0, 0)`."""

    departures: Real
    arrivals: Real


def estimate_outer_angles(system: System, stage1: Sequence[Measurement], plan: Plan) -> OuterAngles:
    """Complete the effective channel, then read the TX and RX directions from its subspaces."""
    if not stage1:
        return OuterAngles(np.zeros((1, 2)), np.zeros((1, 2)))
    samples, noise_var = _switched_samples(system, stage1), noise_level(stage1, plan.noise_var)
    if system.static_path and noise_var is not None:
        noise_var *= 2
    candidates = candidate_counts(system, plan)
    channel = complete_channel(samples, max(min(counts) for counts in candidates), noise_var)
    beams: list[Counts] = [beam_counts(system, counts) for counts in candidates]
    departures = {n: _directions(system.tx, channel.conj().T, n, plan.smoothing) for n in dict(beams)}
    arrivals = {n: _directions(system.rx, channel, n, plan.smoothing) for n in {rx for _, rx in beams}}
    choices = [OuterAngles(departures[tx], arrivals[rx]) for tx, rx in beams]
    if len(choices) == 1:
        return choices[0]
    return min(choices, key=lambda angles: _description_length(system, samples, angles))


def _switched_samples(system: System, stage1: Sequence[Measurement]) -> Observations:
    """With a static path, uses come in pairs that differ in their pattern alone."""
    if not system.static_path:
        return Observations.of(stage1)
    first = Observations.of(stage1[::2])
    return replace(first, values=first.values - np.concatenate([each.observation for each in stage1[1::2]]))


def _directions(array: Array, snapshots: Complex, count: int, smoothing: bool) -> Real:
    if count == array.size:
        # Too few antennas to tell the paths apart: orthogonal beams cover them all.
        return array.wrap(array.positions / np.square(array.spacing) / array.shape)
    cube = snapshots.reshape(*array.shape, -1)
    lines = cube.reshape(array.shape[0], -1), cube.swapaxes(0, 1).reshape(array.shape[1], -1)
    candidates = grid_candidates(lines, count, array.spacing, smoothing)
    if len(candidates) <= count:
        return np.resize(candidates, (count, 2))
    return candidates[_best_columns(array.response(candidates), snapshots, count)]


def _best_columns(responses: Complex, snapshots: Complex, count: int) -> list[int]:
    """Pair a grid's two axes: drop the response that the snapshots miss least, until `count` are left."""
    gram, matched = responses.conj().T @ responses, responses.conj().T @ snapshots
    kept = list(range(len(gram)))
    while len(kept) > count:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)] + 1e-9 * len(responses) * np.eye(len(kept)))
        loss = np.linalg.norm(inverse @ matched[kept], axis=1) ** 2 / inverse.diagonal().real
        del kept[int(loss.argmin())]
    return kept


def _description_length(system: System, samples: Observations, angles: OuterAngles) -> float:
    """The Bayesian information criterion of these directions, on the entries that were sampled."""
    gains = samples.pair_gains(system.tx.response(angles.departures), system.rx.response(angles.arrivals))
    cosines = len(angles.departures) * len(system.tx.axes) + len(angles.arrivals) * len(system.rx.axes)
    residual = samples.values - gains @ np.linalg.lstsq(gains, samples.values)[0]
    return description_length(power(residual), power(samples.values), len(gains), gains.shape[1], cosines)


def description_length(misfit: float, total: float, samples: int, gains: int, cosines: int) -> float:
    """The criterion for complex gains and real direction cosines fitted in noise of unknown level."""
    spare = samples - gains - cosines / 2
    if spare < 1:
        return math.inf
    level = max(misfit, 1e-16 * total, 1e-300) / spare
    return samples * math.log(level) + (gains + 1.5 * cosines) * math.log(samples)
