"""The variances of the terms and of the noise, by restricted maximum likelihood.

With its terms' values integrated out, what the paths leave of the rows is Gaussian, with covariance
`C = σ² I + Σ vₖ Kₖ` for kernels `Kₖ = Φₖ Φₖᴴ`. Arrays are complex for coherent rows and real for amplitudes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Real
from estimators.refined.blocks import Matrix, by_blocks, orthonormalise
from estimators.refined.fit import Fit
from estimators.refined.nuisance import Colour
from estimators.refined.terms import Features

# A noise level that the bench declares counts as this many repeated probes that showed it. Without
# repeats, orthogonal patterns cannot tell noise from a departure of each element.
DECLARED_REPEATS = 12.0

_SETTLED = 0.1  # log-likelihood that a further step in the variances must promise
_MOST_STEPS = 12
_LONGEST_STEP = 2.5  # in the logarithm of a variance
_CONDITION = 1e-12  # the least noise, over the terms' summed power, that a Cholesky factor can bear
_RANK = 1e-6  # of the largest singular value of the paths' slopes
_SMALL_BLOCK = 48  # rows, up to which a triangle is inverted whole


class Evidence:
    """The likelihood of variances `(σ², v₁, ...)`, given the residual of a fit with its terms at zero.

    The paths' parameters and the static channel are free. `least` bounds the noise from below, and is
    also believed if `declared`. Where the terms have fewer values than there are rows, all is done in
    their span.
    """

    def __init__(self, fit: Fit, features: Sequence[Features], target: Matrix, least: float, declared: bool):
        rows, detector = fit.rows, fit.detector
        self._dimensions, self._least, self._repeats = rows.dimensions, least, DECLARED_REPEATS * declared
        self._fixed, self._target = path_span(fit).T, target
        self.basis: Matrix | None = None
        if sum(each.size for each in features) / rows.dimensions + self._fixed.shape[1] < len(rows):
            slopes = (detector.slopes_of(part).T for each in features for part in each.parts())
            self.basis = np.hstack([*slopes, self._fixed, target[:, None]])
            widths = [round(each.size / rows.dimensions) for each in features]
            *blocks, rest = np.split(orthonormalise(self.basis), np.cumsum(widths), axis=1)
            self._fixed, self._target = rest[:, :-1], rest[:, -1]
            self._kernels = [block @ block.conj().T for block in blocks]
        else:
            self._kernels = [detector.kernel_of(each) for each in features]
        self._powers = np.array([np.trace(kernel).real for kernel in self._kernels])
        self._outside = rows.freedom / rows.dimensions - len(self._target)  # dimensions of noise alone

    def at(self, variances: Real) -> Point:
        noise = max(variances[0], self._least, _CONDITION * float(variances[1:] @ self._powers))
        covariance = np.eye(len(self._target), dtype=self._target.dtype)
        for variance, kernel in zip(variances[1:], self._kernels, strict=True):
            covariance += variance / noise * kernel
        root = np.linalg.cholesky(covariance)
        inverse_root = _inverse_triangle(root)
        span, triangle = np.linalg.qr(inverse_root @ self._fixed)
        residual = inverse_root @ self._target
        residual = residual - span @ (span.conj().T @ residual)
        spread = 2 * float(np.log(root.diagonal().real).sum())
        free = len(covariance) + self._outside - span.shape[1]
        misfit = float(np.vdot(residual, residual).real) / noise + self._dimensions * (
            spread + 2 * float(np.log(np.abs(triangle.diagonal())).sum()) + free * math.log(noise)
        )
        misfit += self._repeats * (math.log(noise) + self._least / noise)
        variances = np.append(noise, variances[1:])
        return Point(
            variances, misfit, self._dimensions * spread, Colour(self.basis, inverse_root), span, residual
        )

    def best(self, variances: Real, lowest: Real, highest: Real) -> Point:
        """Newton's method on the logarithms of the variances, within these bounds."""
        point = self.at(np.clip(variances, lowest, highest))
        for _ in range(_MOST_STEPS):
            step, promise = self._step(point, lowest, highest)
            if promise < _SETTLED:
                break
            trials = (
                self.at(np.clip(point.variances * np.exp(share * step), lowest, highest))
                for share in (1.0, 0.3)
            )
            better = next((trial for trial in trials if trial.misfit < point.misfit), None)
            if better is None:
                break
            point, gain = better, point.misfit - better.misfit
            if gain < _SETTLED:
                break
        return point

    def _step(self, point: Point, lowest: Real, highest: Real) -> tuple[Real, float]:
        """At the best variances, each term holds as much of the residual as it is expected to.

        The curvature is the average information. The logarithm of held over expected stands in for
        their difference, which makes the step exact for a term alone however far off its variance is.
        """
        noise, ratios = point.variances[0], point.variances / point.variances[0]
        precision = point.precision
        pull = precision @ self._target
        images = ratios[:, None] * np.array([pull, *(kernel @ pull for kernel in self._kernels)])
        held = np.maximum((images @ pull.conj()).real / noise, 1e-100)
        traces = [np.trace(precision) + self._outside, *(np.vdot(k, precision) for k in self._kernels)]
        expected = np.maximum(self._dimensions * ratios * np.real(traces), 1e-100)
        curvature = (images.conj() @ precision @ images.T).real / noise
        believed = self._repeats * self._least / noise
        held[0], expected[0] = held[0] + believed, expected[0] + self._repeats
        curvature[0, 0] += believed
        free = np.where(held > expected, point.variances < highest, point.variances > lowest)
        # Damping by the gradient itself holds each step to a length that the curvature can speak for.
        gradient = (held * np.log(held / expected))[free]
        damped = curvature[np.ix_(free, free)] + np.diag(np.abs(gradient) / _LONGEST_STEP + 1e-100)
        step = np.zeros(len(free))
        step[free] = np.clip(np.linalg.solve(damped, gradient), -_LONGEST_STEP, _LONGEST_STEP)
        return step, float((held - expected) @ step)


