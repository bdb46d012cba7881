"""A radio's receiver: from what reaches its ports to ADC counts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sims.devices.iiod.buffers import Recording
from sims.devices.iiod.dac import FULL_SCALE
from sims.devices.iiod.radio import Radio
from sims.devices.physics.oscillator import Oscillator
from sims.devices.seeds import gain_errors, stream
from sims.devices.spec import BenchSpec
from sims.impairments import Impairments
from sims.scene import Complex, complex_normal

Real = NDArray[np.float64]

NOISE_COUNTS = 0.5  # rms, on each of I and Q, after the gain
AGC_COUNTS = 512
TRACKING_DEG = 1.0  # rms wander of a channel's phase while quadrature tracking is on
MOST_LOST = 200  # samples, in one overflow
GAP_S = (1.8e-3, 2.2e-3)  # the time taken to pass between two captures, so that no wall clock matters


@dataclass(frozen=True, eq=False)
class Arrival:
    """What one transmitting chip puts on the receiver's channels, in ADC counts at 0 dB of gain."""

    periods: Complex  # (channels, period)
    offsets_hz: Real  # from each channel's LO
    rate_hz: float


def gain_factors(gains_db: Real, channels: NDArray[np.int64], errors: Impairments) -> Complex:
    """What these gains do on these channels. Each stage of gain has a delay of its own."""
    factors: Complex = 10 ** (gains_db / 20) * np.exp(
        1j * np.deg2rad(errors.gain_phase_deg) * channels * gains_db
    )
    return factors


class Receiver:
    def __init__(self, spec: BenchSpec, radio: Radio, oscillator: Oscillator) -> None:
        self._radio, self._oscillator = radio, oscillator
        self._rng = stream(spec.seed, radio.spec.name, "receiver")
        self._accidents = stream(spec.seed, radio.spec.name, "accidents")
        self._errors = spec.impairments
        self._position, self._time_s = 0, 0.0

        errors, count = spec.impairments, radio.channel_count
        rng = stream(spec.hardware_seed, radio.spec.name, "receiver")
        self._q_error = gain_errors(errors.iq_gain_db, errors.iq_phase_deg, count, rng)[:, None]
        self._dc = errors.dc_counts * rng.standard_normal((count, 2)).view(np.complex128) / math.sqrt(2)
        self._imperfect = bool(errors.iq_gain_db or errors.iq_phase_deg or errors.dc_counts)
        limit = round(FULL_SCALE * min(errors.clip_level, 1))
        self._range = (-limit, limit - 1)

    def record(self, arrivals: list[Arrival], noise: Complex) -> Recording:
        """Keep this moment, to be sampled when it is served. `noise` is the covariance at the ports."""
        gains = self._gains(arrivals, noise)
        covariance = gains[:, None] * noise * gains.conj() / 2
        floor = NOISE_COUNTS**2 + 1e-12 * covariance.real.diagonal()  # chains may share all their noise
        colouring = np.asarray(np.linalg.cholesky(covariance + np.diag(floor)), np.complex128)
        rate_hz = self._radio.rate_hz("rx")
        tracking = np.array([chip.quadrature_tracking.value for chip in self._radio.chips]).repeat(2)

        def sample(count: int, follows: bool) -> NDArray[np.int16]:
            if not follows:
                self._position = int(self._rng.integers(1 << 24))
                self._time_s += self._rng.uniform(*GAP_S)
            wander = math.radians(TRACKING_DEG) * tracking * self._rng.standard_normal(len(gains))
            factors = gains * np.exp(1j * (self._oscillator.next_phase() + wander))
            signal = colouring @ self._rng.standard_normal((len(gains), 2 * count)).view(np.complex128)
            steps = np.arange(count)
            if self._radio.injector.strikes("lost_samples"):
                steps[self._accidents.integers(count) :] += self._accidents.integers(1, MOST_LOST + 1)
            for arrival in arrivals:
                signal += self._unroll(arrival, factors, steps, rate_hz)
            if self._radio.injector.strikes("burst"):
                self._add_burst(signal, colouring, rate_hz)
            self._position += int(steps[-1]) + 1
            self._time_s += (steps[-1] + 1) / rate_hz
            return self._convert(signal)

        return sample

    def _add_burst(self, signal: Complex, colouring: Complex, rate_hz: float) -> None:
        """A packet from one direction, as like noise as OFDM is, that overlaps the capture somewhere."""
        faults, rng = self._radio.injector.faults, self._accidents
        length = max(round(faults.burst_us * 1e-6 * rate_hz), 1)
        start = int(rng.integers(1 - length, signal.shape[1]))
        struck = signal[:, max(start, 0) : start + length]
        gathered = colouring @ np.exp(2j * np.pi * rng.random(len(signal)))
        if (reference := self._radio.spec.reference_channel) is not None:
            gathered[reference] = 0
        struck += np.outer(gathered, complex_normal(struck.shape[1], 2 * 10 ** (faults.burst_db / 10), rng))

    def _gains(self, arrivals: list[Arrival], noise: Complex) -> Complex:
        gains_db = np.zeros(self._radio.channel_count)
        for channel in range(len(gains_db)):
            chip = self._radio.chips[channel // 2]
            setting = chip.rx_gains[channel % 2]
            if chip.gain_modes[channel % 2].value != "manual":
                power = noise[channel, channel].real + sum(
                    np.mean(abs(a.periods[channel]) ** 2) for a in arrivals
                )
                wanted_db = 10 * math.log10(AGC_COUNTS**2 / (power + 1e-30))
                setting.value = int(np.clip(round(wanted_db), *chip.rx_gain_range))
            if channel != self._radio.spec.reference_channel:
                gains_db[channel] = setting.value
        return gain_factors(gains_db, np.arange(len(gains_db)), self._errors)

    def _unroll(
        self, arrival: Arrival, factors: Complex, taken: NDArray[np.int64], rate_hz: float
    ) -> Complex:
        """The samples that were `taken`, counted from the capture's start."""
        in_band = abs(arrival.offsets_hz) < rate_hz / 2
        steps = self._position + taken
        if arrival.rate_hz != rate_hz:
            steps = (steps * (arrival.rate_hz / rate_hz)).astype(np.int64)
        periods = arrival.periods * (factors * in_band)[:, None]
        samples: Complex = periods.take(steps % periods.shape[1], axis=1)
        if arrival.offsets_hz.any():
            samples *= np.exp(2j * np.pi * np.outer(arrival.offsets_hz, self._time_s + taken / rate_hz))
        return samples

    def _convert(self, signal: Complex) -> NDArray[np.int16]:
        if self._imperfect:
            signal = signal.real + 1j * (signal * self._q_error).imag + self._dc
        counts = np.ascontiguousarray(signal.T).view(np.float64)
        return np.rint(counts, out=counts).clip(*self._range, out=counts).astype(np.int16)
