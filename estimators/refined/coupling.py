"""Coupling between elements: `y = gᵀ (diag(1/ω) - C)⁻¹ f`, with `C` set by the offset between two of them.

In units of the incident wave `f`, that is the uncoupled channel under the pattern `x = ω ∘ (1 + C' x)`,
where `C' = diag(1/f) C diag(f)`. So coupling changes the patterns and leaves the paths alone. The
incident wave is one curved wavefront, which is exact if either hop is a single path.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from estimators.arrays import Array, Complex, Real
from estimators.refined.blocks import by_blocks
from estimators.refined.geometry import CURVED, RX, TX, Single
from estimators.refined.model import Model
from estimators.refined.rows import Index
from estimators.refined.terms import Kind, Term

_REACHES = (1, 2, 7)  # elements, in the order fitted: from a wide kernel at once the descent can stall

_MOST_ELEMENTS = 1024  # past which a solve for each pattern takes minutes
_RANGE = 0.4  # wavelengths, beyond which coupling falls as the square of distance, as over a ground plane
_LEAST_WITH_A_RIM = 6  # elements along an axis; the outermost lack neighbours, and so reflect otherwise
_OWN, _OWN_AT_THE_RIM = 0.5, 0.15  # on that scale, an element's own mismatch, and how it differs there
_FIRST_VARIANCE = 0.05  # before the data have spoken
_OFF_SPECULAR = 0.7  # radians from one element to the next, by which the starts differ from the saddle
_SAMPLE = 16  # patterns, which give the mean gain well enough to take it out
_EXACT, _FOR_SLOPES = 1e-6, 1e-3  # of a solution's power: its error, far below the model's or a step's
_MOST_ITERATIONS = 40  # a passive surface needs about ten, and one near resonance many more


@dataclass(frozen=True, eq=False)
class Offsets:
    """The entries that make a coupling matrix: one for each offset in reach, then one for each rim."""

    surface: Array

    @cached_property
    def steps(self) -> Index:
        """`(offsets, 2)`, in elements."""
        reach = np.minimum(np.array(self.surface.shape) - 1, _REACHES[-1])
        return np.asarray(np.indices(2 * reach + 1).reshape(2, -1).T - reach, np.intp)

    @cached_property
    def _entry(self) -> Index:
        """The entry of each pair of elements, `(N, N)`, or one past the offsets if it is out of reach."""
        places, reach = np.indices(self.surface.shape).reshape(2, -1).T, self.steps[-1]
        apart = places - places[:, None] + reach
        inside = np.all((apart >= 0) & (apart <= 2 * reach), axis=2)
        return np.where(inside, apart[..., 0] * (2 * reach[1] + 1) + apart[..., 1], len(self.steps))

    @cached_property
    def _rims(self) -> Real:
        """Which elements are outermost along each axis, `(N, 2)`."""
        places, sizes = np.indices(self.surface.shape).reshape(2, -1).T, np.array(self.surface.shape)
        return np.asarray(((places == 0) | (places == sizes - 1)) & (sizes >= _LEAST_WITH_A_RIM), np.float64)

    def matrix(self, entries: Complex) -> Complex:
        by_offset, by_rim = np.split(entries, [len(self.steps)])
        matrix: Complex = np.append(by_offset, 0)[self._entry] + np.diag(self._rims @ by_rim)
        return matrix

    def slopes(self, left: Complex, right: Complex) -> Complex:
        """Of `left @ matrix @ right` in each entry, for rows `(rows, N)`: a correlation, by FFT."""
        shape, padded = self.surface.shape, (np.array(self.surface.shape) + self.steps[-1]).tolist()
        first, second = (
            np.fft.fft2(each.reshape(-1, *shape).astype(np.complex64), padded)
            for each in (left.conj(), right)
        )
        by_offset = np.fft.ifft2(first.conj() * second)[:, self.steps[:, 0], self.steps[:, 1]]
        return np.hstack([by_offset, (left * right) @ self._rims])

    def basis(self, reach: int, mirrored: bool = True) -> Real:
        """Entries for values of unit variance, the nearest first, so that a wider basis extends this one."""
        sizes = 1 / (1 + np.sum((self.steps * self.surface.spacing / _RANGE) ** 2, axis=1))
        sizes[len(sizes) // 2] = _OWN
        keys = np.abs(self.steps) if mirrored else self.steps
        near = np.unique(keys[np.abs(keys).max(axis=1) <= reach], axis=0)
        near = near[np.argsort(np.abs(near).max(axis=1), kind="stable")]
        basis = np.zeros((len(keys) + 2, 2 + len(near)))
        basis[-2:, :2] = _OWN_AT_THE_RIM * np.eye(2)
        basis[:-2, 2:] = np.all(keys[:, None] == near, axis=2) * sizes[:, None]
        return basis


@lru_cache(maxsize=4)
def offsets_of(surface: Array) -> Offsets:
    return Offsets(surface)


@dataclass(frozen=True, eq=False)
class Network:
    """The coupled elements that some terms describe."""

    offsets: Offsets
    terms: Mapping[Kind, Term]

    @cached_property
    def incident(self) -> Complex:
        return np.exp(self.terms[Kind.INCIDENCE].expanded)

    @cached_property
    def matrix(self) -> Complex:
        """`C'`."""
        kinds = [kind for kind in (Kind.COUPLING, Kind.SKEW_COUPLING) if kind in self.terms]
        entries = np.sum([self.terms[kind].expanded for kind in kinds], axis=0)
        return self.offsets.matrix(entries) * self.incident / self.incident[:, None]

    @cached_property
    def _sample(self) -> tuple[Complex, Complex, Complex]:
        """Some patterns, the `x` of each, and the weights that give the mean slope of `x` against them."""
        patterns = np.asarray(self.terms[Kind.COUPLING].partner)
        centred = patterns - patterns.mean()
        return (
            patterns,
            self.waves(patterns),
            centred.conj() / np.vdot(centred, centred),
        )

    @cached_property
    def gain(self) -> complex:
        """That mean slope. It is divided out, or coupling could stand in for a gain of the whole channel."""
        _, waves, weights = self._sample
        return complex(np.sum(weights * waves)) or 1.0

    def waves(self, patterns: Complex, guess: Complex | None = None) -> Complex:
        """`x` for each of `(patterns, N)`."""

        def solved(block: slice) -> Complex:
            return _scattered(
                self.matrix, patterns[block], 1.0, _EXACT, None if guess is None else guess[block]
            )

        return by_blocks(solved, *patterns.shape)

    def slopes(self, patterns: Complex, reflected: Complex, responses: Complex) -> list[Complex]:
        """Of each row's `responses @ x / gain`: in the entries of `C`, and in the logarithm of `f`."""
        fields = np.sum(responses * reflected, axis=1, keepdims=True)
        of_gain = self._slopes(*self._sample)
        own = self._slopes(patterns, reflected, responses)
        return [each - fields * gain.sum(axis=0) / self.gain for each, gain in zip(own, of_gain, strict=True)]

    def _slopes(self, patterns: Complex, waves: Complex, responses: Complex) -> tuple[Complex, Complex]:
        adjoint = _scattered(self.matrix.T, patterns, responses, _FOR_SLOPES)
        by_entry = self.offsets.slopes(adjoint / self.incident, waves * self.incident)
        return by_entry, (adjoint @ self.matrix) * waves - adjoint * (waves @ self.matrix.T)


