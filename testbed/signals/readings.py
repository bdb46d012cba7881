"""From what a receiver returned to a response between chains. Live runs and replays share this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.pilots import Correlator
from estimators.traces import gate_weights
from testbed.bench.schema import Bench
from testbed.bench.sections import Vna
from testbed.signals.records import Setting

RawKind = Literal["iq", "trace", "response", "power"]

FULL_SCALE = 2047
PILOT_RMS = 512.0  # DAC counts; the peaks stay under full scale

_BELIED = 12.0  # times a point's noise power, which noise alone exceeds once in 160,000 sweeps
_MOST_DISTORTION = 2e-3
_LEAST_CLIP_LEVEL = 0.05  # distortion in a weaker signal is a spur, and backing off would not help
SURE_OFFSET = 25.0  # how far the pilots stand out at their frequency; noise stays under about 20


@dataclass(frozen=True, eq=False)
class Shot:
    """One raw capture, and the levels that it was made at.

    Each step of `backoff` halves a radio's pilots. `trace_noise` is the noise power of one point of a sweep.
    `leakage` is the part of the response that bypassed the antennas, whose phase has that variance.
    `focus` is the weights through which a whole sweep was read.
    A detector's `floor` is the mean and the rms spread of what it reads with no signal, in milliwatts.
    `offset` is where free-running radios last saw the pilots, in cycles a sample.
    """

    raw: NDArray[Any]
    tx_gain_db: float = 0.0
    rx_gain_db: float = 0.0
    backoff: int = 0
    trace_noise: float = 0.0
    leakage: Complex | None = None
    leakage_phase_var: float = 0.0
    focus: Complex | None = None
    floor: tuple[float, float] = (0.0, 0.0)
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Sweep:
    """A trace in the unit of a response, and the noise power of each of its points."""

    trace: Complex
    noise: float

    def weighted(self, weights: Complex) -> tuple[Complex, Complex]:
        """A reading's response and noise covariance."""
        return np.array([[weights @ self.trace]]), np.array([[self.noise * np.vdot(weights, weights)]])

    def focused(self, focus: Complex | None) -> tuple[Complex, Complex]:
        """As `weighted`; but by the point at the carrier alone if that belies it, as when a delay moves."""
        centre = len(self.trace) // 2
        if focus is None or abs(focus @ self.trace - self.trace[centre]) ** 2 > _BELIED * self.noise:
            focus = (np.arange(len(self.trace)) == centre).astype(np.complex128)
        return self.weighted(focus)


@dataclass(frozen=True, eq=False)
class Reading:
    """The `(rx chains, tx chains)` response, and the noise covariance of each of its columns.

    Radios also give their peak as a share of full scale, and their noise in ADC counts rms. A VNA with no
    gate also gives its whole `sweep`, from which the response can be read again with less noise.

    Unless it is `coherent`, the response's overall phase means nothing. Where only a power was read, the
    noise is unknown and given as zero, and `least_power` is the least that can be told from no signal.
    """

    response: Complex
    noise_cov: Complex
    peak: float | None = None
    noise_counts: float | None = None
    clipped: bool = False
    sweep: Sweep | None = None
    coherent: bool = True
    least_power: float | None = None
    offset: float | None = None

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
    demodulate = _DEMODULATORS[raw_kind](bench, pilots)
    return demodulate if bench.is_coherent else lambda shot: replace(demodulate(shot), coherent=False)


def sent_pilots(pilots: Complex, backoff: int) -> Complex:
    sent: Complex = np.round(pilots / 2**backoff)
    return sent


def as_complex(counts: NDArray[np.int16]) -> Complex:
    samples: Complex = counts.astype(np.float64, order="C").view(np.complex128)[..., 0]
    return samples


def moved_down(samples: Complex, offset: float) -> Complex:
    """By `offset` cycles a sample. The receiver's DC goes first, since it would become a tone."""
    return (
        _without_dc(samples) * np.exp(-2j * np.pi * offset * np.arange(samples.shape[1]))
        if offset
        else samples
    )


def sweep_offsets(vna: Vna) -> Real:
    return np.linspace(-vna.span / 2, vna.span / 2, vna.points, dtype=np.float64)


