"""Pilot waveforms, and the correlation that turns received IQ into a response between chains.

Each TX chain repeats its own set of tones, so the chains stay orthogonal at any delay. The sets are
symmetric about DC: a timing error then turns no phase. They avoid DC itself, and an IQ imbalance's
image of a pilot is orthogonal to that pilot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex, Real

PERIOD = 256
_BAND = np.arange(3, 99)  # inside the flat part of a radio's filters
_GUARD_EVERY = 6  # these tones stay empty, to show distortion


def make_pilots(chains: int, rms: float) -> Complex:
    """One period for each chain, `(chains, PERIOD)`."""
    rng = np.random.default_rng(0)
    tones = rng.permutation(_BAND[_BAND % _GUARD_EVERY != 0])
    pairs = len(tones) // chains // 2 * 2
    spectra = np.zeros((chains, PERIOD), dtype=np.complex128)
    for spectrum, own in zip(spectra, tones[: chains * pairs].reshape(chains, pairs), strict=True):
        spectrum[own] = np.exp(2j * np.pi * rng.random(pairs))
        spectrum[-own] = spectrum[own].conj() * (-1) ** np.arange(pairs)
    pilots: Complex = np.fft.ifft(spectra) * PERIOD * rms / np.sqrt(2 * pairs)
    return pilots


@dataclass(frozen=True, eq=False)
class Correlation:
    """`response` is `(rx chains, tx chains)`, and each of its columns has noise of covariance `noise_cov`.

    `distortion` is the power that repeats with the pilots but is not them, beyond noise, over their power.
    """

    response: Complex
    noise_cov: Complex
    distortion: float


class Correlator:
    """Reads captures of the `(chains, PERIOD)` waveforms that were really sent."""

    def __init__(self, pilots: Complex) -> None:
        spectra = np.fft.fft(pilots)
        # What rounding to DAC counts spills on other tones is not part of a pilot.
        own = np.abs(spectra) > 0.5 * np.abs(spectra).max()
        self._tones = np.flatnonzero(own.any(axis=0))
        self._guards = np.setdiff1d(np.concatenate([_BAND, PERIOD - _BAND]), self._tones)
        self._energy = np.sum(np.abs(spectra * own) ** 2, axis=1)
        self._matched = (spectra * own).conj() / self._energy[:, None]
        self._slope = 2j * np.pi * np.fft.fftfreq(PERIOD)
        self._spill = float(np.mean(np.abs(spectra[:, self._guards]) ** 2) * PERIOD / self._energy.mean())

    def correlate(self, samples: Complex) -> Correlation:
        """Recover the timing from `(rx chains, periods * PERIOD)` samples, and correlate at it."""
        spectra = _period_spectra(samples)
        return self._correlate_at(spectra, self._delay(spectra.mean(axis=1)))

    def correlate_against(self, samples: Complex, reference: Complex) -> Correlation:
        """Take timing, frequency and phase from a chain that is cabled to TX chain 0."""
        offset = self.frequency_offset(reference[None])[0]
        spectra = _period_spectra(_shifted(np.vstack([samples, reference]), offset))
        both = self._correlate_at(spectra, self._delay(spectra[-1:].mean(axis=1)))
        turn = np.exp(-1j * np.angle(both.response[-1, 0]))
        return Correlation(both.response[:-1] * turn, both.noise_cov[:-1, :-1], both.distortion)

    def frequency_offset(self, samples: Complex) -> tuple[float, float]:
        """The pilots' offset in cycles a sample, and their peak's power over the mean of all others.

        That ratio stays under about 20 for noise, and reaches `PERIOD / chains` for clean pilots.
        """
        strongest = samples[[np.argmax(np.var(samples, axis=1))]]
        periods = samples.shape[1] // PERIOD
        rolls = (np.arange(PERIOD)[:, None] + np.arange(PERIOD)) % PERIOD
        guess, best = _turn_per_period(_period_spectra(_shifted(strongest, 0.0))[0]), (0.0, 0.0)
        for fraction in guess + np.arange(periods) / periods:
            mean = _period_spectra(_shifted(strongest, fraction / PERIOD))[0].mean(axis=0)
            power = np.abs(np.fft.ifft(mean[rolls] * self._matched[0])) ** 2
            tone = int(np.argmax(power.max(axis=1)))
            best = max(best, (float(power.max() / max(power.mean(), 1e-300)), tone + fraction))
            if best[0] > PERIOD / 4:
                break
        spectra = _period_spectra(_shifted(strongest, best[1] / PERIOD))
        aligned = spectra[0] * np.exp(self._slope * self._delay(spectra.mean(axis=1)))
        offset = (best[1] + _turn_per_period(aligned @ self._matched.T)) / PERIOD
        return (offset + 0.5) % 1 - 0.5, best[0]

    def _delay(self, mean: Complex) -> float:
        """The delay, in samples and fractions of one, at which the pilots explain the most."""
        matched = (mean[:, None, :] * self._matched).reshape(-1, PERIOD)
        halves = np.fft.ifft(np.stack([matched, matched * np.exp(self._slope / 2)], axis=-1), axis=1)
        delay = float(np.argmax(np.sum(halves.real**2 + halves.imag**2, axis=0))) / 2
        derivatives = self._slope[:, None] ** np.arange(3)
        for _ in range(3):  # Newton's method on the correlation's power
            value, first, second = ((matched * np.exp(self._slope * delay)) @ derivatives).T
            bend = (np.vdot(value, second) + np.vdot(first, first)).real
            if bend >= 0:
                break
            delay -= min(max(np.vdot(value, first).real / bend, -0.3), 0.3)
        return delay

    def _correlate_at(self, spectra: Complex, delay: float) -> Correlation:
        chains, periods, _ = spectra.shape
        mean = spectra.mean(axis=1)
        response = (mean * np.exp(self._slope * delay)) @ self._matched.T
        # Noise is what differs from period to period, so DC, images and distortion do not count as noise.
        spread = (spectra - mean[:, None])[:, :, self._tones].reshape(chains, -1)
        tone_cov = spread @ spread.conj().T / (len(self._tones) * (periods - 1) * periods)
        signal = float(np.sum(np.abs(response) ** 2 * self._energy))
        stray = np.sum(np.abs(mean[:, self._guards]) ** 2) / len(self._guards) - 3 * np.trace(tone_cov).real
        distortion = stray * PERIOD / signal - 4 * self._spill if signal else 0.0
        return Correlation(response, tone_cov / self._energy.mean(), max(float(distortion), 0.0))


def gate_weights(offsets_hz: Real, start_s: float, stop_s: float) -> Complex:
    """Weights on an evenly swept trace that give its value at offset zero, from these delays alone."""
    step, width = offsets_hz[1] - offsets_hz[0], stop_s - start_s
    gate = step * width * np.sinc(offsets_hz * width) * np.exp(1j * np.pi * offsets_hz * (start_s + stop_s))
    weights: Complex = gate * np.kaiser(len(offsets_hz), 6.0)
    return weights


def trace_noise(trace: Complex) -> float:
    """The noise power of one point. Echoes fill few delays, so the median delay holds noise alone."""
    window = np.kaiser(len(trace), 12.0)
    delays = np.abs(np.fft.fft(trace * window)) ** 2 / np.sum(window**2)
    floor = np.median(delays) / np.log(2)
    return float(np.mean(delays[delays <= 5 * floor]))


def _period_spectra(samples: Complex) -> Complex:
    return np.fft.fft(samples.reshape(len(samples), -1, PERIOD))


def _turn_per_period(values: Complex) -> float:
    """The cycles by which each row is ahead of the one before."""
    return float(np.angle(np.vdot(values[:-1], values[1:]))) / (2 * np.pi)


def _shifted(samples: Complex, offset: float) -> Complex:
    """Without their DC, which would become a tone, and moved down by `offset` cycles a sample."""
    centred = samples - samples.mean(axis=1, keepdims=True)
    moved: Complex = centred * np.exp(-2j * np.pi * offset * np.arange(samples.shape[1]))
    return moved
