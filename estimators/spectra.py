"""Matched-filter spectra of the measurements so far, to be looked at."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimators.arrays import Real
from estimators.probes import Measurement
from estimators.refined.geometry import RX, SIDES, TX, Aperture, Geometry
from estimators.refined.noise import tempered
from estimators.refined.proposals import scan_side
from estimators.refined.rows import whiten
from estimators.refined.scan import Scanner
from estimators.refined.starts import first_pairs, likely_arrivals
from estimators.system import System

_FLOOR_DB = -60.0
_MOST_FINE_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power in dB below its peak, against the direction cosine along one axis of one array.

    `axis` is 0 for `u` and 1 for `v`. The peaks are at `Path.departure`, `arrival` or `difference`.
    """

    array: Literal["tx", "rx", "irs"]
    axis: int
    cosines: Real
    power_db: Real


def angle_spectra(
    system: System, measurements: Sequence[Measurement], fine: bool = False
) -> tuple[Spectrum, ...]:
    """A spectrum for each axis that has more than one element; none until there is something to show.

    Each side is scanned through the strongest path of the other, and the best match over the remaining
    axes is kept. Under a single pattern the surface's spectra are flat, as they should be.
    `fine` scans a denser grid, for curves fit to print.
    """
    stage1, whole = (
        [each for each in measurements if each.probe.stage == 1],
        _scan(system, measurements, fine),
    )
    # Stage 2 aims its beams, so it says little of the other directions of TX and RX.
    if len(stage1) == len(measurements) or not (ends := _scan(system, stage1, fine)):
        return whole
    return tuple(late if late.array == "irs" else early for early, late in zip(ends, whole, strict=True))


def _scan(system: System, measurements: Sequence[Measurement], fine: bool) -> tuple[Spectrum, ...]:
    if not measurements or not (rows := whiten(system, measurements, None)).informative:
        return ()
    rows = tempered(rows)
    scanner = Scanner(rows)
    pair = first_pairs(scanner, likely_arrivals(scanner, 1), 1)[0]
    if fine:
        rows = replace(rows, geometry=_finer(rows.geometry))
        scanner = Scanner(rows)
    tx, rx = (scan_side(scanner, pair, side, rows.switched).astype(np.float64) for side in SIDES)
    geometry = rows.geometry
    # The first pair keeps its direction at the surface on the RX side, so the TX scan is relative to it.
    surface = np.maximum(rx.max(axis=0), _shifted(geometry.surface, tx.max(axis=0), pair.inner(RX)[0]))
    return (
        *_by_axis("tx", geometry.ends[TX], tx.max(axis=1)),
        *_by_axis("rx", geometry.ends[RX], rx.max(axis=1)),
        *_by_axis("irs", geometry.surface, surface),
    )


def _finer(geometry: Geometry) -> Geometry:
    for density in (12, 8, 6, 4):
        tx, rx, surface = (replace(each, density=density) for each in (*geometry.ends, geometry.surface))
        if max(np.prod(end.grid_shape + surface.grid_shape) for end in (tx, rx)) <= _MOST_FINE_CELLS:
            return Geometry((tx, rx), surface, geometry.lumped)
    return geometry


def _shifted(aperture: Aperture, power: Real, direction: Real) -> Real:
    if not aperture.axes:
        return power
    cells = np.round(direction / aperture.periods * aperture.grid_shape).astype(int)
    return np.roll(power.reshape(aperture.grid_shape), cells, tuple(range(len(cells)))).ravel()


def _by_axis(name: Literal["tx", "rx", "irs"], aperture: Aperture, power: Real) -> list[Spectrum]:
    grid = power.reshape(aperture.grid_shape) / (power.max() or 1.0)
    spectra = []
    for index, (axis, points) in enumerate(zip(aperture.axes, aperture.grid_shape, strict=True)):
        line = np.moveaxis(grid, index, 0).reshape(points, -1).max(axis=1)
        cosines = (np.arange(points) / points - 0.5) * aperture.periods[index]
        spectra.append(Spectrum(name, axis, cosines, 10 * np.log10(np.maximum(line, 10 ** (_FLOOR_DB / 10)))))
    return spectra
