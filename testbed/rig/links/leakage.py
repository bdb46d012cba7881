"""What reaches the receiver from inside the radio, past the beam weights: measure it, and follow its drift.

With every antenna off, it is all that a capture holds. A bench with no network cannot turn its antennas
off, and has no need to: there, leakage is part of the static path.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex
from estimators.checks import decibels
from estimators.coherence import aligned_mean, phase_variance, phases_against
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.events import Notice, Observer
from testbed.signals.readings import Reading

REMEDY = "Keep the TX and RX cables apart and their connectors tight, or add gain after the radio's TX port"

_SEARCH = 6  # captures that show whether there is any
_AVERAGE = 16  # captures that measure it, to 12 dB under their noise; it then forgets as slowly
_CLEAR = 20.0  # times the noise: each such capture has a phase of its own to go by
_SIGNIFICANT = 8.0  # times the variance of the mean, which noise passes once in a hundred tries
_EVERY = (2, 12)  # the probes between two looks at its phase
_HARMLESS = 0.25  # of a probe's noise, for what its drift leaves behind
_HARMFUL = 4.0
_IDLE_S = 0.5  # after this long, a real radio's phase is measured again


class Leakage:
    """`response` is what to take from a reading, and `phase_var` is the error of its phase, in rad²."""

    def __init__(self, bench: Bench, observer: Observer) -> None:
        self.response: Complex | None = None
        self.phase_var = 0.0
        self._bench, self._observer = bench, observer
        self._oscillators = replace(wiring.oscillators_of(bench), rx_alike=False, tx_alike=False)
        self._is_known = self._has_warned = False
        self._every, self._since, self._breaks, self._looked_at = _EVERY[0], 0, 0, 0.0
        self._probe_noise = math.inf

    @property
    def isolation_db(self) -> float | None:
        """From DAC to ADC counts at 0 dB of both gains, for the worst pair of chains."""
        if self.response is None:
            return None
        return self._bench.loss_db - decibels(float(np.abs(self.response).max()) ** 2)

    def forget(self) -> None:
        """Gains turn its phase, so new ones need a new measurement."""
        self.response, self.phase_var, self._is_known = None, 0.0, False

    def keep_up(self, listen: Callable[[], Reading], breaks: Callable[[], int]) -> None:
        """Before a probe. `listen` takes a capture with every antenna off."""
        idle = not self._bench.is_emulated and time.monotonic() - self._looked_at > _IDLE_S
        if not self._is_known:
            self._measure(listen, breaks)
        elif self.response is not None and (idle or self._since >= self._every or breaks() != self._breaks):
            reading = listen()
            self._follow(self.response, reading, jumped=idle or breaks() != self._breaks)
        else:
            return
        self._since, self._breaks, self._looked_at = 0, breaks(), time.monotonic()

    def count(self, probe: Reading) -> None:
        """After a probe, whose noise says how closely the leakage must be followed."""
        if self.response is not None:
            self._since += 1
            self._probe_noise = _noise(probe) - self.phase_var * _power(self.response)

    def _measure(self, listen: Callable[[], Reading], breaks: Callable[[], int]) -> None:
        readings: list[Reading] = []
        turns: list[int] = []
        for count in (_SEARCH, _AVERAGE):
            while len(readings) < count:
                readings.append(listen())
                turns.append(breaks())
            mean = _common(readings)
            if mean is None:
                break
        self.response, self._is_known = mean, True
        if mean is None:
            return
        responses = np.array([reading.response for reading in readings])
        steps = np.diff(phases_against(responses, mean))[np.diff(turns) == 0]
        noise_var = phase_variance(mean, readings[-1].noise_cov)
        self.phase_var = max(float(np.sum(steps**2)) / max(len(steps), 1) - 3 * noise_var, 0.0)
        self._follow(mean, readings[-1], jumped=turns[0] != turns[-1])
        self._observer(
            Notice(
                f"leakage from TX to RX bypasses the beam weights, with {self.isolation_db:.0f} dB of "
                "isolation. It is measured and taken out"
            )
        )

    def _follow(self, known: Complex, reading: Reading, jumped: bool) -> None:
        """Turn with it by as much as noise does not explain, and look more often if that was far."""
        if jumped:
            self.response = known * self._oscillators.phasors(reading.response, known)
            return
        step = float(np.angle(np.vdot(known, reading.response)))
        noise_var = phase_variance(known, reading.noise_cov)
        turned = known * np.exp(1j * step * max(1 - noise_var / max(step**2, 1e-300), 0))
        self.response = turned + (reading.response - turned) / _AVERAGE
        # Between two looks, the phase is on average half as far off as at the second.
        self.phase_var += (max(step**2 - 3 * noise_var, 0) / 2 - self.phase_var) / 4
        left = self.phase_var * _power(known) / max(self._probe_noise, 1e-300)
        if left > _HARMFUL and self._every == _EVERY[0] and not self._has_warned:
            self._has_warned = True
            text = f"leakage is so strong that its drift adds {decibels(left):.0f} dB to the noise. {REMEDY}"
            self._observer(Notice(text, warning=True))
        self._every = int(np.clip(self._every // 2 if left > _HARMLESS else self._every + 1, *_EVERY))


def _common(readings: list[Reading]) -> Complex | None:
    """What these captures share, unless noise explains it. Turning weak ones would bias them."""
    responses = np.array([reading.response for reading in readings])
    if all(reading.power > _CLEAR * _noise(reading) for reading in readings):
        return aligned_mean(responses)
    mean: Complex = responses.mean(axis=0)
    variance = float(np.sum(responses.var(axis=0, ddof=1))) / len(responses)
    return mean if _power(mean) > _SIGNIFICANT * variance else None


def _noise(reading: Reading) -> float:
    return float(np.trace(reading.noise_cov).real * reading.response.shape[1])


def _power(response: Complex) -> float:
    return float(np.vdot(response, response).real)
