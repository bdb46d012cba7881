"""How a field shows in the rows: as it is, or by its amplitude alone.

This is all that the search knows of the difference. To first order, an amplitude moves by the part of a
change that is in phase with the field, so a fit to powers is a coherent fit with half of its dimensions.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Complex, Real

if TYPE_CHECKING:
    from estimators.refined.rows import Rows
    from estimators.refined.terms import Features

_STATIC_STEPS = 4  # from a start that is near, Gauss-Newton needs one or two
_RETRIEVAL_STEPS = 40  # from a spectral start
_SETTLED = 1e-3  # log-likelihood that a further step of the static channel must promise


class CoherentDetector:
    """The rows less a field. A static channel is linear in them, so it is projected out."""

    static = None

    def __init__(self, rows: Rows, field: Complex) -> None:
        self._rows = rows
        self.residual = rows.decorrelated(rows.switched - rows.without_static(field))

    @property
    def total(self) -> Complex:
        """The field with the static channel's."""
        return self._rows.values - self.residual

    @property
    def leverage(self) -> Real | float:
        """The share of each row's error that the static channel absorbs."""
        return 0.0 if self._rows.static is None else self._rows.static.leverage

    def seen(self, changes: Complex) -> Complex:
        """What changes of the field, `(..., rows)`, take off the residual."""
        return self._rows.decorrelated(self._rows.without_static(changes))

    def matched(self, residual: Complex) -> Complex:
        """The adjoint of `seen`: what a matched filter for a missing field should be given."""
        return self._rows.decorrelated(residual, adjoint=True)

    def shown(self, change: Complex) -> Complex:
        """What a change of the field adds to the rows' values."""
        return change

    def slopes_of(self, features: Features) -> Complex:
        """`seen` for each of a term's values."""
        return self.seen(features.matrix())

    def kernel_of(self, features: Features) -> Complex:
        """The covariance of what is seen of a term."""
        return self.seen(self.seen(features.kernel().T).conj().T).T

    def static_after(self, change: Complex) -> None:
        return None


