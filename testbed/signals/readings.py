"""From what a receiver returned to a response between chains. Live runs and replays share this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.pilots import Correlator
from estimators.traces import gate_weights
from testbed.bench.schema import Bench
from testbed.bench.sections import Vna
from testbed.signals.records import Setting

RawKind = Literal["iq", "trace", "response"]

FULL_SCALE = 2047
PILOT_RMS = 512.0  # DAC counts; the peaks stay under full scale

_MOST_DISTORTION = 2e-3
_LEAST_CLIP_LEVEL = 0.05  # distortion in a weaker signal is a spur, and backing off would not help


@dataclass(frozen=True, eq=False)
class Shot:
    """One raw capture, and the levels that it was made at.

    Each step of `backoff` halves a radio's pilots. `trace_noise` is the noise power of one point of a sweep.
    `leakage` is the part of the response that bypassed the antennas, whose phase has that variance.
    """

    raw: NDArray[Any]
    tx_gain_db: float = 0.0
    rx_gain_db: float = 0.0
    backoff: int = 0
    trace_noise: float = 0.0
    leakage: Complex | None = None
    leakage_phase_var: float = 0.0


@dataclass(frozen=True, eq=False)
class Sweep:
    """A trace in the unit of a response, and the noise power of each of its points."""

    trace: Complex
    noise: float

    def weighted(self, weights: Complex) -> tuple[Complex, Complex]:
        """A reading's response and noise covariance."""
        return np.array([[weights @ self.trace]]), np.array([[self.noise * np.vdot(weights, weights)]])


@dataclass(frozen=True, eq=False)
class Reading:
    """The `(rx chains, tx chains)` response, and the noise covariance of each of its columns.

    Radios also give their peak as a share of full scale, and their noise in ADC counts rms. A VNA with no
    gate also gives its whole `sweep`, from which the response can be read again with less noise.
    """

    response: Complex
    noise_cov: Complex
    peak: float | None = None
    noise_counts: float | None = None
    clipped: bool = False
    sweep: Sweep | None = None

    @property
    def power(self) -> float:
        return float(np.vdot(self.response, self.response).real)


Demodulator = Callable[[Shot], Reading]


class Link(Protocol):
    def acquire(self, setting: Setting) -> tuple[Shot, Reading]:
        """Apply a setting, wait for it to settle, and capture."""

    @property
    def breaks(self) -> int:
        """How often the link has been through something that may have moved its phase."""


def demodulator(bench: Bench, raw_kind: RawKind, pilots: Complex | None) -> Demodulator:
    if raw_kind == "response":
        chains = len(bench.tx.channels)
        return lambda shot: Reading(shot.raw[:, :chains], shot.raw[:, chains:])
    if bench.vna:
        return _trace_demodulator(bench.vna, bench.loss_db)
    assert pilots is not None
    return _iq_demodulator(bench, pilots)


def sent_pilots(pilots: Complex, backoff: int) -> Complex:
    sent: Complex = np.round(pilots / 2**backoff)
    return sent


def as_complex(counts: NDArray[np.int16]) -> Complex:
    samples: Complex = counts.astype(np.float64, order="C").view(np.complex128)[..., 0]
    return samples


def sweep_offsets(vna: Vna) -> Real:
    return np.linspace(-vna.span / 2, vna.span / 2, vna.points, dtype=np.float64)


def _iq_demodulator(bench: Bench, pilots: Complex) -> Demodulator:
    chains, loss_db = len(bench.rx.channels), bench.loss_db
    correlator = cache(lambda backoff: Correlator(sent_pilots(pilots, backoff)))

    def demodulate(shot: Shot) -> Reading:
        samples = as_complex(shot.raw)
        if len(samples) > chains:
            found = correlator(shot.backoff).correlate_against(samples[:chains], samples[chains])
        else:
            found = correlator(shot.backoff).correlate(samples)
        gain = 10 ** ((shot.tx_gain_db + shot.rx_gain_db - loss_db) / 20)
        peak = max(int(shot.raw.max()), -int(shot.raw.min())) / FULL_SCALE
        clipped = peak >= 1 or (found.distortion > _MOST_DISTORTION and peak > _LEAST_CLIP_LEVEL)
        response, noise_cov = found.response / gain, found.noise_cov / gain**2
        if (leakage := shot.leakage) is not None:
            response = response - leakage
            noise_cov = noise_cov + shot.leakage_phase_var * leakage @ leakage.conj().T / leakage.shape[1]
        return Reading(response, noise_cov, peak, found.sample_noise**0.5, clipped)

    return demodulate


def _trace_demodulator(vna: Vna, loss_db: float) -> Demodulator:
    weights = (np.arange(vna.points) == vna.points // 2).astype(np.complex128)
    if vna.gate_ns:
        weights = gate_weights(sweep_offsets(vna), vna.gate_ns[0] * 1e-9, vna.gate_ns[1] * 1e-9)
    gain = 10 ** (loss_db / 20)

    def demodulate(shot: Shot) -> Reading:
        sweep = Sweep(shot.raw * gain, shot.trace_noise * gain**2)
        return Reading(*sweep.weighted(weights), sweep=None if vna.gate_ns else sweep)

    return demodulate
