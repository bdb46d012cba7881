"""The path model: what it predicts for a set of rows, and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from estimators.arrays import Complex, Real
from estimators.channel import Channel
from estimators.refined.geometry import PLANE, RX, SIDES, TX, Geometry, Wavefront
from estimators.refined.rows import Index, Rows

_RICH_PAIRS = 36  # of paths: past six on each side, a scene has a long tail of faint ones
LINEAR_REACH = 0.4  # beamwidths over which a response is still nearly linear in its direction


@dataclass(frozen=True, eq=False)
class Layout:
    """Where things lie in the parameter vector: each side's angles path by path, then the gains.

    `free` leaves out the direction at the surface of the first TX path, since only sums can be seen.
    `limits` is the largest step that the linearisation can bear, and `precisions` the near-field prior.
    """

    sides: tuple[slice, slice]
    gains: slice
    free: Index
    limits: Real
    precisions: Real


@dataclass(frozen=True, eq=False)
class Model:
    """`L_F` paths to the surface and `L_G` from it, with phases referred to each array's centre.

    `angles[side]` has a row for each path: its direction at that end, then its wavefront at the surface.
    Pair `(i, j)` has the sum of the two wavefronts and the gain `gains[i, j]`, which is `αᵢ βⱼ` unless
    the surface is lumped. From powers, `static` is the static channel, `(K·M,)`, that goes with the paths.
    """

    geometry: Geometry
    angles: tuple[Real, Real]
    gains: Complex
    order: int = PLANE
    static: Complex | None = None

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.angles[TX]), len(self.angles[RX])

    @property
    def rich(self) -> bool:
        """Whether there are so many paths that each further fit is dear and adds only a faint one."""
        return self.gains.size > _RICH_PAIRS

    @property
    def wavefront(self) -> Wavefront:
        return self.geometry.wavefronts[self.order]

    @cached_property
    def layout(self) -> Layout:
        return _layout(self.geometry, self.counts, self.order)

    def outer(self, side: int) -> Real:
        return self.angles[side][:, : len(self.geometry.ends[side].axes)]

    def inner(self, side: int) -> Real:
        return self.angles[side][:, len(self.geometry.ends[side].axes) :]

    @cached_property
    def steering(self) -> list[Complex]:
        """For each side `(paths, antennas)`, conjugated at the transmitter."""
        return [np.exp(self.outer(side) @ self.geometry.ends[side].slopes) for side in SIDES]

    @cached_property
    def fields(self) -> list[Complex]:
        """For each side, its paths over the surface, `(paths, N)`."""
        return [np.exp(self.inner(side) @ self.wavefront.basis) for side in SIDES]

    def pair_fields(self) -> Complex:
        """`(L_F·L_G, N)`."""
        return (self.fields[TX][:, None] * self.fields[RX]).reshape(self.gains.size, -1)

    def gains_from(self, side: int) -> Complex:
        """The gains with that side's paths along the rows."""
        return self.gains if side == TX else self.gains.T

    @cached_property
    def pivot(self) -> tuple[int, int]:
        """The strongest pair."""
        return divmod(int(np.abs(self.gains).argmax()), self.counts[RX])

    @cached_property
    def _factors(self) -> tuple[Complex, Complex]:
        i, j = self.pivot
        return self.gains[:, j] / (self.gains[i, j] or 1.0), self.gains[i]

    @cached_property
    def gain_tangent(self) -> Complex:
        """How each free complex gain moves `gains`, `(free gains, L_F·L_G)`."""
        if self.geometry.lumped or 1 in self.counts:
            return np.eye(self.gains.size, dtype=np.complex128)
        alpha, beta = self._factors
        count_f, count_g = self.counts
        tangent = np.zeros((count_g + count_f - 1, count_f, count_g), np.complex128)
        tangent[range(count_g), :, range(count_g)] = alpha
        tangent[range(count_g, len(tangent)), [i for i in range(count_f) if i != self.pivot[TX]]] = beta
        return tangent.reshape(len(tangent), -1)

    @property
    def real_gain_tangent(self) -> Complex:
        """The same for the real and the imaginary part of each in turn."""
        tangent = np.repeat(self.gain_tangent, 2, axis=0)
        tangent[1::2] *= 1j
        return tangent

    def moved(self, step: Real) -> Model:
        """The model after a step in the parameter vector."""
        layout = self.layout
        tx, rx = (self.angles[s] + step[layout.sides[s]].reshape(self.angles[s].shape) for s in SIDES)
        change = step[layout.gains].view(np.complex128)
        if len(change) == self.gains.size:
            gains = self.gains + change.reshape(self.counts)
        else:
            alpha, beta = self._factors
            alpha = alpha.copy()
            alpha[np.arange(len(alpha)) != self.pivot[TX]] += change[len(beta) :]
            gains = alpha[:, None] * (beta + change[: len(beta)])
        return Model(self.geometry, (tx, rx), gains, self.order, self.static)

    def scaled(self, factor: complex) -> Model:
        static = None if self.static is None else self.static * factor
        return replace(self, gains=self.gains * factor, static=static)

    def with_static(self, static: Complex | None) -> Model:
        return Model(self.geometry, self.angles, self.gains, self.order, static)

    def with_side(self, side: int, angles: Real, gains: Complex) -> Model:
        """Other paths on one side; `gains` has a row for each."""
        if side == TX:
            return Model(self.geometry, (angles, self.angles[RX]), gains, self.order, self.static)
        return Model(self.geometry, (self.angles[TX], angles), gains.T, self.order, self.static)

    def with_path(self, side: int, angles: Real, gains: Complex) -> Model:
        return self.with_side(
            side, np.vstack([self.angles[side], angles]), np.vstack([self.gains_from(side), gains])
        )

    def without_path(self, side: int, path: int) -> Model:
        others = np.arange(self.counts[side]) != path
        return self.with_side(side, self.angles[side][others], self.gains_from(side)[others])

    def with_order(self, order: int) -> Model:
        """The same paths with near-field terms added, as zeros, or taken away."""
        extra = len(self.geometry.wavefronts[order].basis) - len(self.wavefront.basis)
        tx, rx = (
            np.hstack([each, np.zeros((len(each), extra))]) if extra > 0 else each[:, : each.shape[1] + extra]
            for each in self.angles
        )
        return replace(self, angles=(tx, rx), order=order)

    def channel(self, unit: float = 1.0) -> Channel:
        count_f, count_g = self.counts
        return Channel(
            tx=np.repeat(self.steering[TX].conj().T, count_g, axis=1),
            rx=np.tile(self.steering[RX].T, count_f),
            irs=self.pair_fields().T * (unit * self.gains.ravel()),
        )

    def linearise(self, rows: Rows) -> tuple[Complex, Complex]:
        """The switched part of each row `(rows,)`, and its derivatives `(parameters, rows)`."""
        count_f, count_g = self.counts
        tx, rx = (_with_slopes(self.steering[s], self.geometry.ends[s].slopes, rows.beams[s]) for s in SIDES)
        surface = _with_slopes(self.pair_fields(), self.wavefront.basis, rows.patterns)
        surface = surface.take(rows.pattern, axis=2).reshape(count_f, count_g, -1, len(rows))
        ends = tx[:, None, 0] * rx[:, 0]
        atoms = ends * surface[:, :, 0]
        switched = self.gains[:, :, None] * surface[:, :, 0]
        inner = (self.gains[:, :, None] * ends)[:, :, None] * surface[:, :, 1:]

        layout = self.layout
        jacobian = np.empty((len(layout.limits), len(rows)), np.complex128)
        for side, own, other in ((TX, tx, rx[None, :, 0]), (RX, rx, tx[:, None, 0])):
            block = jacobian[layout.sides[side]].reshape(*self.angles[side].shape, len(rows))
            dims = own.shape[1] - 1
            if dims:
                np.multiply(own[:, 1:], (switched * other).sum(axis=1 - side)[:, None], out=block[:, :dims])
            inner.sum(axis=1 - side, out=block[:, dims:])
        atoms = atoms.reshape(self.gains.size, -1)
        by_gain = jacobian[layout.gains]
        by_gain[::2] = self.gain_tangent @ atoms
        np.multiply(by_gain[::2], 1j, out=by_gain[1::2])
        return self.gains.ravel() @ atoms, jacobian


