"""What the paths must be seen through: a static channel, projected out, and errors that are correlated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real

Vectors = TypeVar("Vectors", bound=NDArray[Any])


@dataclass(frozen=True, eq=False)
class Colour:
    """Errors with covariance `σ² L Lᴴ` within the span of `basis`' columns (None: all), and `σ²` outside."""

    basis: NDArray[Any] | None
    inverse_root: NDArray[Any]

    def whiten(self, vectors: Vectors, adjoint: bool = False) -> Vectors:
        """`L⁻¹`, or its adjoint, on each of `(..., rows)`."""
        matrix = self.inverse_root.conj() if adjoint else self.inverse_root.T
        inside = vectors if self.basis is None else (vectors.conj() @ self.basis).conj()
        white: Vectors = inside @ matrix
        return white if self.basis is None else vectors + (white - inside) @ self.basis.T


class SharedStatic:
    """One `(M, K)` matrix behind all rows. Its basis is dense, so this suits small arrays."""

    def __init__(self, tx: Complex, rx: Complex) -> None:
        if len(tx) * len(rx) < tx.shape[1]:
            _, singular, basis = np.linalg.svd(
                (tx[:, None] * rx).reshape(-1, tx.shape[1]), full_matrices=False
            )
            powers = singular**2
        else:
            powers, vectors = np.linalg.eigh((tx.T @ tx.conj()) * (rx.T @ rx.conj()))
            basis = vectors.T
        self._basis: Complex = basis[powers > 1e-12 * powers.max()]
        self.rank = len(self._basis)
        self.leverage: Real = np.vecdot(self._basis.T, self._basis.T).real

    def project(self, vectors: Complex) -> Complex:
        return (vectors @ self._basis.conj().T) @ self._basis


class StaticPerSetting:
    """An unknown for each chain under each setting of the beams: differencing, at any weights.

    Row `r` holds `mixing[:, r]` times the unknowns of `setting[r]`. Where settings repeat and are few
    beside the matrix's entries, this gives up nothing and costs next to nothing.
    """

    def __init__(self, setting: NDArray[np.intp], mixing: Complex) -> None:
        self._setting, self._order = setting, np.argsort(setting, kind="stable")
        self._starts = np.flatnonzero(np.diff(setting[self._order], prepend=-1))
        powers, vectors = np.linalg.eigh(self._sums(mixing.conj()[:, None] * mixing).transpose(2, 0, 1))
        seen = powers > 1e-13 * powers[:, -1:]
        vectors = vectors * (seen / np.sqrt(np.where(seen, powers, 1)))[:, None]
        self._basis: Complex = np.einsum("qr,rqk->kr", mixing, vectors[setting])
        self.rank = int(seen.sum())
        self.leverage: Real = np.vecdot(self._basis.T, self._basis.T).real

    def _sums(self, values: Complex) -> Complex:
        return np.add.reduceat(values.take(self._order, axis=-1), self._starts, axis=-1)

    def project(self, vectors: Complex) -> Complex:
        projected = np.zeros_like(vectors)
        for basis in self._basis:
            projected += basis * self._sums(vectors * basis.conj()).take(self._setting, axis=-1)
        return projected
