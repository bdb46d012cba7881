"""Judge an estimate without ground truth: on fresh probes, and by the gain of the pattern it designs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complex, Real
from estimators.channel import Channel
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.probes import Measurement, Probe
from estimators.system import System

_POOL = 64  # random patterns drawn for each one that is measured


@dataclass(frozen=True, eq=False)
class Validation:
    """Fresh observations beside their predictions, both less the part that the surface does not switch.

    `floor_db` is the NMSE that noise alone would give a perfect estimate, where the noise is known.
    """

    measured: Complex
    predicted: Complex
    nmse_db: float
    floor_db: float | None


def decibels(power_ratio: float) -> float:
    return float(10 * np.log10(max(power_ratio, 1e-30)))


def fresh_probes(system: System, count: int, rng: np.random.Generator) -> list[Probe]:
    """Random beams and whole-surface patterns, which weigh every part of the channel alike."""

    def beams(antennas: int, columns: int) -> Complex:
        return np.asarray(np.exp(2j * np.pi * rng.random((antennas, columns))) / np.sqrt(antennas))

    return [
        Probe(
            realise_precoder(system, beams(system.tx.size, 1)[:, 0]),
            realise_combiner(system, beams(system.rx.size, system.rx_chains)),
            reflection,
        )
        for reflection in system.random_reflections(count, rng)
    ]


def aimed_probes(system: System, channel: Channel, probes: Sequence[Probe], both_ends: bool) -> list[Probe]:
    """The same patterns, heard better: under the channel's best beams, at both ends or each in turn."""
    switched, aimed = replace(channel, static=None), []
    for index, probe in enumerate(probes):
        left, _, right = np.linalg.svd(switched.effective(probe.reflection), full_matrices=False)
        tx = realise_precoder(system, right[0].conj()) if both_ends or index % 2 else probe.tx
        rx = realise_combiner(system, left[:, 0]) if both_ends or not index % 2 else probe.rx
        aimed.append(replace(probe, tx=tx, rx=rx))
    return aimed


def validate(channel: Channel, measurements: Sequence[Measurement]) -> Validation:
    """Compare a channel with probes that it was not fitted to. Repeats of a probe are averaged first."""
    repeats: dict[bytes, list[Measurement]] = {}
    for measurement in measurements:
        probe = measurement.probe
        key = b"".join(part.tobytes() for part in (probe.precoder, probe.combiner, probe.reflection))
        repeats.setdefault(key, []).append(measurement)
    # The mean over elements and patterns is what reflects whatever the pattern.
    resting = np.full(len(channel.irs), np.mean([each.probe.reflection for each in measurements]))
    unswitched = channel.effective(resting)
    measured, predicted, noise = [], [], 0.0
    for group in repeats.values():
        probe = group[0].probe
        fixed = probe.combiner.conj().T @ unswitched @ probe.precoder
        measured.append(np.mean([each.observation for each in group], axis=0) - fixed)
        predicted.append(channel.predict(probe) - fixed)
        noise += sum(np.trace(m.noise_cov).real for m in group if m.noise_cov is not None) / len(group) ** 2
    seen, expected = np.concatenate(measured), np.concatenate(predicted)
    power = max(float(np.sum(np.abs(seen) ** 2)), 1e-300)
    error = float(np.sum(np.abs(seen - expected) ** 2))
    return Validation(seen, expected, decibels(error / power), decibels(noise / power) if noise else None)


def comparison_probes(
    system: System, channel: Channel, designed: Probe, count: int, rng: np.random.Generator
) -> list[Probe]:
    """Random patterns under the designed beams, one from each of `count` strata of predicted power.

    Their mean power is unbiased whatever the estimate, and far steadier than that of a plain sample.
    """
    pool = system.random_reflections(count * _POOL, rng)
    strata = np.argsort(_pattern_powers(channel, designed, pool)).reshape(count, _POOL)
    chosen = strata[np.arange(count), rng.integers(_POOL, size=count)]
    return [replace(designed, reflection=pool[index]) for index in rng.permutation(chosen)]


def gain_db(designed: Sequence[Complex], random: Sequence[Complex]) -> float:
    """The mean power of one set of observations over that of another."""
    high, low = (float(np.mean(np.abs(np.concatenate(group)) ** 2)) for group in (designed, random))
    return decibels(high / max(low, 1e-300))


def expected_gain_db(system: System, channel: Channel, designed: Probe) -> float:
    """The gain of a designed probe on this channel, over the mean of all random patterns."""
    coefficients = system.random_reflections(1 + 2**16 // system.irs.size, np.random.default_rng(0))
    resting = np.full((1, system.irs.size), coefficients.mean())
    spread = coefficients.var() * np.sum(np.abs(_element_responses(channel, designed)) ** 2)
    mean = _pattern_powers(channel, designed, resting)[0] + spread
    return decibels(float(np.sum(np.abs(channel.predict(designed)) ** 2) / max(mean, 1e-300)))


def _element_responses(channel: Channel, probe: Probe) -> Complex:
    """What each element adds to the observation under a probe's beams, `(N, q)`."""
    terms = (probe.combiner.conj().T @ channel.rx) * (channel.tx.conj().T @ probe.precoder)
    responses: Complex = channel.irs @ terms.T
    return responses


def _pattern_powers(channel: Channel, probe: Probe, patterns: Complex) -> Real:
    static = channel.predict(replace(probe, reflection=np.zeros_like(probe.reflection)))
    powers: Real = np.sum(np.abs(patterns @ _element_responses(channel, probe) + static) ** 2, axis=1)
    return powers
