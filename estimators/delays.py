"""Use a whole sweep for the response at one of its frequencies, by finding the delays that it is made of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.arrays import Complex, Real

FEWEST_SWEEPS = 8  # with fewer patterns, a delay that none of them excites could be missed

_FEWEST_POINTS = 8  # with fewer, a spectrum of delays has no floor to measure the noise by
_FEWEST_LEFT = 3  # dimensions, in which noise can be told from a rich channel
_LONGEST_ECHO_S = 200e-9  # indoors; a sweep that cannot tell delays this long has none that are surely empty
_HELD_EVERY = 4  # one sweep in this many checks the projection
_MOST_SWEEPS = 256  # more find nothing that would matter beside the noise of one
_MOST_DELAYS = 24  # what is left beyond these is taken by its singular vectors
_OVERSAMPLING = 8  # of the grid of delays, so that a parabola through three of its points finds a peak
_FALSE_ALARM = 8.0  # -ln of the chance that noise alone gives a delay
_EDGE_MARGIN = 1.3  # over the largest singular value that noise gives, which scatters in small matrices
_ROUNDING = 1e-20  # of the power: what noiseless data leave
_LEAST_REPORTED = 0.01  # of the switched power
_SPARSEST_GRID = 4  # places for each point: a sweep with wider gaps is no grid, and its sidelobes are high
_OFF_GRID = 0.02  # of a step, by which rounded frequencies may miss: at most 7° of phase at any delay
_POINTS_FOR_A_DELAY = 3  # so that most dimensions are left to show the noise
_DRIFT_LEAD = 1.1  # by which drift must beat the best delay, since the two tie where the mean is one delay
_NEGATIVE_DELAYS = 0.1  # of a turn: a reference plane beyond the cables can put the surface before zero


@dataclass(frozen=True, eq=False)
class Focus:
    """`traces @ weights` is the response at the point nearest to offset zero, with less noise.

    That noise is `‖weights‖²` times the noise of one point. `delays_s` are those of the signal that the
    surface switches, strongest first, cables included.
    """

    weights: Complex
    delays_s: tuple[float, ...] = ()


def whole_trace(traces: ArrayLike, offsets_hz: ArrayLike, noise: float | None = None) -> Focus:
    """Find the surface's delays from how `(sweeps, points)` traces change with the pattern.

    Every trace lies in the span of the mean trace and a vector `exp(-2πj·offsets·delay)` for each delay.
    Projecting onto that span keeps the signal whole, and leaves about `(delays + 1) / points` of the noise.
    Delays need an even grid, in which there may be gaps. Other sweeps are projected without them.

    The one point is used alone if sweeps that were held out show that the projection would lose more signal
    than it saves `noise`, which is that of one point where it is known.
    """
    offsets, sweeps = np.asarray(offsets_hz, np.float64), np.asarray(traces)
    centre = int(np.abs(offsets).argmin())
    weights = (np.arange(len(offsets)) == centre).astype(np.complex128)
    if len(sweeps) < FEWEST_SWEEPS:
        return Focus(weights)
    sweeps = sweeps[:: -(-len(sweeps) // _MOST_SWEEPS)].astype(np.complex128)
    basis, delays_s = _signal_span(sweeps, offsets)
    if basis.size and _saves_noise(sweeps, offsets, noise or _noise_left(sweeps, offsets, basis)):
        weights = basis[centre] @ basis.conj().T
    return Focus(weights, delays_s)


def _signal_span(sweeps: Complex, offsets: Real) -> tuple[Complex, tuple[float, ...]]:
    """An orthonormal basis, which is empty if nothing changes by more than noise; and the delays in it."""
    mean = sweeps.mean(axis=0)
    changes, found, delays_s = sweeps - mean, np.zeros((len(mean), 0), np.complex128), tuple[float, ...]()
    if len(offsets) >= _FEWEST_POINTS and (grid := _even_grid(offsets)):
        places, step_hz = grid
        turns, drifts = _pursue_delays(changes, mean, places)
        if not turns:
            return found, ()
        found = np.column_stack([_vectors(places, turns), *[mean] * drifts])
        delays_s = _reported(changes, found, turns, places, step_hz)
    span = np.column_stack([found, _structure_left(_off(changes, found))])
    if not span.size:
        return span, ()
    noise = _power(_off(changes, span)) / (len(sweeps) - 1)
    if _power(_off(mean[None], span)) > 2 * noise / len(sweeps):  # the mean holds echoes, not noise alone
        span = np.column_stack([span, mean])
    return _basis(span), delays_s


def _saves_noise(sweeps: Complex, offsets: Real, noise: float) -> bool:
    """With a share `p` of the dimensions kept, the error is `left - (1 - 2p)·noise`, against `noise`."""
    held = np.arange(len(sweeps)) % _HELD_EVERY == 1
    basis, _ = _signal_span(sweeps[~held], offsets)
    if not basis.size:
        return True  # the signal is so far under the noise that any loss of it is too
    middle = np.abs(offsets) <= np.median(np.abs(offsets))
    left = np.mean(np.abs(_off(sweeps[held], basis)[:, middle]) ** 2)
    kept = np.mean(np.sum(np.abs(basis[middle]) ** 2, axis=1))
    return bool(left < 2 * (1 - kept) * noise)


def _noise_left(sweeps: Complex, offsets: Real, basis: Complex) -> float:
    """The most that the noise of a point can be, or zero where a diffuse room could pass for it."""
    short, long = sorted((len(sweeps) - 1 - basis.shape[1], len(offsets) - basis.shape[1]))
    if short < _FEWEST_LEFT or np.median(np.diff(np.sort(offsets))) * _LONGEST_ECHO_S > 1:
        return 0.0
    values = np.linalg.svd(_off(sweeps - sweeps.mean(axis=0), basis), compute_uv=False)[:short]
    lowest_edge = max(np.sqrt(long) - np.sqrt(short), 1e-9)  # of the singular values of unit noise
    return float(min(np.sum(values**2) / (short * long), (values[-1] / lowest_edge) ** 2))


def _even_grid(offsets: Real) -> tuple[NDArray[np.intp], float] | None:
    """Each point's place on the grid, and the grid's step."""
    gaps = np.diff(np.sort(offsets))
    if not gaps.min() > 0 or np.ptp(offsets) > _SPARSEST_GRID * len(offsets) * gaps.min():
        return None
    step = float(np.ptp(offsets) / np.rint(gaps / gaps.min()).sum())
    places = (offsets - offsets.min()) / step
    nearest = np.rint(places)
    return (nearest.astype(np.intp), step) if np.allclose(places, nearest, atol=_OFF_GRID) else None


def _pursue_delays(changes: Complex, mean: Complex, places: NDArray[np.intp]) -> tuple[list[float], bool]:
    """Delays in turns for each step of the grid; and whether drift, which scales the mean, is among them."""
    sweeps, size = len(changes) - 1, _OVERSAMPLING * (int(places.max()) + 1)
    tail = _FALSE_ALARM + np.log(size)
    threshold = 1 + np.sqrt(2 * tail / sweeps) + tail / sweeps  # bounds the tail of a mean of exponentials
    turns: list[float] = []
    drifts = False

    def left_by(kept: list[float]) -> Complex:
        return _off(changes, np.column_stack([_vectors(places, kept), *[mean] * drifts]))

    while len(turns) < min(_MOST_DELAYS, len(places) // _POINTS_FOR_A_DELAY):
        left = left_by(turns)
        spectrum = _spectrum(left, places, size)
        if spectrum.max() <= max(threshold * np.median(spectrum), _ROUNDING * _power(changes)):
            break
        if not drifts and _power(left) - _power(_off(left, mean[:, None])) > _DRIFT_LEAD * spectrum.max():
            drifts = True
            continue
        turns.append(_peak(spectrum))
        for index in range(max(len(turns) - 3, 0), len(turns) - 1):  # neighbours pull at each other's peaks
            turns[index] = _peak(_spectrum(left_by(turns[:index] + turns[index + 1 :]), places, size))
    return turns, drifts


def _spectrum(rows: Complex, places: NDArray[np.intp], size: int) -> Real:
    """The power that each of `size` delays would explain, from the rows' summed autocorrelation."""
    span = int(places.max()) + 1
    filled = np.zeros((len(rows), 2 * span), np.complex128)
    filled[:, places] = rows
    lags = np.fft.ifft(np.sum(np.abs(np.fft.fft(filled)) ** 2, axis=0))[:span]
    return np.asarray(np.fft.irfft(lags, size) * size / len(places), np.float64)


