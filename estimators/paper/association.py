"""Sparse recovery on a Kronecker dictionary, which ties each angle at the surface to its outer pair."""

from __future__ import annotations

import numpy as np

from estimators.arrays import Complex, Real
from estimators.paper.observations import power

Atom = tuple[int, int]

_EXCHANGE_ROUNDS = 3


def kronecker_omp(
    values: Complex, left: Complex, right: Complex, count: int
) -> tuple[list[Atom], Complex, float]:
    """Fit `values ≈ Σ gain · left[:, i] right[:, j]ᵀ` with `count` terms, never forming the dictionary.

    Returns the atoms `(i, j)`, their gains and the residual's power. Close angles make atoms coherent
    and mislead a greedy choice, so each atom is afterwards chosen again, given all the others.
    """
    dictionary = _Dictionary(values, left, right)
    atoms: list[Atom] = []
    for _ in range(min(count, dictionary.matched.size)):
        atoms.append(_peak(dictionary.scores(atoms)))
    for _ in range(_EXCHANGE_ROUNDS):
        before = set(atoms)
        for _ in before:
            others = atoms[1:]
            atoms = [*others, _peak(dictionary.scores(others))]
        if set(atoms) == before:
            break
    rows, columns = (list(indices) for indices in zip(*atoms, strict=True))
    gains = dictionary.inverse_gram(rows, columns) @ dictionary.matched[rows, columns]
    return atoms, gains, power(values - (left[:, rows] * gains) @ right[:, columns].T)


class _Dictionary:
    """The inner products of the atoms with each other and with the data."""

    def __init__(self, values: Complex, left: Complex, right: Complex) -> None:
        self.left, self.right = left.conj().T @ left, right.conj().T @ right
        self.matched = left.conj().T @ values @ right.conj()
        self.energy = np.maximum(np.outer(self.left.diagonal().real, self.right.diagonal().real), 1e-200)

    def inverse_gram(self, rows: list[int], columns: list[int]) -> Complex:
        gram = self.left[rows][:, rows] * self.right[columns][:, columns]
        # The ridge is at rounding level: it only keeps a source that was found twice solvable.
        ridge = np.diag(1e-13 * self.energy[rows, columns])
        return np.linalg.inv(gram + ridge).astype(np.complex128, copy=False)

    def scores(self, atoms: list[Atom]) -> Real:
        """How much of the residual each atom would remove if it joined `atoms`."""
        rows, columns = [row for row, _ in atoms], [column for _, column in atoms]
        overlap = (self.left[:, None, rows] * self.right[:, columns]).reshape(self.energy.size, -1)
        weights = overlap @ self.inverse_gram(rows, columns)
        missed = self.matched - (weights @ self.matched[rows, columns]).reshape(self.energy.shape)
        novel = self.energy - np.vecdot(overlap, weights).real.reshape(self.energy.shape)
        scores: Real = np.abs(missed) ** 2 / np.maximum(novel, 1e-6 * self.energy)
        scores[rows, columns] = -1
        return scores


def _peak(scores: Real) -> Atom:
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    return int(row), int(column)
