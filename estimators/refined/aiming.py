"""Probes aimed at the paths of a fit, chosen for what they take off the channel's expected error."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex, Real
from estimators.beams import aligned_states
from estimators.checks import fresh_probes
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.probes import Probe
from estimators.refined.fit import Fit
from estimators.refined.geometry import RX, TX, Aperture
from estimators.refined.model import Model
from estimators.refined.rows import rows_of
from estimators.refined.uncertainty import channel_metric
from estimators.system import System

# In beamwidths. On a beam's peak the gain shows but the direction does not; on its flank both do.
_OFFSET = 0.3
_AIMS = 3  # beams at each end of each path
_MOST_CANDIDATES = 160
_FEWEST_OF_A_PAIR, _MOST_OF_A_PAIR = 2, 16  # candidates: one for each flank, and past that they repeat


def aimed_probes(system: System, fit: Fit, error: float, count: int, rng: np.random.Generator) -> list[Probe]:
    """Greedy A-optimal design: each probe lowers `tr(Q·covariance)` as far as any candidate can.

    `error` is the share of an observation's power that it gets wrong however strong it is.
    """
    candidates = _candidates(system, fit.model, rng)
    rows = rows_of(replace(system, static_path=system.static_path and not system.coherent), candidates)
    predicted, jacobian = fit.model.linearise(rows)
    if fit.model.static is not None:  # from powers, only what is in phase with the whole field shows
        predicted = predicted + fit.model.static @ rows.echoes
        jacobian = (jacobian * np.exp(-1j * np.angle(predicted))).real + 0j
    jacobian = jacobian[fit.model.layout.free] / np.sqrt(1 + error * np.abs(predicted) ** 2 / fit.noise)
    slopes, owner = jacobian.view(np.float64), np.repeat(rows.probe, 2)
    metric = channel_metric(fit.model)
    moves = fit.inverse @ slopes
    weighed = metric @ moves
    chosen = []
    for _ in range(count):
        savings = np.einsum("pr,pr->r", moves, weighed) / (1 + np.abs(np.einsum("pr,pr->r", moves, slopes)))
        best = int(np.bincount(owner, savings).argmax())
        chosen.append(candidates[best])
        own = owner == best
        overlap = moves[:, own].T @ slopes
        update = np.linalg.lstsq(np.eye(len(overlap)) + overlap[:, own], np.eye(len(overlap)))[0] @ overlap
        moves -= moves[:, own] @ update
        weighed -= weighed[:, own] @ update
    return chosen


def scouting_probes(
    system: System, model: Model, sides: list[int], count: int, rng: np.random.Generator
) -> list[Probe]:
    """Random probes that look for a weak path on one side with a beam on the strongest path of the other."""
    i = model.pivot[TX]
    precoder = realise_precoder(system, model.steering[TX][i].conj())
    strongest = np.argsort(-np.abs(model.gains[i]))[: system.rx_chains]
    combiner = realise_combiner(system, model.steering[RX][strongest].T)
    return [
        replace(probe, rx=combiner, stage=2) if side == TX else replace(probe, tx=precoder, stage=2)
        for probe, side in zip(fresh_probes(system, count, rng), itertools.cycle(sides))
    ]


def _candidates(system: System, model: Model, rng: np.random.Generator) -> list[Probe]:
    """Probes on the flanks of the pairs of paths, the strongest pairs first."""
    geometry = model.geometry
    precoders = [
        [realise_precoder(system, beam.conj()) for beam in _flanks(geometry.ends[TX], steering, _AIMS, rng)]
        for steering in model.steering[TX]
    ]
    combiners = [
        [
            realise_combiner(system, _flanks(geometry.ends[RX], steering, system.rx_chains, rng).T)
            for _ in range(_AIMS)
        ]
        for steering in model.steering[RX]
    ]
    each = min(max(_MOST_CANDIDATES // model.gains.size, _FEWEST_OF_A_PAIR), _MOST_OF_A_PAIR)
    strongest = np.argsort(-np.abs(model.gains), axis=None)[: _MOST_CANDIDATES // each]
    fields = model.pair_fields()
    probes = []
    for pair in strongest:
        i, j = divmod(int(pair), model.counts[RX])
        turns = np.exp(2j * np.pi * rng.random((each, 1)))
        reflections = aligned_states(system, turns * _flanks(geometry.surface, fields[pair], each, rng))
        for reflection, (tx, rx) in zip(reflections, rng.integers(_AIMS, size=(each, 2)), strict=True):
            probes.append(Probe(precoders[i][tx], combiners[j][rx], reflection, stage=2))
    return probes


def _flanks(aperture: Aperture, response: Complex, count: int, rng: np.random.Generator) -> Complex:
    """`count` responses a little off the given one, in turn on one side of it and on the other."""
    offsets: Real = rng.choice([-_OFFSET, _OFFSET], (count, len(aperture.axes))) * rng.uniform(
        0.7, 1.3, (count, 1)
    )
    offsets[1::2] = -offsets[: count - 1 : 2]
    return np.asarray(response * np.exp((offsets * aperture.beamwidths) @ aperture.slopes), np.complex128)