def _peak(spectrum: Real) -> float:
    at = int(spectrum.argmax())
    before, top, after = spectrum[at - 1], spectrum[at], spectrum[(at + 1) % len(spectrum)]
    return float(at + (before - after) / (2 * min(before - 2 * top + after, -1e-300))) / len(spectrum)


def _vectors(places: NDArray[np.intp], turns: list[float]) -> Complex:
    return np.asarray(np.exp(-2j * np.pi * np.outer(places, turns)), np.complex128)


def _structure_left(left: Complex) -> Complex:
    """The singular vectors that stand out of the noise, as where the states change across the band."""
    _, values, vectors = np.linalg.svd(left, full_matrices=False)
    noise_edge = np.median(values) * (1 + np.sqrt(min(left.shape) / max(left.shape)))
    square = 1 + 0.25 * min(left.shape) / max(left.shape)  # the median is that much under the rms
    return np.asarray(vectors[values > _EDGE_MARGIN * square * noise_edge].T, np.complex128)


def _reported(
    changes: Complex, found: Complex, turns: list[float], places: NDArray[np.intp], step_hz: float
) -> tuple[float, ...]:
    """One delay for each cell that the sweep can resolve. A delay just short of a whole turn is negative."""
    cell, reported = 1 / (places.max() + 1), list[float]()
    if found.shape[1] > len(turns):
        changes = _off(changes, found[:, -1:])
    powers = [_power(changes @ vector.conj()) for vector in _vectors(places, turns).T]
    for index in np.argsort(powers)[::-1]:
        apart = all(abs((turns[index] - other + 0.5) % 1 - 0.5) > cell for other in reported)
        stronger = _vectors(places, reported)
        own = _power(_off(changes, stronger) @ found[:, index].conj())
        if apart and own >= _LEAST_REPORTED * max(powers):
            reported.append(turns[index])
    return tuple(((each + _NEGATIVE_DELAYS) % 1 - _NEGATIVE_DELAYS) / step_hz for each in reported)


def _basis(columns: Complex) -> Complex:
    left, values, _ = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), False)
    return np.asarray(left[:, values > 1e-9], np.complex128)


def _off(rows: Complex, columns: Complex) -> Complex:
    """What is left of each row outside the span of the columns."""
    basis = _basis(columns) if columns.size else columns
    return rows - rows @ basis.conj() @ basis.T


def _power(values: Complex) -> float:
    return float(np.vdot(values, values).real)
