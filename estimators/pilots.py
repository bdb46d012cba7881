"""Pilot waveforms, and the correlation that turns received IQ into a response between chains.

Each TX chain repeats its own set of tones, so the chains stay orthogonal at any delay. The sets are
symmetric about DC: a timing error then turns no phase. They avoid DC itself, and an IQ imbalance's
image of a pilot is orthogonal to that pilot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex

PERIOD = 256

_BAND = np.arange(3, 99)  # inside the flat part of a radio's filters
_GUARD_EVERY = 6  # these tones stay empty, to show distortion
_SURE = 60.0  # a correlation this far over the noise is never taken at the wrong delay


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
    """`response` is `(rx chains, tx chains)`, and each of its columns has errors of covariance `noise_cov`.

    That covers the chance that a weak capture was read at the wrong delay. `sample_noise` is the noise power
    of one sample. `distortion` is the power that repeats with the pilots but is not them, over theirs.
    """

    response: Complex
    noise_cov: Complex
    sample_noise: float
    distortion: float


class Correlator:
    """Reads captures of the `(chains, PERIOD)` waveforms that were really sent."""

    def __init__(self, pilots: Complex) -> None:
        spectra = np.fft.fft(pilots)
        # What rounding to DAC counts spills on other tones is not part of a pilot.
        own = np.abs(spectra) > 0.5 * np.abs(spectra).max()
        self._tones = np.flatnonzero(own.any(axis=0))
        self._guards = np.array(sorted({*_BAND, *(PERIOD - _BAND)} - {*self._tones}))
        energies = np.sum(np.abs(spectra * own) ** 2, axis=1)
        self._energy = float(energies.mean())
        self._matched = (spectra * own).conj() / energies[:, None]
        self._spill = float(np.mean(np.abs(spectra[:, self._guards]) ** 2) * PERIOD / self._energy)
        self._slope = 2j * np.pi * np.fft.fftfreq(PERIOD)
        self._derivatives = self._slope[:, None] ** np.arange(3)
        self._halves = np.exp(self._slope * [[0], [0.5]])

    def correlate(self, samples: Complex) -> Correlation:
        """Recover the timing from `(rx chains, periods * PERIOD)` samples, and correlate at it."""
        return self._correlate(_period_spectra(samples), timed_by=slice(None))

    def correlate_against(self, samples: Complex, reference: Complex) -> Correlation:
        """Take timing, frequency and phase from a chain that is cabled to TX chain 0."""
        offset = self.frequency_offset(reference[None])[0]
        spectra = _period_spectra(_shifted(np.vstack([samples, reference]), offset))
        return self._correlate(spectra, timed_by=slice(-1, None))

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
            if best[0] > PERIOD / 8:
                break
        spectra = _period_spectra(_shifted(strongest, best[1] / PERIOD))
        aligned = spectra[0] * np.exp(self._slope * self._delay(spectra.mean(axis=1))[0])
        offset = (best[1] + _turn_per_period(aligned @ self._matched.T)) / PERIOD
        return (offset + 0.5) % 1 - 0.5, best[0]

    def _correlate(self, spectra: Complex, timed_by: slice) -> Correlation:
        chains, periods, _ = spectra.shape
        mean = spectra.sum(axis=1) / periods
        # Noise is what differs from period to period, so DC, images and distortion do not count as noise.
        spread = (spectra - mean[:, None]).take(self._tones, axis=2).reshape(chains, -1)
        noise_cov = spread @ spread.conj().T / (len(self._tones) * (periods - 1) * periods * self._energy)
        timing_cov = noise_cov[timed_by, timed_by]
        floor = np.eye(len(timing_cov)) * (1e-6 * timing_cov.trace().real + 1e-18)
        delay, chance = self._delay(np.linalg.solve(np.linalg.cholesky(timing_cov + floor), mean[timed_by]))
        response = (mean * np.exp(self._slope * delay)) @ self._matched.T
        if timed_by.start is not None:
            response = response[:-1] * np.exp(-1j * np.angle(response[-1, 0]))
            mean, noise_cov = mean[:-1], noise_cov[:-1, :-1]

        power, noise = _power(response), float(noise_cov.trace().real)
        stray = _power(mean.take(self._guards, axis=1)) / (len(self._guards) * self._energy) - 3 * noise
        distortion = max(stray * PERIOD / power - 4 * self._spill, 0.0) if power else 0.0
        doubt = (1 - chance) * power / (response.shape[1] * noise) if noise else 0.0
        sample_noise = noise / len(response) * self._energy * periods / PERIOD
        return Correlation(response * chance, noise_cov * (1 + doubt), sample_noise, distortion)

    def _delay(self, whitened: Complex) -> tuple[float, float]:
        """The delay, in samples, at which the pilots explain the most, and the chance that it is right."""
        matched = (whitened[:, None] * self._matched).reshape(-1, PERIOD)
        lags = np.fft.ifft(matched[:, None] * self._halves, norm="forward")
        powers = (lags.real**2 + lags.imag**2).sum(axis=0).T.ravel()
        peak = int(powers.argmax())
        chance = 1.0
        if powers[peak] < _SURE:
            signal_share = 1 - len(matched) / max(powers[peak], len(matched))
            odds = np.exp(signal_share * (powers - powers[peak]))
            chance = float(odds.take(range(peak - 2, peak + 3), mode="wrap").sum() / odds.sum())
        delay = peak / 2
        for _ in range(3):  # Newton's method on the correlation's power
            terms = (matched * np.exp(self._slope * delay)) @ self._derivatives
            products = (terms.conj().T @ terms).real
            bend = products[0, 2] + products[1, 1]
            step = min(max(products[0, 1] / bend, -0.3), 0.3) if bend < 0 else 0.0
            delay -= step
            if abs(step) < 0.02:
                break
        return delay, chance


def _power(values: Complex) -> float:
    return float(np.vdot(values, values).real)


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
