"""Hybrid weights by PE-AltMin (Yu et al., 2016), within an analog network's wiring and phase steps."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Complex, Real
from estimators.probes import Weights
from estimators.system import Network, System

_MAX_ITERATIONS = 20


def realise_precoder(system: System, target: ArrayLike) -> Weights:
    """The unit-norm precoder closest in direction to `target`, `(K,)`.

    Chains that share antennas send the same beam in parallel, which keeps the digital weights small.
    """
    column = np.asarray(target, dtype=np.complex128).reshape(-1, 1)
    return _realise(column, system.tx_network, system.tx.size, system.tx_chains)


def realise_combiner(system: System, target: ArrayLike) -> Weights:
    """Unit-norm combiners close in direction to the columns of `target`, `(M, q)`."""
    columns = np.asarray(target, dtype=np.complex128)
    columns = columns[:, None] if columns.ndim == 1 else columns
    return _realise(columns, system.rx_network, system.rx.size, system.rx_chains)


def shifter_phases(wanted: Complex, phase_bits: int | None) -> Complex:
    """The unit-modulus settings nearest in phase to `wanted` that the shifters have."""
    phases = np.angle(wanted)
    if phase_bits is not None:
        step = 2 * np.pi / 2**phase_bits
        phases = step * (np.round(phases / step) % 2**phase_bits)
    settings: Complex = np.exp(1j * phases)
    return settings


def _realise(target: Complex, network: Network, antennas: int, chains: int) -> Weights:
    if target.ndim != 2 or len(target) != antennas or not 1 <= target.shape[1] <= chains:
        raise ValueError(f"weights need {antennas} rows and 1 to {chains} beams, not shape {target.shape}")
    norms = np.linalg.norm(target, axis=0)
    if not (np.isfinite(norms).all() and norms.all()):
        raise ValueError("each beam to realise must be finite and not all zero")
    target = target / norms
    amplitudes = _amplitudes(network, antennas, chains)
    if network.phase_bits == 0 or np.count_nonzero(amplitudes) == chains:
        # With no shifters, or one antenna to a chain, the digital stage does all the work.
        analog = amplitudes.astype(np.complex128)
        digital = np.linalg.lstsq(analog, target)[0].astype(np.complex128)
    else:
        analog, digital = _pe_altmin(target, amplitudes, network.phase_bits)
    # A beam that the network cannot form at all falls back to one chain.
    blind = np.linalg.norm(analog @ digital, axis=0) < 1e-9
    digital = np.where(blind, np.eye(*digital.shape), digital)
    return Weights(analog, digital / np.linalg.norm(analog @ digital, axis=0))


def _pe_altmin(target: Complex, amplitudes: Real, phase_bits: int | None) -> tuple[Complex, Complex]:
    """Alternate `F_RF = exp(j·arg(T F_BBᴴ))` with the semi-unitary `F_BB` nearest to `F_RFᴴ T`."""
    chains, beams = amplitudes.shape[1], target.shape[1]
    digital = np.eye(beams, dtype=np.complex128)[np.arange(chains) % beams]
    analog = amplitudes * shifter_phases(target @ digital.T, phase_bits)
    if beams == 1:
        return analog, analog.conj().T @ target
    match = 0.0
    for _ in range(_MAX_ITERATIONS):
        beam = analog @ digital
        previous, match = match, float(np.mean(np.abs(np.vecdot(beam.T, target.T)) / _safe_norms(beam)))
        if match > 1 - 1e-9 or match < previous + 1e-4:
            break
        left, _, right = np.linalg.svd(analog.conj().T @ target, full_matrices=False)
        digital = left @ right
        analog = amplitudes * shifter_phases(target @ digital.conj().T, phase_bits)
    return analog, digital


def _safe_norms(columns: Complex) -> Real:
    norms: Real = np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    return norms


def _amplitudes(network: Network, antennas: int, chains: int) -> Real:
    wired = network.mask(antennas, chains)
    amplitudes: Real = wired / np.sqrt(wired.sum(axis=0))
    return amplitudes