class PowerDetector:
    """The rows' amplitudes less those of a field and of the `static` channel that best completes it.

    Residuals are real, and held as complex numbers so that both detectors give arrays of one kind.
    """

    def __init__(
        self, rows: Rows, field: Complex, static: Complex | None, steps: int = _STATIC_STEPS
    ) -> None:
        self._rows, self._field = rows, field
        self._place(np.zeros(len(rows.echoes), np.complex128) if static is None else static)
        for _ in range(steps if rows.has_static else 0):
            if not self._stepped():
                break

    def _place(self, static: Complex) -> None:
        rows = self._rows
        self.static = static
        self.total: Complex = self._field + static @ rows.echoes
        amplitudes = np.sqrt(np.abs(self.total) ** 2 + rows.pedestal * rows.weights) + 1e-150
        self.phases: Complex = self.total / amplitudes
        self._errors: Real = rows.decorrelated(rows.values.real - amplitudes)
        self._energy = float(self._errors @ self._errors)
        self.__dict__.pop("_static_slopes", None)

    def _stepped(self) -> bool:
        """Take a Gauss-Newton step in the static channel, or a part of it, if that is worth while."""
        slopes, solver = self._static_slopes
        step, static, energy = solver @ self._errors, self.static, self._energy
        if step @ (slopes @ self._errors) * len(self._errors) <= _SETTLED * energy:
            return False
        for share in (1.0, 0.25):
            self._place(static + share * step.view(np.complex128))
            if self._energy < energy:
                return True
        self._place(static)
        return False

    @cached_property
    def _static_slopes(self) -> tuple[Real, Real]:
        """The residual's slopes in the static channel's real parameters, and their damped pseudo-inverse."""
        turned = self._rows.echoes.conj() * self.phases
        slopes = np.stack([turned.real, turned.imag], axis=1).reshape(-1, turned.shape[1])
        slopes = self._rows.decorrelated(slopes)
        gram = slopes @ slopes.T
        # The values have unit power, so the residual's is the damping of a prior as strong as they are.
        damping = (self._energy / len(self._errors) + 1e-12) * np.trace(gram) / len(self._errors)
        gram.flat[:: len(gram) + 1] += damping + 1e-200
        return slopes, np.asarray(np.linalg.solve(gram, slopes), np.float64)

    @property
    def residual(self) -> Complex:
        return self._errors.astype(np.complex128)

    @property
    def leverage(self) -> Real | float:
        """The share of each row's error that the static channel absorbs."""
        return np.sum(np.prod(self._static_slopes, axis=0), axis=0) if self._rows.has_static else 0.0

    def _in_phase(self, changes: Complex) -> Real:
        return self._rows.decorrelated((changes * self.phases.conj()).real)

    def _without_static(self, amplitudes: Real) -> Real:
        """What a change of the static channel leaves of changes in the amplitudes, `(..., rows)`."""
        if not self._rows.has_static:
            return amplitudes
        slopes, solver = self._static_slopes
        return amplitudes - (amplitudes @ solver.T) @ slopes

    def seen(self, changes: Complex) -> Complex:
        """What changes of the field, `(..., rows)`, take off the residual."""
        return self._without_static(self._in_phase(changes)).astype(np.complex128)

    def matched(self, residual: Complex) -> Complex:
        """The adjoint of `seen`: what a matched filter for a missing field should be given."""
        return self._rows.decorrelated(self._without_static(residual.real), adjoint=True) * self.phases

    def shown(self, change: Complex) -> Complex:
        """What a small change of the field adds to the rows' values."""
        return (change * self.phases.conj()).real.astype(np.complex128)

    def slopes_of(self, features: Features) -> Real:
        """`seen` for the real and then the imaginary part of each of a term's values."""
        slopes = features.matrix()
        return self._without_static(self._in_phase(np.vstack([slopes, 1j * slopes])))

    def kernel_of(self, features: Features) -> Real:
        """The covariance of what is seen of a term, for values whose two parts each have unit variance."""
        kernel = features.turned(self.phases.conj()).kernel().real
        for _ in range(2):
            kernel = self._without_static(self._rows.decorrelated(kernel)).T
        return kernel

    def static_after(self, change: Complex) -> Complex:
        """The static channel that makes room for a small change of the field."""
        if not self._rows.has_static:
            return self.static
        room: Real = self._static_slopes[1] @ self._in_phase(change)
        return self.static - room.view(np.complex128)


def detect(rows: Rows, field: Complex, static: Complex | None) -> CoherentDetector | PowerDetector:
    """The rows against a switched field. From powers, `static` is where the static channel's fit starts."""
    field = field + rows.background
    return CoherentDetector(rows, field) if rows.coherent else PowerDetector(rows, field, static)


def static_alone(rows: Rows) -> PowerDetector:
    """Phase retrieval of a static channel from amplitudes, as if the surface switched nothing.

    It starts from the direction in which the strongest rows agree: `Σ (1 - 1/power) eᴴe`, its top mode.
    """
    silence, echoes = np.zeros(len(rows), np.complex128), rows.echoes
    if not rows.has_static:
        return PowerDetector(rows, silence, None)
    if rows.retrieved is not None:
        return PowerDetector(rows, silence, rows.retrieved)
    reach = np.vecdot(echoes.T, echoes.T).real + 1e-200
    powers = rows.values.real**2 / reach
    agreement = np.maximum(1 - powers.mean() / (powers + 1e-200), -1) / reach
    mode = np.linalg.eigh((echoes.conj() * agreement) @ echoes.T)[1][:, -1]
    amplitudes = np.abs(mode @ echoes)
    size = amplitudes @ rows.values.real / (amplitudes @ amplitudes + 1e-200)
    return PowerDetector(rows, silence, size * mode, _RETRIEVAL_STEPS)
