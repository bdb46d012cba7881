"""Follow a bench's phase through a run, from one reference probe that is measured again and again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex, Real

_DRIFT_EVIDENCE = 8.0  # in twice the log-likelihood: a still bench is left uncorrected


@dataclass(frozen=True)
class Oscillators:
    """Which chains share an oscillator, as a label for each chain.

    A side is `alike` if its chains see the same signal in the reference probe, so that any phase
    between their oscillators can be read from it.
    """

    rx: tuple[int, ...]
    tx: tuple[int, ...]
    rx_alike: bool = False
    tx_alike: bool = False

    def template(self, response: Complex) -> Complex:
        """What the reference's `(rx, tx)` response would be with all oscillators in phase with the first."""
        if self.rx_alike:
            response = response / _turns(response, _first(response, self.rx), self.rx)[:, None]
        if self.tx_alike:
            response = response / _turns(response.T, _first(response.T, self.tx), self.tx)
        return response

    def phasors(self, response: Complex, template: Complex) -> Complex:
        """The turn of each entry, one phase for each oscillator, that takes `template` to `response`."""
        tx = np.ones(len(self.tx), dtype=np.complex128)
        for _ in range(3):
            rx = _turns(response, template * tx, self.rx)
            tx = _turns(response.T, template.T * rx, self.tx)
        return np.outer(rx, tx)


@dataclass(frozen=True, eq=False)
class Drift:
    """The phase at each reference, and the rms error left in a probe between two of them, in radians."""

    phases: Real
    residual: float


def aligned_mean(responses: Complex) -> Complex:
    """The mean of `(count, rx, tx)` repeats of one probe, each turned to the phase of the first."""
    turns = np.exp(-1j * phases_against(responses, responses[0]))
    mean: Complex = np.mean(responses * turns[:, None, None], axis=0)
    return mean


def phases_against(responses: Complex, template: Complex) -> Real:
    """The unwrapped phase of each response against a template."""
    phases: Real = np.unwrap(np.angle(np.sum(responses * template.conj(), axis=(1, 2))))
    return phases


def phase_variance(template: Complex, noise_cov: Complex) -> float:
    """What noise alone adds to `phases_against`."""
    power = np.sum(np.abs(template) ** 2)
    return float(np.vdot(template, noise_cov @ template).real / (2 * power**2)) if power else np.inf


def smooth_drift(times: Real, phases: Real, noise_var: float) -> Drift:
    """Fit a random walk under white noise, both of unknown size, by Kalman smoothing."""
    gaps = np.diff(times)
    if len(phases) < 3 or not gaps.all():
        return Drift(np.full_like(phases, phases.mean()), 0.0)
    floor = max(noise_var, 1e-12)
    span = max(4 * float(np.mean(np.diff(phases) ** 2)), 2 * floor)
    rates = np.concatenate([[0.0], np.geomspace(floor / 100, span, 24) / gaps.mean()])
    rate, white = (grid.ravel() for grid in np.meshgrid(rates, np.geomspace(floor, span, 12)))

    means, variances = [np.full_like(rate, phases[0])], [white]
    cost = _DRIFT_EVIDENCE * (rate > 0) + _DRIFT_EVIDENCE / 2 * (white > white.min())
    for gap, phase in zip(gaps, phases[1:], strict=True):
        prior, surprise = variances[-1] + rate * gap, phase - means[-1]
        cost = cost + np.log(prior + white) + surprise**2 / (prior + white)
        means.append(means[-1] + surprise * prior / (prior + white))
        variances.append(prior * white / (prior + white))

    best = int(np.argmin(cost))
    smooth = np.array([mean[best] for mean in means])
    for index in reversed(range(len(gaps))):
        variance = variances[index][best]
        smooth[index] += (
            (smooth[index + 1] - smooth[index]) * variance / (variance + rate[best] * gaps[index])
        )
    # Interpolation follows a steady turn exactly, so that part of the walk leaves no error.
    steady = (smooth[-1] - smooth[0]) / gaps.sum()
    walk = np.sum((np.diff(smooth) - steady * gaps) ** 2 * gaps) / gaps.sum()
    lag = variances[-1][best] / 2 if rate[best] else 0.0
    return Drift(smooth, float(np.sqrt(walk / 6 + lag + white[best] - white.min())))


def _first(rows: Complex, labels: tuple[int, ...]) -> Complex:
    """Every row replaced by the mean of those on the first oscillator."""
    return np.broadcast_to(rows[np.equal(labels, labels[0])].mean(axis=0), rows.shape)


def _turns(rows: Complex, template: Complex, labels: tuple[int, ...]) -> Complex:
    """For each row, the phasor that best takes the template to all rows of its label."""
    turns: Complex = np.exp(
        1j * np.angle(np.equal.outer(labels, labels) @ np.sum(rows * template.conj(), axis=1))
    )
    return turns
