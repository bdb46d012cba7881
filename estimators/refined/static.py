"""The channel that the surface does not switch, from what the paths leave of the rows."""

from __future__ import annotations

import math

import numpy as np

from estimators.arrays import Complex, Real
from estimators.refined.geometry import RX, SIDES, TX
from estimators.refined.rows import Rows
from estimators.refined.scan import find_peaks, power

_MOST_ECHOES = 16
_STEPS = 8


def estimate_static(rows: Rows, values: Complex, noise: float) -> Complex:
    """The `(M, K)` static channel in `values`: by least squares where the beams saw all of it well.

    Large arrays have more entries than a training has uses. Then plane-wave echoes carry the estimate
    to the beams that were not tried, and least squares, damped by the noise, adds what they leave.
    """
    basis, powers = rows.static_space
    tx, rx = rows.beams
    echoes, damping = np.zeros((len(rx), len(tx)), np.complex128), 0.0
    if len(powers) < echoes.size or powers.min() < 0.02 * np.median(powers):
        echoes = _fit_echoes(rows, values, noise)
        values = values - np.sum(rx * (echoes @ tx), axis=0)
        excess = float(np.sum(np.abs(basis.conj() @ values) ** 2)) - len(powers) * noise
        damping = noise * float(powers.sum()) / max(excess, 1e-3 * noise)
    dual = ((basis.conj() @ values) / (powers + damping)) @ basis
    return echoes + (rx.conj() * dual) @ tx.conj().T


def _fit_echoes(rows: Rows, values: Complex, noise: float) -> Complex:
    """Add the echo that best matches the residual and refine them all, while each stands out."""
    ends, (basis, _) = rows.geometry.ends, rows.static_space
    tx, rx = (ends[side].transform(rows.beams[side]) for side in SIDES)
    norms = power(tx) @ power(rx).T
    norms += np.float32(1e-4 * norms.mean() + 1e-30)
    split, price = len(ends[TX].axes), math.log(norms.size) + 4
    angles, gains = np.zeros((0, split + len(ends[RX].axes))), np.zeros(0, np.complex128)
    residual = values
    for count in range(min(_MOST_ECHOES, len(basis) // 4)):
        spectrum = power((tx * residual.conj().astype(np.complex64)) @ rx.T) / norms
        cell = find_peaks(spectrum, ends[TX].grid_shape + ends[RX].grid_shape, 1)[0][0]
        place = np.concatenate([ends[TX].directions(cell[:split]), ends[RX].directions(cell[split:])])
        trial = _refine(rows, values, np.vstack([angles, place]))
        before, after = (float(np.sum(np.abs(basis.conj() @ each) ** 2)) for each in (residual, trial[2]))
        if before - after < price * max(after / (len(basis) - 2 * count - 2), noise):
            break
        angles, gains, residual = trial
    departures, arrivals = (
        np.exp(angles[:, :split] @ ends[TX].slopes),
        np.exp(angles[:, split:] @ ends[RX].slopes),
    )
    return np.asarray((arrivals.T * gains) @ departures, np.complex128)


def _refine(rows: Rows, values: Complex, angles: Real) -> tuple[Real, Complex, Complex]:
    """Gauss-Newton on the directions, with the gains solved for. Returns both, and the residual."""
    ends = rows.geometry.ends
    limits = 0.3 * np.concatenate([end.beamwidths for end in ends])
    step = np.zeros_like(angles)
    for _ in range(_STEPS):
        angles = angles + np.clip(step, -limits, limits)
        parts = np.split(angles, [len(ends[TX].axes)], axis=1)
        steering = [np.exp(parts[side] @ ends[side].slopes) for side in SIDES]
        seen = [steering[side] @ rows.beams[side] for side in SIDES]
        atoms = seen[TX] * seen[RX]
        solver = np.linalg.pinv(atoms, rtol=1e-6)
        gains = values @ solver
        residual = values - gains @ atoms
        turned = [
            ((steering[s][:, None] * ends[s].slopes) @ rows.beams[s]) * seen[1 - s][:, None] for s in SIDES
        ]
        slopes = (np.concatenate(turned, axis=1) * gains[:, None, None]).reshape(-1, len(rows))
        slopes = (slopes - (slopes @ solver) @ atoms).view(np.float64)
        step[:] = np.linalg.lstsq(slopes.T, residual.view(np.float64))[0].reshape(angles.shape)
    return angles, gains, residual
