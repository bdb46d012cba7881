"""Judge an estimate without ground truth: on fresh probes, and by the gain of the pattern it designs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complex, Real
from estimators.channel import Channel
from estimators.estimate import Drift, Estimate, Verdict
from estimators.hybrid import realise_combiner, realise_precoder
from estimators.probes import Measurement, Probe
from estimators.system import System

_POOL = 64  # random patterns drawn for each one that is measured
_COUPLED_PATTERNS = 64  # that measure what coupling adds to the mean power, to about 0.5 dB of itself
_DEEPEST_NULL = 1e-4  # of the mean power: in decibels, a reading of zero would outweigh all others

POOR_DB = -10.0  # an NMSE on fresh probes above which an estimate is of little use
_CLEARLY_WORSE_DB = 6.0  # than expected: one run's error scatters by about half of this
_FLAWLESS_DB = -40.0  # an NMSE on fresh probes that no use of an estimate would notice


@dataclass(frozen=True, eq=False)
class Validation:
    """Fresh observations beside their predictions, both less the part that the surface does not switch.

    `floor_db` is the NMSE that noise alone would give a perfect estimate, where the noise is known.
    From powers, the observations are amplitudes, and `rms_db` is the rms error of the powers in decibels.
    """

    measured: Complex
    predicted: Complex
    nmse_db: float
    floor_db: float | None
    rms_db: float | None = None


@dataclass(frozen=True, eq=False)
class Check:
    """An estimate's verdict once fresh probes have been heard, and the `reason` if they spoke against it.

    `expected_db` is the NMSE on those probes that its predicted error and the noise would make together.
    """

    validation: Validation
    expected_db: float | None
    verdict: Verdict
    reason: str | None = None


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


def validate(
    channel: Channel,
    measurements: Sequence[Measurement],
    *,
    coherent: bool = True,
    drift: Drift | None = None,
) -> Validation:
    """Compare a channel with probes that it was not fitted to. Repeats of a probe are averaged first.

    `drift` is taken out at each measurement's `time`; one without a time comes after the training.
    """
    repeats: dict[bytes, list[Measurement]] = {}
    for measurement in measurements:
        probe = measurement.probe
        key = b"".join(part.tobytes() for part in (probe.precoder, probe.combiner, probe.reflection))
        repeats.setdefault(key, []).append(_steadied(measurement, drift, coherent))
    groups = list(repeats.values())
    probes = [group[0].probe for group in groups]
    measured = np.concatenate([np.mean([each.observation for each in group], axis=0) for group in groups])
    predicted = np.concatenate([channel.predict(probe) for probe in probes])
    noise = np.concatenate([np.mean([_noise_powers(each) for each in group], axis=0) for group in groups])
    averaged = np.concatenate([np.full(len(group[0].observation), len(group)) for group in groups])
    floor = float(np.sum(noise / averaged))

    # The mean over elements and patterns is what reflects whatever the pattern.
    patterns = np.array([each.probe.reflection for each in measurements])
    linear, resting = replace(channel, coupling=None), np.full(len(channel.irs), patterns.mean())
    fixed = np.concatenate([linear.predict(replace(probe, reflection=resting)) for probe in probes])
    rms_db = None
    if not coherent:
        seen, expected = np.maximum(measured.real, 0), np.abs(predicted) ** 2 + noise
        least = _DEEPEST_NULL * seen.mean() + 1e-300
        errors_db = 10 * np.log10(np.maximum(seen, least) / np.maximum(expected, least))
        rms_db = float(np.sqrt(np.mean(errors_db**2)))
        # Without phase, what does not switch is the mean amplitude that each probe's beams would give.
        spread = [np.sum(np.abs(_element_responses(channel, probe)) ** 2, axis=0) for probe in probes]
        usual = np.sqrt(np.abs(fixed) ** 2 + patterns.var() * np.concatenate(spread)) + np.sqrt(least)
        measured, predicted = np.sqrt(seen) + 0j, np.sqrt(expected) + 0j
        fixed = usual * (usual @ measured) / (usual @ usual)
        floor /= 2  # only the noise in phase with the signal moves its amplitude
    power = max(float(np.sum(np.abs(measured - fixed) ** 2)), 1e-300)
    error = float(np.sum(np.abs(measured - predicted) ** 2))
    floor_db = decibels(floor / power) if floor else None
    return Validation(measured - fixed, predicted - fixed, decibels(error / power), floor_db, rms_db)


def _steadied(measurement: Measurement, drift: Drift | None, coherent: bool) -> Measurement:
    if drift is None:
        return measurement
    gain = drift.at(np.inf if measurement.time is None else measurement.time)
    return replace(measurement, observation=measurement.observation / (gain if coherent else abs(gain) ** 2))


def _noise_powers(measurement: Measurement) -> Real:
    covariance = measurement.noise_cov
    return np.zeros(len(measurement.observation)) if covariance is None else covariance.diagonal().real


def check_estimate(system: System, estimate: Estimate, fresh: Sequence[Measurement]) -> Check:
    """Let fresh probes, or rows that were held out, correct what a fit thinks of itself."""
    validation = validate(estimate.channel, fresh, coherent=system.coherent, drift=estimate.drift)
    if estimate.verdict == "no signal":
        return Check(validation, None, "no signal")
    nmse_db, floor = validation.nmse_db, _error_floor(system, estimate, fresh)
    heard = f"the estimate predicts fresh probes to only {nmse_db:.1f} dB"
    expected_db = None
    if estimate.predicted_nmse_db is not None:
        shifters = estimate.terms.get("shifter errors", 0.0)  # in every probe, but not in the channel
        expected_db = decibels(10 ** (estimate.predicted_nmse_db / 10) + floor + shifters)
        if nmse_db > max(expected_db + _CLEARLY_WORSE_DB, _FLAWLESS_DB):
            reason = f"{heard}, where its own error and the noise would give {expected_db:.1f} dB"
            return Check(validation, expected_db, "poor fit", reason)
    if nmse_db <= POOR_DB:
        return Check(validation, expected_db, "poor fit" if estimate.verdict == "poor fit" else "ok")
    floor_db = validation.floor_db
    if floor_db is not None and nmse_db < floor_db + _CLEARLY_WORSE_DB:
        return Check(validation, expected_db, "unchecked", f"{heard}: noise hides whether it is right")
    # A meter's own scatter is seldom declared, and a fit to powers cannot judge itself without it.
    trusted = estimate.verdict == "ok" or (estimate.verdict == "unchecked" and not system.coherent)
    if trusted and nmse_db < decibels(floor) + _CLEARLY_WORSE_DB:
        return Check(validation, expected_db, "unchecked", f"{heard}: the readings scatter about as much")
    return Check(validation, expected_db, "poor fit", f"{heard}: do not rely on it")


def _error_floor(system: System, estimate: Estimate, fresh: Sequence[Measurement]) -> float:
    """The NMSE that a perfect estimate would have, by the noise as measured or else as fitted."""

    def with_errors(each: Measurement) -> Measurement:
        fitted = (estimate.noise_var or 0.0) * np.sum(np.abs(each.probe.combiner) ** 2, axis=0)
        levels = np.abs(each.observation) ** (2 if system.coherent else 1)
        noise = fitted if each.noise_cov is None else _noise_powers(each)
        return replace(each, noise_cov=np.diag(noise + system.model_error**2 * levels + 0j))

    noisy = [with_errors(each) for each in fresh]
    floor_db = validate(estimate.channel, noisy, coherent=system.coherent, drift=estimate.drift).floor_db
    return 0.0 if floor_db is None else 10 ** (floor_db / 10)


def nmse_against(estimate: Estimate, truth: Channel, *, free_scale: bool = False) -> float:
    """`Channel.nmse` against a known channel, after the best choice of all that the estimate cannot tell."""
    channel: Channel = estimate.channel
    if not estimate.ambiguities:
        return channel.nmse(truth, free_scale=free_scale)
    images = [channel]
    if "mirror image" in estimate.ambiguities:
        images += channel.mirror_images()
    return min(image.nmse(truth, free_scale=free_scale, free_phase=True) for image in images)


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


def gain_db(designed: Sequence[Complex], random: Sequence[Complex], *, coherent: bool = True) -> float:
    """The mean power of one set of observations over that of another."""
    exponent = 2 if coherent else 1
    high, low = (float(np.mean(np.abs(np.concatenate(group)) ** exponent)) for group in (designed, random))
    return decibels(high / max(low, 1e-300))


def expected_gain_db(system: System, channel: Channel, designed: Probe) -> float:
    """The gain of a designed probe on this channel, over the mean of all random patterns."""
    coefficients = system.random_reflections(1 + 2**16 // system.irs.size, np.random.default_rng(0))
    resting = np.full((1, system.irs.size), coefficients.mean())
    spread = coefficients.var() * np.sum(np.abs(_element_responses(channel, designed)) ** 2)
    mean = _pattern_powers(channel, designed, resting)[0] + spread
    if channel.coupling is not None:
        sample = [replace(designed, reflection=each) for each in coefficients[:_COUPLED_PATTERNS]]
        linear = replace(channel, coupling=None)
        mean += np.mean([np.sum(np.abs(channel.predict(p) - linear.predict(p)) ** 2) for p in sample])
    return decibels(float(np.sum(np.abs(channel.predict(designed)) ** 2) / max(mean, 1e-300)))


def _element_responses(channel: Channel, probe: Probe) -> Complex:
    """What each element adds to the observation under a probe's beams, `(N, q)`."""
    terms = (probe.combiner.conj().T @ channel.rx) * (channel.tx.conj().T @ probe.precoder)
    responses: Complex = channel.irs @ terms.T
    return responses


def _pattern_powers(channel: Channel, probe: Probe, patterns: Complex) -> Real:
    """By the channel's linear form."""
    static = 0 if channel.static is None else probe.combiner.conj().T @ channel.static @ probe.precoder
    powers: Real = np.sum(np.abs(patterns @ _element_responses(channel, probe) + static) ** 2, axis=1)
    return powers