@dataclass(frozen=True, eq=False)
class Point:
    """The evidence at some variances. `occam` is the log-likelihood that the terms' freedom costs."""

    variances: Real
    misfit: float
    occam: float
    colour: Colour
    span: Matrix  # of the paths' slopes, once whitened
    residual: Matrix  # whitened

    @cached_property
    def precision(self) -> Matrix:
        """`σ² C⁻¹`, less what the paths' parameters can take."""
        root = self.colour.inverse_root
        taken = self.span.conj().T @ root
        return np.asarray(root.conj().T @ root - taken.conj().T @ taken)

    @property
    def leverage(self) -> Real:
        """The share of each row's error that the terms and the paths absorb."""
        basis, absorbed = self.colour.basis, np.eye(len(self.precision)) - self.precision
        if basis is None:
            return np.asarray(absorbed.diagonal().real, np.float64)
        shares = by_blocks(lambda block: np.vecdot(basis[block], basis[block] @ absorbed), *basis.shape)
        return np.asarray(shares.real, np.float64)


def path_span(fit: Fit) -> Matrix:
    """Orthonormal rows that span the paths' slopes."""
    slopes = fit.jacobian.view(np.complex128)
    slopes = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-200)
    _, singular, span = np.linalg.svd(slopes if fit.rows.coherent else slopes.real, full_matrices=False)
    return np.asarray(span[singular > _RANK * singular[0]])


def score_test(fit: Fit, span: Matrix, features: Features, declared: float | None) -> tuple[float, float]:
    """Rao's test for a term that a fit lacks: its statistic in standard deviations, and a first variance.

    It needs no fit of the term: only whether the residual lies more along its features than noise would.
    """
    rows, detector = fit.rows, fit.detector
    residual = fit.residual if rows.coherent else fit.residual.real
    residual = residual - (span.conj() @ residual) @ span
    if features.size / rows.dimensions < len(rows):
        slopes = detector.slopes_of(features)
        slopes = slopes - (slopes @ span.conj().T) @ span
        held, gram = np.linalg.norm(slopes.conj() @ residual) ** 2, slopes @ slopes.conj().T
    else:
        gram = detector.kernel_of(features)
        held = np.vdot(residual, gram @ residual).real
        for _ in range(2):
            gram = (gram - span.T @ (span.conj() @ gram)).conj().T
    repeats = 0.0 if declared is None else DECLARED_REPEATS
    freedom = rows.freedom - rows.dimensions * len(span) + repeats
    noise = (np.vdot(residual, residual).real + repeats * (declared or 0.0)) / max(freedom, 1) + 1e-200
    expected, square = rows.dimensions * np.trace(gram).real, rows.dimensions * np.vdot(gram, gram).real
    information = max(square - expected**2 / max(freedom, 1), 1e-6 * square) + 1e-200
    excess = held / noise - expected
    return float(excess / math.sqrt(information)), float(noise * excess / information)


def _inverse_triangle(lower: Matrix) -> Matrix:
    """By halves, which is five times as fast as a general inverse."""
    if len(lower) <= _SMALL_BLOCK:
        return np.linalg.inv(lower)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    first = inverse[:half, :half] = _inverse_triangle(lower[:half, :half])
    second = inverse[half:, half:] = _inverse_triangle(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse
