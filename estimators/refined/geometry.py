"""Array responses as exponentials that are linear in their parameters, and the grids that search them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Array, Complex, Real
from estimators.system import System

Single = NDArray[np.complex64]

TX, RX = 0, 1
SIDES = (TX, RX)
PLANE, CURVED, SPHERICAL = 0, 1, 2

# Prior rms of each near-field term at the edge of the surface, in radians or nepers:
# (degree, is a phase, rms), for what CURVED and then SPHERICAL add to a plane wave.
_QUADRATIC_RMS = 2.0
_WAVEFRONT_TERMS = (((2, True, _QUADRATIC_RMS), (1, False, 0.1)), ((3, True, 0.1), (2, False, 0.03)))


@dataclass(frozen=True, eq=False)
class Aperture:
    """An array seen from its centre: its response to a direction `x` is `exp(x @ slopes)`.

    Only the axes with more than one element have a direction cosine. The search grid has `density`
    points to a beamwidth.
    """

    array: Array
    sign: int
    density: int = 2

    @cached_property
    def axes(self) -> list[int]:
        return list(self.array.axes)

    @cached_property
    def positions(self) -> Real:
        """`(axes, size)`, in wavelengths."""
        positions = self.array.positions[:, self.axes]
        return np.ascontiguousarray((positions - positions.mean(axis=0)).T)

    @cached_property
    def slopes(self) -> Complex:
        return np.asarray(self.sign * 2j * np.pi * self.positions, np.complex128)

    @cached_property
    def periods(self) -> Real:
        return 1 / np.array([self.array.spacing[axis] for axis in self.axes], np.float64)

    @cached_property
    def beamwidths(self) -> Real:
        """From a beam's peak to its first null."""
        return self.periods / np.array([self.array.shape[axis] for axis in self.axes], np.float64)

    @cached_property
    def grid_shape(self) -> tuple[int, ...]:
        return tuple(self.density * max(self.array.shape[axis], 6) for axis in self.axes)

    def directions(self, cells: Real) -> Real:
        """The direction cosines of grid indices `(..., axes)`, which need not be whole."""
        cosines: Real = (cells / np.array(self.grid_shape) - 0.5) * self.periods
        return cosines

    def transform(self, weights: Complex | Single) -> Single:
        """The response of each column of `(size, columns)` on the grid, `(cells, columns)`."""
        columns = weights.shape[1]
        result, done = weights.astype(np.complex64, copy=False), 1
        for axis, points in zip(self.axes, self.grid_shape, strict=True):
            length = self.array.shape[axis]
            lines, done = result.reshape(done, length, -1), done * points
            # On short axes a matrix product is several times faster than a zero-padded FFT.
            result = (
                _dft(length, points, self.sign) @ lines if length <= 128 else _fft(lines, points, self.sign)
            )
        return result.reshape(done, columns)


def _fft(lines: Single, points: int, sign: int) -> Single:
    """`Σₙ x[n] exp(sign·2πj (k/points - 1/2)(n - centre))` along the middle axis."""
    length = lines.shape[1]
    alternating = lines * np.where(np.arange(length) % 2, -1, 1).astype(np.float32)[:, None]
    if sign > 0:
        spectrum = np.fft.ifft(alternating, points, axis=1, norm="forward")
    else:
        spectrum = np.fft.fft(alternating, points, axis=1)
    spectrum *= np.exp(-sign * 1j * np.pi * (np.arange(points) / points - 0.5) * (length - 1))[:, None]
    return np.asarray(spectrum, np.complex64)


@lru_cache(maxsize=32)
def _dft(length: int, points: int, sign: int) -> Single:
    matrix: Single = _fft(np.eye(length, dtype=np.complex64)[None], points, sign)[0]
    return matrix


@dataclass(frozen=True, eq=False)
class Wavefront:
    """A path's field over the surface is `exp(x @ basis)`: direction cosines first, then near-field terms.

    `spreads` is the prior rms of each parameter, and `exponents` gives its monomial in the positions.
    """

    basis: Complex
    spreads: Real
    exponents: tuple[tuple[int, ...], ...]

    @property
    def bowl(self) -> Real:
        """The parameters of a round wavefront that lags by one radian at the surface's edge."""
        squares = np.array([max(powers) == sum(powers) == 2 for powers in self.exponents], np.bool_)
        return np.where(squares & self.basis.imag.any(axis=1), self.spreads / _QUADRATIC_RMS, 0.0)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The apertures of a system, with the signs of `conj(a_tx) ⊗ a_rx · a_irsᴴ`."""

    ends: tuple[Aperture, Aperture]
    surface: Aperture
    lumped: bool

    @cached_property
    def wavefronts(self) -> tuple[Wavefront, ...]:
        """By order: PLANE, then CURVED and SPHERICAL where the surface is large enough to tell."""
        surface = self.surface
        dims = len(surface.axes)
        basis, spreads = list(surface.slopes), [np.inf] * dims
        exponents = [tuple(row) for row in np.eye(dims, dtype=int).tolist()]
        orders = [Wavefront(surface.slopes, np.array(spreads), tuple(exponents))]
        if surface.array.size < 8:
            return tuple(orders)
        edge = np.abs(surface.positions).max(axis=1).max()
        for terms in _WAVEFRONT_TERMS:
            for degree, is_phase, rms in terms:
                for powers in np.ndindex(*(degree + 1,) * dims):
                    if sum(powers) == degree:
                        monomial = np.prod(surface.positions ** np.array(powers)[:, None], axis=0)
                        basis.append(monomial * (-1j if is_phase else 1))
                        spreads.append(rms / edge**degree)
                        exponents.append(powers)
            orders.append(Wavefront(np.array(basis, np.complex128), np.array(spreads), tuple(exponents)))
        return tuple(orders)

    @property
    def single_antennas(self) -> bool:
        return not any(end.axes for end in self.ends)

    def cells(self, side: int) -> int:
        """How many distinguishable places a path on this side can take."""
        return self.ends[side].array.size * self.surface.array.size


def geometry_of(system: System) -> Geometry:
    return _geometry(system.tx, system.rx, system.irs, system.irs_lumped)


@lru_cache(maxsize=8)
def _geometry(tx: Array, rx: Array, irs: Array, lumped: bool) -> Geometry:
    return Geometry((Aperture(tx, -1), Aperture(rx, 1)), Aperture(irs, -1), lumped)
