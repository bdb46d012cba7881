"""What could be added to a fit, a path or near-field terms, and what each would be worth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex, Real
from estimators.refined.fit import Fit, path_price
from estimators.refined.model import Model
from estimators.refined.scan import Scanner, Spectrum

_PEAKS = 8


@dataclass(frozen=True, eq=False)
class Proposal:
    """A new path for a fit, the `step` by which the others make room, and the score it promises to save."""

    fit: Fit
    side: int
    angles: Real
    gains: Complex
    step: Real
    profit: float

    def model(self) -> Model:
        return self.fit.stepped(self.step).with_path(self.side, self.angles, self.gains)


@dataclass(frozen=True, eq=False)
class Bend:
    """A fit with the next order of near-field terms, and the score that they promise to save."""

    fit: Fit
    profit: float

    def model(self) -> Model:
        return self.fit.model


def propose_bend(fit: Fit) -> Bend:
    bent = Fit(fit.rows, fit.model.with_order(fit.model.order + 1))
    return Bend(bent, bent.promise - fit.promise - (bent.score - fit.score))


def scan_side(scanner: Scanner, model: Model, side: int, residual: Complex) -> Spectrum:
    """Scan for a new path on one side, through the modes of the other."""
    steering, fields = model.steering[1 - side], _unit_gains(model, side)[:, None] * model.fields[1 - side]
    if len(steering) > 1:
        strengths, modes = np.linalg.eigh(steering.T @ (fields @ fields.conj().T) @ steering.conj())
        modes = modes[:, strengths > 3e-3 * strengths[-1]]
        steering, fields = modes.T, (steering @ modes.conj()).T @ fields
    return scanner.scan(side, steering, fields, residual)


def propose_paths(scanner: Scanner, fit: Fit, side: int) -> list[Proposal]:
    """New paths on one side, best first.

    The scan's peaks are judged by what they explain once the present paths have moved to make room.
    So are places beside those paths, since a path that hides in the beam of another has no peak.
    """
    model, rows = fit.model, fit.rows
    settle = fit.inverse @ fit.normal_equations[1]
    residual = fit.residual - (settle @ fit.jacobian).view(np.complex128)
    peaks = scanner.places(side, scan_side(scanner, model, side, residual), _PEAKS)[0]
    present = model.angles[side]
    widths = np.concatenate([rows.geometry.ends[side].beamwidths, rows.geometry.surface.beamwidths])
    strongest = np.argsort(-np.abs(model.gains_from(side)).sum(axis=1))[:4]
    beside = present[strongest, None] + 0.4 * np.eye(len(widths), present.shape[1]) * widths[:, None]
    angles = np.vstack([np.zeros((len(peaks), present.shape[1])), *beside])
    angles[: len(peaks), : len(widths)] = peaks

    unit = _unit_gains(model, side)
    atoms = _atoms(fit, side, angles, unit)
    overlap = fit.jacobian.view(np.complex128) @ atoms.conj().T
    shifts = fit.inverse @ overlap
    norms = np.vecdot(atoms, atoms).real
    norms = np.maximum(norms - 0.5 * np.vecdot(overlap.T, shifts.T).real, 1e-9 * norms)
    matches = atoms.conj() @ residual
    gains = matches / (norms + 4 * fit.variance / rows.gain_power)
    profits = (gains * matches.conj()).real / fit.variance - path_price(rows.geometry, side)
    steps = settle - (shifts * gains.conj()).real.T
    return [
        Proposal(fit, side, angles[k], gains[k] * unit, steps[k], float(profits[k]))
        for k in np.argsort(-profits)[:_PEAKS]
    ]


def _unit_gains(model: Model, side: int) -> Complex:
    """The gains, of unit norm, that a new path on one side would have with each path of the other."""
    gains = model.gains_from(side)[model.pivot[side]]
    size = float(np.linalg.norm(gains))
    if model.geometry.lumped or not size:
        gains, size = np.arange(len(gains)) == model.pivot[1 - side], 1.0
    return np.asarray(gains / size, np.complex128)


def _atoms(fit: Fit, side: int, angles: Real, gains: Complex) -> Complex:
    """What each new path would add to the rows, `(paths, rows)`."""
    model, rows, other = fit.model, fit.rows, 1 - side
    dims = len(rows.geometry.ends[side].axes)
    fields = np.exp(angles[:, dims:] @ model.wavefront.basis)[:, None] * model.fields[other]
    surface = (fields.reshape(-1, fields.shape[2]) @ rows.patterns).take(rows.pattern, axis=1)
    surface = surface.reshape(len(angles), len(gains), -1)
    surface *= (gains[:, None] * model.steering[other]) @ rows.beams[other]
    near = np.exp(angles[:, :dims] @ rows.geometry.ends[side].slopes) @ rows.beams[side]
    return rows.without_static(surface.sum(axis=1) * near)
