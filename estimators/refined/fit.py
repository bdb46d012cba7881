"""A model set against rows, and its descent to the nearest minimum by Levenberg-Marquardt."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from estimators.arrays import Real
from estimators.refined.detector import detect
from estimators.refined.geometry import SIDES, Geometry
from estimators.refined.model import Model
from estimators.refined.rows import Rows

# Penalties, in log-likelihood. Noise alone beats that of a path about once in a few hundred scans.
_MARGIN = 8.0
_PER_LOG_PLACE = 1.15  # a little over one, since a path may also lie between the places
_PER_PARAMETER = 0.75  # a real parameter draws 0.5 from noise

# Shares of the switched power, above which a residual is more than a bench's mismatch, or than the faint
# tail of a rich scene. Noise that is unknown counts as residual, so more is allowed then.
_UNDERFIT_WITH_NOISE_KNOWN, UNDERFIT = 0.01, 0.03
ROUNDING = 1e-13  # of the switched power: a residual that is only the arithmetic's
SIGMAS = 3.0  # by which a residual may exceed the known noise by chance

# A descent gives up if this many times its next step's promise would not reach the bar...
_PROSPECT = 8.0
_NEARLY_SETTLED = 0.1  # ...once that promise is below this, for each degree of freedom


def path_penalty(geometry: Geometry, side: int) -> float:
    """The log-likelihood that a path must bring: what the best of all its places draws from noise."""
    return _PER_LOG_PLACE * math.log(geometry.cells(side)) + _MARGIN


path_price = path_penalty  # as released


def underfit_share(rows: Rows) -> float:
    """The share of the switched power that a fit to these rows may leave unexplained."""
    return UNDERFIT if rows.noise is None else _UNDERFIT_WITH_NOISE_KNOWN


def misfit(rows: Rows, residual_power: float) -> float:
    """The negative log-likelihood of a residual's mean power, with the noise at least `rows.floor`."""
    variance = max(residual_power, rows.floor)
    return rows.freedom * (math.log(variance) + residual_power / variance)


