"""Inductive matrix completion by GCG-ALTMIN (Hu et al., arXiv:1810.04788)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.paper.observations import Observations, power

_MAX_SWEEPS = 400
_SETTLED = 0.02
_EXACT = 1e-26


def complete_channel(samples: Observations, max_rank: int, noise_var: float | None) -> Complex:
    """The `(M, K)` channel `X_R⁻ᴴ C X_T⁻¹`, with the features read from the weights as realised."""
    rx_features, rows, rx_scales = _distinct(samples.combiners)
    tx_features, columns, tx_scales = _distinct(samples.precoders)
    counts = np.zeros((len(rx_features), len(tx_features)))
    entries = np.zeros(counts.shape, dtype=np.complex128)
    np.add.at(counts, (rows, columns), 1)
    np.add.at(entries, (rows, columns), samples.values / (rx_scales.conj() * tx_scales))
    entries /= np.maximum(counts, 1)
    if max_rank < min(counts.shape) or not counts.all():
        entries = gcg_altmin(entries, counts, max_rank, noise_var)
    channel: Complex = np.linalg.pinv(rx_features.conj()) @ entries @ np.linalg.pinv(tx_features.T)
    return channel


def gcg_altmin(entries: Complex, counts: Real, max_rank: int, noise_var: float | None) -> Complex:
    """Minimise `‖P_Ω(U Vᴴ) - Y‖² + μ(‖U‖² + ‖V‖²)`, adding a column to `U` and `V` at a time.

    Each entry is the mean of `counts` samples. Columns are added until the residual is down to the
    noise, or there are `max_rank` of them.
    """
    sampled = int(np.count_nonzero(counts))
    scale = math.sqrt(power(np.sqrt(counts) * entries) / sampled)
    if not scale:
        return entries
    # At unit power the ridge is a noise-to-signal ratio, whatever the bench's units.
    entries, noise = entries / scale, (noise_var or 0) / scale**2
    left = np.zeros((len(entries), 0), dtype=np.complex128)
    right = np.zeros((entries.shape[1], 0), dtype=np.complex128)
    for rank in range(1, min(max_rank, *entries.shape) + 1):
        left, right = _add_top_pair(entries, counts, left, right)
        left, right, misfit = _alternate(entries, counts, left, right, noise)
        freedom = rank * (sum(entries.shape) - rank)
        unexplained = max(sampled - freedom, 0)
        if misfit <= (unexplained + math.sqrt(8 * unexplained)) * noise + _EXACT * sampled:
            break
    return scale * left @ right.conj().T


def _add_top_pair(entries: Complex, counts: Real, left: Complex, right: Complex) -> tuple[Complex, Complex]:
    """The conditional-gradient step: the residual's top singular pair, weighted by a line search."""
    residual = counts * (entries - left @ right.conj().T)
    u, values, vh = np.linalg.svd(residual, full_matrices=False)
    weight = math.sqrt(values[0] / max(np.abs(u[:, 0]) ** 2 @ counts @ np.abs(vh[0]) ** 2, _EXACT))
    return np.column_stack([left, weight * u[:, 0]]), np.column_stack([right, weight * vh[0].conj()])


def _alternate(
    entries: Complex, counts: Real, left: Complex, right: Complex, noise: float
) -> tuple[Complex, Complex, float]:
    """Ridge solves for each factor in turn. `μ` follows the residual down to the noise, known or not."""
    sampled = int(np.count_nonzero(counts))
    weighted, root = counts * entries, np.sqrt(counts)
    adjoint = weighted.conj().T
    misfit = power(root * (entries - left @ right.conj().T))
    for _ in range(_MAX_SWEEPS):
        ridge = max(misfit / sampled, noise, 1e-13) * np.eye(left.shape[1])
        left = _ridge_rows(weighted, counts, right, ridge)
        right = _ridge_rows(adjoint, counts.T, left, ridge)
        previous, misfit = misfit, power(root * (entries - left @ right.conj().T))
        if misfit >= (1 - _SETTLED) * previous:
            break
    return left, right, misfit


def _ridge_rows(weighted: Complex, counts: Real, other: Complex, ridge: Real) -> Complex:
    outer = (other[:, :, None] * other[:, None, :].conj()).reshape(len(other), -1)
    grams = (counts @ outer).reshape(-1, *ridge.shape) + ridge
    return np.linalg.solve(grams, (weighted @ other)[:, :, None])[:, :, 0].astype(np.complex128, copy=False)


def _distinct(vectors: Complex) -> tuple[Complex, NDArray[np.intp], Complex]:
    """Group parallel rows: `vectors[i] ≈ scales[i] · distinct[index[i]]`."""
    norms = np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)
    unit = vectors / norms[:, None]
    index = np.full(len(vectors), -1, dtype=np.intp)
    firsts: list[int] = []
    while index[first := int(index.argmin())] < 0:
        index[np.abs(unit @ unit[first].conj()) > 0.99] = index[first] = len(firsts)
        firsts.append(first)
    distinct = unit[firsts]
    scales = np.vecdot(distinct[index], vectors)
    return distinct, index, np.where(scales == 0, 1, scales)
