"""Matched-filter scans over every place that one more path could take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.refined.geometry import RX, SIDES, Single
from estimators.refined.rows import Index, Rows

Spectrum = NDArray[np.float32]

_CHUNK = 1 << 21  # grid cells times columns held at once
_LEAST_PEAK = 0.25  # of the highest: a lower one is more likely its sidelobe than a path
_CELLS_IN_A_PEAK = 12  # that can stand above the top of the next


@dataclass(frozen=True, eq=False)
class Scanner:
    """Rows laid out for scanning, in single precision and in blocks that share a pattern."""

    rows: Rows

    @cached_property
    def _blocks(self) -> tuple[Index, Index]:
        """Row numbers `(blocks, width)`, padded with -1, and the first block of each pattern."""
        pattern = self.rows.pattern
        sizes = np.bincount(pattern)
        width = int(np.sort(sizes)[len(sizes) // 2])
        spans = -(-sizes // width)
        first = np.cumsum(spans) - spans
        order = np.argsort(pattern, kind="stable")
        places = np.arange(len(pattern)) + np.repeat(first * width - (np.cumsum(sizes) - sizes), sizes)
        blocks = np.full(spans.sum() * width, -1)
        blocks[places] = order
        return blocks.reshape(-1, width), first

    def _blocked(self, values: Complex | Single) -> Single:
        """`(count, rows)` as `(blocks, width, count)`."""
        padded = np.zeros((values.shape[1] + 1, len(values)), np.complex64)
        padded[:-1] = values.T
        return padded[self._blocks[0]]

    def _by_pattern(self, blocks: NDArray[Any]) -> NDArray[Any]:
        first = self._blocks[1]
        sums = blocks[first]
        ends = np.append(first[1:], len(blocks))
        for pattern in np.flatnonzero(ends - first > 1):
            sums[pattern] = blocks[first[pattern] : ends[pattern]].sum(axis=0)
        return sums

    @cached_property
    def _beams(self) -> list[Single]:
        return [self._blocked(beams) for beams in self.rows.beams]

    @cached_property
    def _reach(self) -> list[Spectrum]:
        """The power with which each row sees each direction at each end, `(blocks, width, cells)`."""
        ends = self.rows.geometry.ends
        return [power(self._blocked(ends[side].transform(self.rows.beams[side]))) for side in SIDES]

    @cached_property
    def _patterns(self) -> Single:
        return self.rows.patterns.astype(np.complex64)

    @cached_property
    def _contrast(self) -> Single:
        """The patterns, less about the part that a static channel could mimic."""
        rows, patterns = self.rows, self._patterns
        if not rows.has_static:
            return patterns
        # Patterns seen through the same beams share a static term; any other is set against the mean of all.
        tx, rx = (
            np.cos(np.arange(1, len(beams) + 1)) @ beams / (np.linalg.norm(beams, axis=0) + 1e-100)
            for beams in rows.beams
        )
        keys = (tx + np.pi * rx)[self._blocks[0][self._blocks[1], 0]]
        group = np.unique(np.round(keys, 6), return_inverse=True)[1]
        contrast: Single = patterns - patterns.mean(axis=1, keepdims=True)
        for shared in np.flatnonzero(np.bincount(group) > 1):
            contrast[:, group == shared] -= contrast[:, group == shared].mean(axis=1, keepdims=True)
        return contrast

    def scan(self, side: int, steering: Complex, fields: Complex, residual: Complex) -> Spectrum:
        """About the energy that a new path on one side would explain, `(end's cells, surface's)`.

        The other side is known as orthogonal modes: `steering` `(modes, antennas)`, `fields` `(modes, N)`.
        """
        rows, geometry = self.rows, self.rows.geometry
        far = self._blocked(steering @ rows.beams[1 - side]).transpose(0, 2, 1)
        lit = fields.T.astype(np.complex64)
        matched = self._by_pattern(
            (far * self._blocked(residual.conj()[None]).transpose(0, 2, 1)) @ self._beams[side]
        )
        by_element = (self._patterns @ matched.reshape(len(matched), -1)).reshape(*lit.shape, -1)
        sums = geometry.surface.transform((by_element * lit[:, :, None]).sum(axis=1))
        spectrum = power(geometry.ends[side].transform(sums.T))
        spectrum /= self._norms(self._by_pattern(power(far) @ self._reach[side]), lit)
        return spectrum

    def _norms(self, reach: Spectrum, lit: Single) -> Spectrum:
        """The energy of each place's response, given `reach` `(patterns, modes, cells)`.

        Modes are taken to add in power. The heaviest pairs of pattern and mode are transformed, and the
        light ones are spread evenly over the surface's directions.
        """
        surface = self.rows.geometry.surface
        energy = (power(self._contrast).T @ power(lit)).ravel()
        reach = reach.reshape(len(energy), -1)
        order = np.argsort(-energy * reach.sum(axis=1))
        heavy, light = np.split(order, [self._columns])
        even = energy[light] @ reach[light]
        even += np.float32(1e-4 * (energy @ reach).mean() + 1e-30)
        norms: Spectrum = even[:, None]
        width = max(_CHUNK // math.prod(surface.grid_shape), 1)
        for start in range(0, len(heavy), width):
            pattern, mode = np.divmod(part := heavy[start : start + width], lit.shape[1])
            seen = power(surface.transform(self._contrast[:, pattern] * lit[:, mode]))
            norms = norms + reach[part].T @ seen.T
        return norms

    @property
    def _columns(self) -> int:
        return 3 * len(self.rows.patterns.T) // 2 + 64

    def work(self, side: int) -> float:
        """What a scan and the judging of its peaks cost, in the units of `Fit.work`."""
        geometry = self.rows.geometry
        cells = math.prod(geometry.surface.grid_shape) * (100 + math.prod(geometry.ends[side].grid_shape))
        return 3 + cells * self._columns / 3e6 + len(self.rows) / 300

    def arrivals(self) -> Spectrum:
        """How well each RX direction accounts for the power in each probe, whatever the surface did."""
        rows = self.rows
        first = np.flatnonzero(np.diff(rows.probe, prepend=-1))
        beams, end = rows.beams[RX], rows.geometry.ends[RX]
        matched = power(end.transform(np.add.reduceat(beams * rows.switched.conj(), first, axis=1)))
        reach = np.add.reduceat(power(end.transform(beams)), first, axis=1)
        spectrum: Spectrum = matched.sum(axis=1) / (np.linalg.norm(reach, axis=1) + np.float32(1e-30))
        return spectrum

    def envelopes(self, known: Complex | Real, sizes: Spectrum) -> Spectrum:
        """How well amplitudes follow `|known| · sizes`, for `sizes` `(cells, rows)` and no echo.

        `known` `(candidates, rows)` is the rest of a path's response. The result is the energy that a
        regression on that envelope explains beyond a steady level, `(candidates, cells)`.
        """
        rows = self.rows
        steady = np.sqrt(rows.weights / rows.weights.sum()).astype(np.float32)
        values, envelope = rows.values.real.astype(np.float32), np.abs(known).astype(np.float32)
        matches = (envelope * (values - steady * (steady @ values))) @ sizes.T
        energies = envelope**2 @ (sizes**2).T
        spreads = energies - ((envelope * steady) @ sizes.T) ** 2 + np.float32(1e-4 * energies.mean() + 1e-30)
        spectrum: Spectrum = np.maximum(matches, 0) ** 2 / spreads
        return spectrum

    def places(self, side: int, spectrum: Spectrum, count: int) -> tuple[Real, Spectrum]:
        """A scan's peaks as directions at the end and then at the surface, with their heights."""
        end, surface = self.rows.geometry.ends[side], self.rows.geometry.surface
        cells, heights = find_peaks(spectrum, end.grid_shape + surface.grid_shape, count)
        dims = len(end.axes)
        return np.hstack([end.directions(cells[:, :dims]), surface.directions(cells[:, dims:])]), heights


