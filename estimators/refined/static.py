"""The channel that the surface does not switch, from what the paths leave of the rows."""

from __future__ import annotations

import math

import numpy as np

from estimators.arrays import Complex, Real
from estimators.refined.geometry import RX, SIDES, TX
from estimators.refined.rows import Rows
from estimators.refined.scan import find_peaks, power

_MOST_ECHOES = 16
_STEPS = 6
_RIDGE_STEPS = 100


def estimate_static(rows: Rows, values: Complex, noise: float) -> Complex:
    """The `(M, K)` static channel in `values`.

    Large arrays have more entries than a training has uses. So plane-wave echoes carry the estimate to
    the beams that were not tried, and least squares, damped by the noise, adds what they leave.
    """
    tx, rx = rows.beams
    echoes = _fit_echoes(rows, values, noise)
    rest = values - np.sum(rx * (echoes @ tx), axis=0)
    excess = _static_energy(rows, rest) - (len(rows) - rows.freedom) * noise
    reach = float(np.vecdot(tx.T, tx.T).real @ np.vecdot(rx.T, rx.T).real)
    return echoes + _ridge(tx, rx, rest, noise * reach / max(excess, 1e-3 * noise))


def _static_energy(rows: Rows, values: Complex) -> float:
    return float(np.linalg.norm(values - rows.without_static(values)) ** 2)


def _ridge(tx: Complex, rx: Complex, values: Complex, damping: float) -> Complex:
    """Damped least squares by conjugate gradients, which never forms the Kronecker products."""

    def gathered(each: Complex) -> Complex:
        return (rx.conj() * each) @ tx.conj().T

    residual = direction = gathered(values)
    matrix, first = np.zeros_like(residual), np.vdot(residual, residual).real
    size = first
    for _ in range(_RIDGE_STEPS):
        if size <= 1e-26 * first:
            break
        image = gathered(np.sum(rx * (direction @ tx), axis=0)) + damping * direction
        length = size / np.vdot(direction, image).real
        matrix, residual = matrix + length * direction, residual - length * image
        last, size = size, np.vdot(residual, residual).real
        direction = residual + size / last * direction
    return matrix


def _fit_echoes(rows: Rows, values: Complex, noise: float) -> Complex:
    """Add the echo that best matches the residual and refine them all, while each stands out."""
    ends, rank = rows.geometry.ends, round(len(rows) - rows.freedom)
    tx, rx = (ends[side].transform(rows.beams[side]) for side in SIDES)
    norms = power(tx) @ power(rx).T
    norms += np.float32(1e-4 * norms.mean() + 1e-30)
    split, price = len(ends[TX].axes), math.log(norms.size) + 4
    angles, gains = np.zeros((0, split + len(ends[RX].axes))), np.zeros(0, np.complex128)
    residual = values
    for count in range(min(_MOST_ECHOES, rank // 4, ends[TX].array.size * ends[RX].array.size // 4)):
        spectrum = power((tx * residual.conj().astype(np.complex64)) @ rx.T) / norms
        cell = find_peaks(spectrum, ends[TX].grid_shape + ends[RX].grid_shape, 1)[0][0]
        place = np.concatenate([ends[TX].directions(cell[:split]), ends[RX].directions(cell[split:])])
        trial = _refine(rows, values, np.vstack([angles, place]))
        before, after = _static_energy(rows, residual), _static_energy(rows, trial[2])
        if before - after < price * max(after / (rank - 2 * count - 2), noise):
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
