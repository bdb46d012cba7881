"""Matched-filter scans for a path that a fit lacks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.refined.fit import Fit
from estimators.refined.geometry import RX, TX
from estimators.refined.model import Model
from estimators.refined.rows import Rows

Spectrum = NDArray[np.float32]

_CHUNK = 1 << 21  # grid cells times rows held at once


@dataclass(frozen=True, eq=False)
class Proposal:
    """A place for a new path, its gain, and the log-likelihood that it promises."""

    side: int
    angles: Real
    gain: complex
    promise: float
    step: Real

    def applied(self, fit: Fit) -> Model:
        return fit.stepped(self.step).with_path(self.side, self.angles, self.gain * fit.unit_gains(self.side))


def scan(rows: Rows, side: int, far: Complex, fields: Complex, residual: Complex) -> Spectrum:
    """The residual energy that one more path would explain, `(end's cells, surface's cells)`.

    The other side is known: `far` is `(paths, rows)` and its `fields` over the surface are `(paths, N)`.
    """
    end, surface = rows.geometry.ends[side], rows.geometry.surface
    near = end.transform(rows.beams[side])
    matched, reach = near * residual.conj().astype(np.complex64), _power(near)
    fields_t, far32 = fields.T.astype(np.complex64), far.astype(np.complex64)
    contrast = rows.contrast
    if side == RX:
        # The rows of one probe differ only at the receiver, so they share one transform of the surface.
        first = rows.first_rows
        matched, reach = np.add.reduceat(matched, first, axis=1), np.add.reduceat(reach, first, axis=1)
        far32, contrast = far32[:, first], contrast[:, first]
    cells = int(np.prod(surface.grid_shape))
    sums = np.zeros((len(rows.patterns), len(near)), np.complex64)
    norms = np.zeros((len(near), cells), np.float32)
    for start in range(0, far32.shape[1], width := max(_CHUNK // cells, 1)):
        part = slice(start, start + width)
        lit = (fields_t @ far32[:, part]) * contrast[:, part]
        norms += reach[:, part] @ _power(surface.transform(lit)).T
        if rows.has_static:
            lit = (fields_t @ far32[:, part]) * rows.patterns[
                :, (rows.pattern[first] if side == RX else rows.pattern)[part]
            ].astype(np.complex64)
        sums += lit @ matched[:, part].T
    spectrum: Spectrum = _power(surface.transform(sums)).T / (norms + np.float32(1e-4 * norms.mean() + 1e-30))
    return spectrum


def scan_work(rows: Rows, side: int) -> float:
    """What a scan costs, in the units of `Fit.work`."""
    geometry = rows.geometry
    columns = len(rows) if side == TX else len(rows.first_rows)
    cells = float(np.prod(geometry.surface.grid_shape))
    return 3 + cells * (columns + 200) * (100 + float(np.prod(geometry.ends[side].grid_shape))) / 3e6


def _power(values: NDArray[np.complex64]) -> Spectrum:
    power: Spectrum = np.abs(values)
    return np.square(power, out=power)


def find_peaks(spectrum: Spectrum, shape: tuple[int, ...], count: int) -> tuple[Real, Spectrum]:
    """The highest local maxima on a periodic grid, as fractional indices `(peaks, axes)`, with their heights."""
    flat = spectrum.ravel()
    if not shape:
        return np.zeros((1, 0)), flat
    short = min(12 * count, len(flat))
    top = np.argpartition(flat, -short)[-short:]
    top = top[np.argsort(-flat[top], kind="stable")]
    cells, sizes = np.stack(np.unravel_index(top, shape), axis=1), np.array(shape)
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    below, above = (flat[top[:, None] + ((cells + shift) % sizes - cells) * strides] for shift in (-1, 1))
    peaks = np.flatnonzero(flat[top] >= np.maximum(below, above).max(axis=1))[:count]
    below, heights, above = below[peaks], flat[top[peaks]], above[peaks]
    low, middle, high = np.sqrt(below), np.sqrt(heights[:, None]), np.sqrt(above)
    return cells[peaks] + (high - low) / (2 * (2 * middle - low - high) + 1e-30), heights


def _places(rows: Rows, side: int, spectrum: Spectrum, count: int) -> tuple[Real, Spectrum]:
    end, surface = rows.geometry.ends[side], rows.geometry.surface
    cells, heights = find_peaks(spectrum, end.grid_shape + surface.grid_shape, count)
    dims = len(end.axes)
    return np.hstack([end.directions(cells[:, :dims]), surface.directions(cells[:, dims:])]), heights


def scan_side(fit: Fit, side: int, residual: Complex) -> Spectrum:
    model, other = fit.model, 1 - side
    far = (fit.unit_gains(side)[:, None] * model.steering(other)) @ fit.rows.beams[other]
    return scan(fit.rows, side, far, model.fields(other), residual)


def propose(fit: Fit, side: int, count: int = 8) -> list[Proposal]:
    """New paths on one side, best first.

    The scan's peaks, and places beside the present paths, are judged by what they explain once those
    paths have moved to make room. That finds a path hidden in the beam of another, which has no peak.
    """
    model, rows = fit.model, fit.rows
    settle = fit.inverse @ fit.normal_equations[1]
    residual = fit.residual - (settle @ fit.jacobian).view(np.complex128)
    peaks = _places(rows, side, scan_side(fit, side, residual), count)[0]
    present = model.angles[side]
    widths = np.concatenate([rows.geometry.ends[side].beamwidths, rows.geometry.surface.beamwidths])
    strongest = np.argsort(-np.abs(model.gains_from(side)).sum(axis=1))[:3]
    offsets = 0.4 * np.eye(len(widths), present.shape[1]) * widths[:, None]
    beside = (present[strongest, None] + np.vstack([offsets, -offsets])).reshape(-1, present.shape[1])
    angles = np.zeros((len(peaks) + len(beside), present.shape[1]))
    angles[: len(peaks), : len(widths)], angles[len(peaks) :] = peaks, beside

    atoms = fit.atoms(side, angles)[0]
    overlap = fit.jacobian.view(np.complex128) @ atoms.conj().T
    shifts = fit.inverse @ overlap
    norms = np.sum(np.abs(atoms) ** 2, axis=1)
    norms = np.maximum(norms - 0.5 * np.sum(overlap.conj() * shifts, axis=0).real, 1e-9 * norms)
    matches = atoms.conj() @ residual
    gains = matches / (norms + fit.variance / rows.gain_power * 4)
    promises = (gains * matches.conj()).real / fit.variance
    return [
        Proposal(
            side, angles[k], gains[k], float(promises[k]), settle - (shifts[:, k] * gains[k].conj()).real
        )
        for k in np.argsort(-promises)[:count]
    ]


def arrival_spectrum(rows: Rows) -> Spectrum:
    """How well each RX direction accounts for the power in each probe, whatever the surface did."""
    near = rows.geometry.ends[RX].transform(rows.beams[RX])
    matched = _power(
        np.add.reduceat(near * rows.switched.conj().astype(np.complex64), rows.first_rows, axis=1)
    )
    reach = np.add.reduceat(_power(near), rows.first_rows, axis=1)
    spectrum: Spectrum = matched.sum(axis=1) / (np.linalg.norm(reach, axis=1) + np.float32(1e-30))
    return spectrum


def first_pairs(rows: Rows, arrivals: Real, count: int, curvature: float = 0.0) -> list[Model]:
    """Single pairs of paths that match the rows, best first, from one scan for each RX direction given.

    `curvature` is the phase by which the wavefront is taken to lag at the edge of the surface.
    """
    geometry = rows.geometry
    dims = len(geometry.surface.axes)
    order = 1 if curvature else 0
    wavefront = geometry.wavefronts[order]
    bend = (
        np.array(
            [
                curvature / 2 * spread if 2 in powers else 0.0
                for spread, powers in zip(wavefront.spreads, wavefront.exponents, strict=True)
            ]
        )
        / 2
    )
    fields = np.exp(2 * bend @ wavefront.basis)[None]
    found = []
    for arrival in arrivals:
        far = np.exp(arrival @ geometry.ends[RX].slopes)[None] @ rows.beams[RX]
        places, heights = _places(rows, TX, scan(rows, TX, far, fields, rows.switched), count)
        found += [(float(height), arrival, place) for height, place in zip(heights, places, strict=True)]
    models = []
    for _, arrival, place in sorted(found, key=lambda each: -each[0])[:count]:
        split = len(place) - dims
        tx = np.concatenate([place[:split], bend])
        rx = np.concatenate([arrival, place[split:], bend[dims:]])
        models.append(Model(geometry, (tx[None], rx[None]), np.ones((1, 1), np.complex128), order))
    return models
