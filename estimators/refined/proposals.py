"""What could be added to a fit, a path or near-field terms, and what each would be worth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex, Real
from estimators.refined.fit import Fit, path_penalty
from estimators.refined.model import LINEAR_REACH, Model
from estimators.refined.scan import Scanner, Spectrum

_PEAKS = 8  # of a scan that are judged: a true path is rarely below more sidelobes than this
_SPLIT_PATHS = 4  # the strongest, beside which a hidden neighbour is looked for
_WEAKEST_MODE = 3e-3  # of the other side's strongest, through which a scan still looks
_NEW_PATH_SHARE = 0.25  # of the gains' power: the prior for a path that is not among the first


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
        modes = modes[:, strengths > _WEAKEST_MODE * strengths[-1]]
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
    peaks = scanner.places(side, scan_side(scanner, model, side, fit.detector.matched(residual)), _PEAKS)[0]
    present = model.angles[side]
    widths = np.concatenate([rows.geometry.ends[side].beamwidths, rows.geometry.surface.beamwidths])
    strongest = np.argsort(-np.abs(model.gains_from(side)).sum(axis=1))[:_SPLIT_PATHS]
    beside = present[strongest, None] + LINEAR_REACH * np.eye(len(widths), present.shape[1]) * widths[:, None]
    angles = np.vstack([np.zeros((len(peaks), present.shape[1])), *beside])
    angles[: len(peaks), : len(widths)] = peaks

    unit = _unit_gains(model, side)
    fields = _fields(fit, side, angles, unit)
    # A gain's real and imaginary part show alike in coherent rows, but not in amplitudes.
    along = fit.detector.seen(fields)
    across = 1j * along if rows.coherent else fit.detector.seen(1j * fields)
    atoms = np.stack([along, across]).view(np.float64)
    overlap = atoms @ fit.jacobian.T
    shifts = overlap @ fit.inverse
    norms = np.vecdot(atoms, atoms).mean(axis=0)
    norms = np.maximum(norms - np.vecdot(overlap, shifts).mean(axis=0), 1e-9 * norms)
    matches = atoms @ residual.view(np.float64)
    parts = matches / (norms + fit.variance / (_NEW_PATH_SHARE * rows.gain_power))
    gains = parts[0] + 1j * parts[1]
    profits = np.sum(parts * matches, axis=0) / fit.variance - path_penalty(rows.geometry, side)
    steps = settle - np.sum(parts[..., None] * shifts, axis=0)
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


def _fields(fit: Fit, side: int, angles: Real, gains: Complex) -> Complex:
    """What each new path would add to the rows, `(paths, rows)`."""
    model, rows, other = fit.model, fit.rows, 1 - side
    dims = len(rows.geometry.ends[side].axes)
    fields = np.exp(angles[:, dims:] @ model.wavefront.basis)[:, None] * model.fields[other]
    surface = (fields.reshape(-1, fields.shape[2]) @ rows.patterns).take(rows.pattern, axis=1)
    surface = surface.reshape(len(angles), len(gains), -1)
    surface *= (gains[:, None] * model.steering[other]) @ rows.beams[other]
    near = np.exp(angles[:, :dims] @ rows.geometry.ends[side].slopes) @ rows.beams[side]
    return np.asarray(surface.sum(axis=1) * near, np.complex128)