def coupling_starts(model: Model, patterns: Complex) -> Iterator[dict[Kind, Term]]:
    """Nearest neighbours, not yet coupled, under each of a few incident waves; `patterns` are the rows'.

    The linear channel shows only the product of the waves in and out. Sharing it evenly is a saddle of the
    likelihood, so the starts lie around that. With one pair of paths, opposite starts are the same.
    """
    surface, wavefronts = model.geometry.surface, model.geometry.wavefronts
    if len(wavefronts) <= CURVED or surface.array.size > _MOST_ELEMENTS:
        return
    dims, curved, bent = len(surface.axes), wavefronts[CURVED], model.with_order(CURVED)
    is_phase = curved.basis.imag.any(axis=1)
    even = (bent.inner(TX)[bent.pivot[TX]] + bent.inner(RX)[bent.pivot[RX]]) * is_phase / 2 @ curved.basis
    spreads = np.append(surface.periods / (2 * np.pi), curved.spreads[dims:] / 2)  # a radian an element
    incidence = Term.over((curved.basis.T * spreads)[:, is_phase], 1.0)
    coupling = Term.over(offsets_of(surface.array).basis(_REACHES[0]), _FIRST_VARIANCE)
    coupling = replace(coupling, partner=patterns.T[:: max(patterns.shape[1] // _SAMPLE, 1)])
    signs = list(itertools.product((1, -1), repeat=dims))
    for sign in signs[: len(signs) // 2] if model.gains.size == 1 else signs:
        aside = _OFF_SPECULAR * (np.array(sign) * spreads[:dims]) @ surface.slopes
        yield {Kind.COUPLING: coupling, Kind.INCIDENCE: replace(incidence, mean=even + aside)}


def further_terms(terms: Mapping[Kind, Term], surface: Array) -> dict[Kind, Term]:
    """The coupling with the next step in reach; once it has them all, a skew."""
    offsets, near = offsets_of(surface), terms[Kind.COUPLING]
    for basis in map(offsets.basis, _REACHES):
        if (more := basis.shape[1] - len(near.values)) > 0:
            return {Kind.COUPLING: replace(near, basis=basis, values=np.pad(near.values, (0, more)))}
    skew = Term.over(offsets.basis(_REACHES[1], mirrored=False))
    return {} if Kind.SKEW_COUPLING in terms else {Kind.SKEW_COUPLING: skew}


def _scattered(
    matrix: Complex,
    patterns: Complex,
    sources: Complex | float,
    tolerance: float,
    guess: Complex | None = None,
) -> Complex:
    """Solve `x = ω ∘ (source + matrix @ x)` for all `(patterns, N)` side by side, by BiCGSTAB.

    A factorisation for each pattern would take ten times as long. A descent can try a matrix that no
    passive surface has; where the iteration then fails, the answer is zero, and the step is refused.
    """
    own = matrix.diagonal()
    others: Single = (matrix - np.diag(own)).T.astype(np.complex64)
    with np.errstate(all="ignore"):
        loaded: Single = (patterns / (1 - own * patterns)).astype(np.complex64)
        driven: Single = (loaded * sources).astype(np.complex64)
        solution: Single = (driven if guess is None else guess).astype(np.complex64)
        residual: Single = driven - solution + loaded * (solution @ others)
        shadow, direction, overlap = residual, residual, _dots(residual, residual)
        goal, active = tolerance * _dots(driven, driven).real.mean(), np.arange(len(patterns))
        for _ in range(_MOST_ITERATIONS):
            if not (going := ~(_dots(residual, residual).real[:, 0] <= goal)).any():
                return solution.astype(np.complex128)
            if not going.all():
                active, state = active[going], (loaded, residual, shadow, direction, overlap)
                loaded, residual, shadow, direction, overlap = (each[going] for each in state)
            image: Single = direction - loaded * (direction @ others)
            length = _ratio(overlap, _dots(shadow, image))
            half: Single = residual - length * image
            half_image: Single = half - loaded * (half @ others)
            weight = _ratio(_dots(half_image, half), _dots(half_image, half_image))
            solution[active] += length * direction + weight * half
            residual = half - weight * half_image
            last, overlap = overlap, _dots(shadow, residual)
            direction = residual + _ratio(overlap, last) * _ratio(length, weight) * (
                direction - weight * image
            )
    return np.zeros(patterns.shape, np.complex128)


def _dots(first: Single, second: Single) -> Single:
    return np.asarray(np.vecdot(first, second)[:, None], np.complex64)


def _ratio(above: Single, below: Single) -> Single:
    """Zero where there is nothing left to divide by."""
    return np.where(np.abs(below) > 1e-30, above / below, np.complex64(0))