def power(values: Single) -> Spectrum:
    squares: Spectrum = np.abs(values)
    return np.square(squares, out=squares)


def find_peaks(
    spectrum: Spectrum, shape: tuple[int, ...], count: int, least: float = _LEAST_PEAK
) -> tuple[Real, Spectrum]:
    """The highest local maxima on a periodic grid, as fractional indices `(peaks, axes)` and heights."""
    flat = spectrum.ravel()
    if not shape:
        return np.zeros((1, 0)), flat
    top = np.flatnonzero(flat >= least * flat.max())
    if len(top) > _CELLS_IN_A_PEAK * count:
        top = top[np.argpartition(flat[top], -_CELLS_IN_A_PEAK * count)[-_CELLS_IN_A_PEAK * count :]]
    top = top[np.argsort(-flat[top], kind="stable")]
    sizes, strides = np.array(shape), np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
    cells = top[:, None] // strides % sizes
    below, above = (flat[top[:, None] + ((cells + shift) % sizes - cells) * strides] for shift in (-1, 1))
    peaks = np.flatnonzero(flat[top] >= np.maximum(below, above).max(axis=1))[:count]
    heights = flat[top[peaks]]
    low, middle, high = np.sqrt(below[peaks]), np.sqrt(heights[:, None]), np.sqrt(above[peaks])
    return cells[peaks] + (high - low) / (2 * (2 * middle - low - high) + 1e-30), heights