class Fit:
    """`cost` is the negative log-posterior of the model; `score` adds the penalty of its parts."""

    def __init__(self, rows: Rows, model: Model) -> None:
        self.predicted, self._jacobian = model.linearise(rows)
        self.detector = detect(rows, self.predicted, model.static)
        self.rows, self.model = rows, model if rows.coherent else model.with_static(self.detector.static)
        self.residual = self.detector.residual
        self.energy = float(np.vdot(self.residual, self.residual).real)
        self.variance = max(self.energy / rows.freedom, rows.floor)
        prior = np.vdot(model.gains, model.gains).real / rows.gain_power
        if model.order:
            prior += model.layout.precisions[: model.layout.gains.start] @ self._angles() ** 2
        self.prior = float(prior)
        self.cost = misfit(rows, self.energy / rows.freedom) + self.prior

    def _angles(self) -> Real:
        return np.concatenate([each.ravel() for each in self.model.angles])

    @property
    def freedom(self) -> float:
        """The complex dimensions that are left to the residual."""
        return self.rows.freedom - len(self.model.layout.free) / 2

    @property
    def noise(self) -> float:
        """The power of a row's error that the residual implies, and at least the known noise."""
        return max(self.energy / max(self.freedom, 0.5), self.rows.floor)

    @cached_property
    def penalty(self) -> float:
        """The log-likelihood that the model's parts must bring between them."""
        model, geometry = self.model, self.model.geometry
        paths = sum((model.counts[side] - 0.5) * path_penalty(geometry, side) for side in SIDES)
        plain = sum(model.counts) - 1
        bends = (len(model.wavefront.basis) - len(geometry.surface.axes)) * plain
        lumps = 2 * (len(model.gain_tangent) - plain)
        return paths + model.order * _MARGIN + _PER_PARAMETER * (bends + lumps)

    @property
    def score(self) -> float:
        # With few rows to spare, a parameter takes a larger share of the residual by chance.
        return self.cost + self.penalty * self.rows.freedom / max(self.freedom, 0.5)

    @property
    def explained(self) -> bool:
        """Whether nothing but the known noise, or rounding, is left."""
        if self.energy < ROUNDING * self.rows.power * self.rows.freedom:
            return True
        freedom = max(self.freedom, 0.5)
        return self.energy < self.rows.floor * (freedom + SIGMAS * math.sqrt(freedom) + 2)

    @property
    def underfits(self) -> bool:
        """Whether the residual is too large to be put down to the bench's mismatch."""
        return self.noise - self.rows.floor - self.rows.rounding > underfit_share(self.rows) * self.rows.power

    price, wanting = property(lambda self: self.penalty), underfits  # as released

    @cached_property
    def jacobian(self) -> Real:
        """`(free parameters, 2·rows)`: real and imaginary parts in turn."""
        return self.detector.seen(self._jacobian[self.model.layout.free]).view(np.float64)

    @cached_property
    def information(self) -> Real:
        """`Re(JᴴJ)`: the Fisher information, times half the noise power."""
        return self.jacobian @ self.jacobian.T

    @cached_property
    def normal_equations(self) -> tuple[Real, Real]:
        """Gauss-Newton's matrix and right-hand side, priors included."""
        model, layout = self.model, self.model.layout
        matrix, target = self.information.copy(), self.jacobian @ self.residual.view(np.float64)
        real, ridge = model.real_gain_tangent.view(np.float64), self.variance / self.rows.gain_power
        matrix[-len(real) :, -len(real) :] += ridge * (real @ real.T)
        target[-len(real) :] -= ridge * (real @ model.gains.ravel().view(np.float64))
        if not self.rows.coherent:
            # Powers leave the overall phase free, so it is held where it is.
            turn, block = (
                real @ (1j * model.gains.ravel()).view(np.float64),
                matrix[-len(real) :, -len(real) :],
            )
            block += np.trace(block) * np.outer(turn, turn) / (turn @ turn + 1e-200)
        # An angle that the data says nothing of is still within a few beamwidths of where it is.
        diagonal = (layout.precisions + 0.01 / layout.limits**2)[layout.free]
        matrix.flat[:: len(matrix) + 1] = matrix.diagonal() * (1 + 1e-13) + self.variance * diagonal
        if model.order:
            angles = layout.free[: -len(real)]
            target[: -len(real)] -= self.variance * layout.precisions[angles] * self._angles()[angles]
        return matrix, target

    @cached_property
    def inverse(self) -> Real:
        """The inverse of the normal matrix: the parameters' covariance over half the noise power."""
        matrix = self.normal_equations[0]
        scale = 1 / np.sqrt(matrix.diagonal())
        return np.asarray(np.linalg.inv(matrix * scale * scale[:, None]) * scale * scale[:, None], np.float64)

    @property
    def promise(self) -> float:
        """The log-likelihood that a full Gauss-Newton step would gain."""
        target = self.normal_equations[1]
        return float(target @ self.inverse @ target) / self.variance

    @property
    def covariance(self) -> Real:
        return self.inverse * self.noise / 2

    def stepped(self, step: Real) -> Model:
        """The model after a step in its free parameters, held to what the linearisation can bear."""
        layout = self.model.layout
        full = np.zeros(len(layout.limits))
        full[layout.free] = step
        full = np.minimum(np.maximum(full, -layout.limits), layout.limits)
        model = self.model.moved(full)
        if self.rows.coherent:
            return model
        return model.with_static(self.detector.static_after(full @ self._jacobian))

    @property
    def work(self) -> float:
        """What making this fit costs, in units of the smallest."""
        model, rows = self.model, self.rows
        terms = model.gains.size * (1 + len(model.wavefront.basis))
        size, least = len(model.layout.free), 1.0
        if not rows.coherent:
            size, least = size + 4 * len(rows.echoes), 1.5  # the static channel is fitted in steps of its own
        colour = 0 if rows.colour is None else 3 * size * len(rows) * len(rows.colour.inverse_root)
        return (
            least + (terms * (rows.patterns.size + 30 * len(rows)) + size**2 * len(rows) / 2 + colour) / 1e6
        )


def descend(fit: Fit, tolerance: float, steps: int, bar: float) -> tuple[Fit, int]:
    """Step until less than `tolerance` of log-likelihood is in reach. Also returns the steps tried.

    Gives up early where the score has no prospect of getting below `bar`.
    """
    damping = 1e-6
    for tried in range(steps):
        matrix, target = fit.normal_equations
        damped = matrix.copy()
        damped.flat[:: len(matrix) + 1] *= 1 + damping
        step = np.asarray(np.linalg.solve(damped, target), np.float64)
        promise = float(step @ target) / fit.variance
        settling = tried > 1 and promise < _NEARLY_SETTLED * fit.rows.freedom
        if promise < tolerance or (settling and fit.score - _PROSPECT * promise > bar):
            return fit, tried
        trial = Fit(fit.rows, fit.stepped(step))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(10 * damping, 1e-3)
    return fit, steps
