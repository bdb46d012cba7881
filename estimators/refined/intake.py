"""Measurements as checked arrays, and what they say of their own noise, rounding and times."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Complex, Real
from estimators.probes import Measurement
from estimators.system import System

_LEAST_STEP_DB, _MOST_STEP_DB = 0.05, 3.01  # the grids of readings that are taken for a meter's rounding
_REPEATED = 0.9  # distinct readings over all readings, below which they may be rounded
_OFF_GRID = 0.05  # of a step


def stacked(system: System, measurements: Sequence[Measurement]) -> tuple[Complex, Complex, Complex]:
    """Precoders, combiners and observations, with zeros where a probe used fewer chains than others."""
    if not measurements:
        raise ValueError("there are no measurements to estimate from")
    chains = max(len(each.observation) for each in measurements)
    precoders = np.zeros((len(measurements), system.tx.size), np.complex128)
    combiners = np.zeros((len(measurements), system.rx.size, chains), np.complex128)
    observations = np.zeros((len(measurements), chains), np.complex128)
    for use, each in enumerate(measurements):
        precoder, combiner, used = each.probe.precoder, each.probe.combiner, len(each.observation)
        if len(precoder) != system.tx.size or combiner.shape != (system.rx.size, used):
            raise ValueError(f"measurement {use} does not fit the system's antennas and chains")
        if each.probe.reflection.shape != (system.irs.size,):
            raise ValueError(f"measurement {use} does not have a pattern of {system.irs.size} elements")
        precoders[use], combiners[use, :, :used], observations[use, :used] = (
            precoder,
            combiner,
            each.observation,
        )
    finite = np.isfinite(observations.sum(axis=1) + precoders.sum(axis=1) + combiners.sum(axis=(1, 2)))
    if not finite.all():
        raise ValueError(f"measurement {finite.argmin()} is not finite: leave it out, or measure it again")
    return precoders, combiners, observations


def use_measured_noise(shapes: Complex, measurements: Sequence[Measurement]) -> float | None:
    """Put measured covariances in place of `WᴴW`, over their mean level, and return that level."""
    measured = {
        use: each.noise_cov
        for use, each in enumerate(measurements)
        if each.noise_cov is not None
        and np.isfinite(each.noise_cov).all()
        and np.trace(each.noise_cov).real > 0
    }
    if not measured:
        return None
    modelled = np.trace(shapes[list(measured)].sum(axis=0)).real
    level = float(sum(np.trace(cov).real for cov in measured.values()) / (modelled or 1.0))
    for use, cov in measured.items():
        shapes[use, : len(cov), : len(cov)] = cov / level
    return level


def times_of(measurements: Sequence[Measurement]) -> Real | None:
    times = np.array([math.nan if each.time is None else each.time for each in measurements], np.float64)
    return times if np.isfinite(times).all() else None


def rounding_error(amplitudes: Real) -> float:
    """The relative error of readings that come in equal steps of decibels, as an RSSI does; else zero."""
    levels_db = np.unique(np.round(20 * np.log10(amplitudes[amplitudes > 0]), 4))
    gaps = np.diff(levels_db)
    if not len(gaps) or len(levels_db) > _REPEATED * amplitudes.size or (step := gaps.min()) < _LEAST_STEP_DB:
        return 0.0
    if step > _MOST_STEP_DB or np.abs(gaps / step - np.round(gaps / step)).max() > _OFF_GRID:
        return 0.0
    # A uniform error has a twelfth of its width squared, and counts twice as that of a complex value.
    return float(step * math.log(10) / 20 / math.sqrt(6))
