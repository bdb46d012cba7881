"""Tell a spoilt capture from a whole one, by what in it cannot be foreseen from the rest.

The pilots repeat, so each period is the one before but for noise, and for one turn of phase if the radios
are off frequency. A burst from another transmitter adds to that difference. Lost samples move the pilots.
A sweep is a sum of a few delays, so each of its points follows from its neighbours, unless a burst hit it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from estimators.arrays import Complex, Real
from estimators.pilots import PERIOD

_PARTS = 4  # of a capture, whose pilots are timed one against another
_BLOCK = 64  # samples, whose power is known to an eighth
_LEAST_NOISE = 0.1  # in counts squared, about what rounding makes
_GAIN_WANDER = 0.03  # of the pilots' amplitude within one capture, which is no sign of lost samples
_OWN_NOISE = 3e-3  # of a strong signal's power: what a radio's phase noise and images do not repeat
_UNFORESEEN = 1e-4  # of a sweep's power: weak delays that its neighbours do not show
_LEAST_POINTS = 51  # with fewer, a sweep cannot tell its own noise
_MOST_NEIGHBOURS = 24
_SPIKE = 12.0  # times the mean, which the worst point of a clean sweep stays under


@dataclass(frozen=True, eq=False)
class Inspection:
    """Each chain's `noise` and `signal` power. So much of the noise may be the signal's `own`.

    `quiet` gives the noise between any bursts. `slip` is how much the pilots' strength at one timing varies
    along the capture, in standard deviations.
    """

    noise: Real
    signal: Real
    own: Real
    quiet: Callable[[], Real]
    slip: float = 0.0


def inspect_sweep(trace: Complex) -> Inspection:
    """By linear prediction from each side. One point that stands far out counts as much noise."""
    power = np.mean(np.abs(trace) ** 2, keepdims=True)
    if len(trace) < _LEAST_POINTS or not power:
        return Inspection(np.ones(1), power, np.zeros(1), lambda: np.ones(1))
    runs = np.lib.stride_tricks.sliding_window_view(trace, min(len(trace) // 8, _MOST_NEIGHBOURS) + 1)
    runs = np.vstack([runs, runs[:, ::-1].conj()])
    errors = np.abs(runs[:, -1] - runs[:, :-1] @ np.linalg.lstsq(runs[:, :-1], runs[:, -1])[0]) ** 2
    noise = np.array([max(errors.mean(), errors.max() / _SPIKE, 1e-300)])
    return Inspection(noise, power, _UNFORESEEN * power, lambda: noise)


class Inspector:
    def __init__(self, pilots: Complex) -> None:
        self._matched = np.fft.fft(pilots / np.linalg.norm(pilots, axis=1, keepdims=True)).conj()

    def inspect(self, samples: Complex) -> Inspection:
        """Of `(chains, periods * PERIOD)` samples."""
        samples = samples - samples.mean(axis=1, keepdims=True)
        earlier, later = samples[:, :-PERIOD], samples[:, PERIOD:]
        change = (later - earlier * np.exp(1j * np.angle(np.vecdot(earlier, later).sum()))) / np.sqrt(2)
        change -= change.mean(axis=1, keepdims=True)
        noise_cov = change @ change.conj().T / change.shape[1] + _LEAST_NOISE * np.eye(len(change))
        noise = noise_cov.diagonal().real
        signal = np.maximum(np.vecdot(samples, samples).real / samples.shape[1] - noise, 0)
        whitened = np.linalg.inv(np.linalg.cholesky(noise_cov)) @ samples
        return Inspection(noise, signal, _OWN_NOISE * signal, partial(_quiet, change), self._slip(whitened))

    def _slip(self, whitened: Complex) -> float:
        chains, periods = len(whitened), whitened.shape[1] // PERIOD
        size = max(periods // _PARTS, 1)
        parts = whitened[:, : periods // size * size * PERIOD].reshape(chains, -1, size, PERIOD).sum(axis=2)
        lags = np.fft.ifft(np.fft.fft(parts)[:, :, None] * self._matched)
        strengths = np.sqrt((lags.real**2 + lags.imag**2).sum(axis=(0, 2)) / size)
        # The neighbours too: pilots that arrive between two samples are as strong at each of them.
        timed = strengths.take(int(strengths.sum(axis=0).argmax()) + np.arange(-1, 2), axis=1, mode="wrap")
        spread, strongest = float((timed.max(axis=0) - timed.min(axis=0)).max()), timed.max()
        # A part that is cut in two still holds half of the pilots. One that is far stronger holds a burst.
        has_pilots_throughout = strengths.max(axis=1).min() > strongest / 3
        return spread if has_pilots_throughout and spread > _GAIN_WANDER * strongest else 0.0


def _quiet(change: Complex) -> Real:
    """The lower quartile of its power over short blocks."""
    blocks = np.mean(np.abs(change.reshape(len(change), -1, _BLOCK)) ** 2, axis=2)
    quiet: Real = np.quantile(blocks, 0.25, axis=1) + _LEAST_NOISE
    return quiet