def _response_demodulator(bench: Bench, _pilots: Complex | None) -> Demodulator:
    chains = len(bench.tx.channels)
    return lambda shot: Reading(shot.raw[:, :chains], shot.raw[:, chains:])


def _iq_demodulator(bench: Bench, pilots: Complex | None) -> Demodulator:
    if pilots is None:
        return partial(_read_foreign_signal, bench.loss_db)
    chains, loss_db, free_running = len(bench.rx.channels), bench.loss_db, not bench.is_coherent
    correlator = cache(lambda backoff: Correlator(sent_pilots(pilots, backoff)))

    def demodulate(shot: Shot) -> Reading:
        samples, offset = as_complex(shot.raw), None
        if free_running and len(samples) == chains:
            seen, prominence = correlator(shot.backoff).frequency_offset(samples)
            offset = seen if prominence > SURE_OFFSET else shot.offset
            samples = moved_down(samples, offset)
        if len(samples) > chains:
            found = correlator(shot.backoff).correlate_against(samples[:chains], samples[chains])
        else:
            found = correlator(shot.backoff).correlate(samples)
        gain = 10 ** ((shot.tx_gain_db + shot.rx_gain_db - loss_db) / 20)
        peak = _peak(shot)
        clipped = peak >= 1 or (found.distortion > _MOST_DISTORTION and peak > _LEAST_CLIP_LEVEL)
        response, noise_cov = found.response / gain, found.noise_cov / gain**2
        if (leakage := shot.leakage) is not None:
            response = response - leakage
            noise_cov = noise_cov + shot.leakage_phase_var * leakage @ leakage.conj().T / leakage.shape[1]
        return Reading(response, noise_cov, peak, found.sample_noise**0.5, clipped, offset=offset)

    return demodulate


def _read_foreign_signal(loss_db: float, shot: Shot) -> Reading:
    """With no pilots to look for, the response is the strongest direction of all that was received."""
    samples = _without_dc(as_complex(shot.raw))
    powers, directions = np.linalg.eigh(samples @ samples.conj().T / samples.shape[1])
    noise = powers[:-1].mean() if len(powers) > 1 else 0.0
    amplitude = np.sqrt(max(powers[-1] - noise, 0.0)) / PILOT_RMS * 10 ** ((loss_db - shot.rx_gain_db) / 20)
    unknown, peak = np.zeros_like(directions), _peak(shot)
    return Reading(amplitude * directions[:, -1:], unknown, peak, clipped=peak >= 1)


def _power_demodulator(bench: Bench, _pilots: Complex | None) -> Demodulator:
    """The steady part of the floor is taken off. What scatters is noise, which the estimator allows for."""

    def demodulate(shot: Shot) -> Reading:
        (mean, spread), scale = shot.floor, 10 ** ((bench.loss_db - shot.tx_gain_db) / 10)
        power = scale * max(float(shot.raw[0]) - max(mean - spread, 0.0), 0.0)
        response = np.full((1, 1), np.sqrt(power), np.complex128)
        return Reading(response, np.zeros_like(response), least_power=scale * spread or None)

    return demodulate


def _without_dc(samples: Complex) -> Complex:
    centred: Complex = samples - samples.mean(axis=1, keepdims=True)
    return centred


def _peak(shot: Shot) -> float:
    return max(int(shot.raw.max()), -int(shot.raw.min())) / FULL_SCALE


def _trace_demodulator(bench: Bench, _pilots: Complex | None) -> Demodulator:
    assert bench.vna is not None
    vna, loss_db = bench.vna, bench.loss_db
    gain, gate = 10 ** (loss_db / 20), None
    if vna.gate_ns:
        gate = gate_weights(sweep_offsets(vna), vna.gate_ns[0] * 1e-9, vna.gate_ns[1] * 1e-9)

    def demodulate(shot: Shot) -> Reading:
        sweep = Sweep(shot.raw * gain, shot.trace_noise * gain**2)
        return (
            Reading(*sweep.focused(shot.focus), sweep=sweep)
            if gate is None
            else Reading(*sweep.weighted(gate))
        )

    return demodulate


_DEMODULATORS: dict[RawKind, Callable[[Bench, Complex | None], Demodulator]] = {
    "iq": _iq_demodulator,
    "trace": _trace_demodulator,
    "response": _response_demodulator,
    "power": _power_demodulator,
}