def _with_slopes(responses: Complex, slopes: Complex, weights: Complex) -> Complex:
    """`responses @ weights` and then its derivative along each slope, `(paths, 1 + slopes, columns)`."""
    stacked = np.empty((len(responses), 1 + len(slopes), responses.shape[1]), np.complex128)
    stacked[:, 0] = responses
    np.multiply(responses[:, None], slopes, out=stacked[:, 1:])
    return (stacked.reshape(-1, responses.shape[1]) @ weights).reshape(*stacked.shape[:2], -1)


@lru_cache(maxsize=512)
def _layout(geometry: Geometry, counts: tuple[int, int], order: int) -> Layout:
    dims = len(geometry.surface.axes)
    spreads = geometry.wavefronts[order].spreads
    limits, precisions = [], []
    for end, count in zip(geometry.ends, counts, strict=True):
        steps = np.concatenate(
            [LINEAR_REACH * each.beamwidths for each in (end, geometry.surface)] + [spreads[dims:]]
        )
        limits.append(np.tile(steps, count))
        precisions.append(np.tile(np.concatenate([np.zeros(len(end.axes)), 0.5 / spreads**2]), count))
    gains = 2 * (counts[TX] * counts[RX] if geometry.lumped else sum(counts) - 1)
    split, angles = len(limits[TX]), len(limits[TX]) + len(limits[RX])
    return Layout(
        sides=(slice(0, split), slice(split, angles)),
        gains=slice(angles, angles + gains),
        free=np.delete(np.arange(angles + gains), len(geometry.ends[TX].axes) + np.arange(dims)),
        limits=np.concatenate([*limits, np.full(gains, np.inf)]),
        precisions=np.concatenate([*precisions, np.zeros(gains)]),
    )
