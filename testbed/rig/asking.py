"""The probe that a bench can apply, for the weights and reflection that a user's program asks for."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from estimators import Probe, System, Weights, realise_combiner, realise_precoder
from estimators.arrays import Complex
from testbed.errors import InputError

_MOST_BEAM_ERROR = 0.01  # of a beam's power; seven-bit phase shifters leave a fiftieth of this
_MOST_STATE_ERROR = 0.1  # of the states' power, well over what a calibration moves them by


def nearest_probe(
    system: System, precoder: ArrayLike, combiner: ArrayLike, reflection: ArrayLike
) -> tuple[Probe, str | None]:
    """The probe, at the scale that was asked for; and a warning if it is far from what was asked for."""
    asked_tx = _columns("precoder", precoder, system.tx.size, 1)
    asked_rx = _columns("combiner", combiner, system.rx.size, system.rx_chains)
    asked = _columns("reflection", reflection, system.irs.size, 1)[:, 0]
    tx = _scaled(realise_precoder(system, asked_tx), asked_tx)
    rx = _scaled(realise_combiner(system, asked_rx), asked_rx)
    applied, doubt = system.nearest_reflection(asked), None
    if max(_error(tx.matrix, asked_tx), _error(rx.matrix, asked_rx)) > _MOST_BEAM_ERROR:
        doubt = "the analog network cannot form the beams that were asked for, and applies the nearest it can"
    if _error(asked, applied) > _MOST_STATE_ERROR:
        doubt = (
            "the surface has no such reflection, and applies its nearest states. measure takes coefficients "
            "from bench.system.states; sweep and show take their indices"
        )
    return Probe(tx, rx, applied), doubt


def _columns(name: str, given: ArrayLike, rows: int, most: int) -> Complex:
    try:
        values = np.asarray(given, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"the {name} must be an array of numbers") from None
    columns = values.reshape(-1, 1) if values.ndim < 2 else values
    if columns.ndim > 2 or len(columns) != rows or not 1 <= columns.shape[1] <= most:
        wanted = f"({rows},)" if most == 1 else f"({rows}, q), with q from 1 to {most}"
        raise InputError(f"the {name} needs the shape {wanted}, not {values.shape}")
    if not np.isfinite(columns).all():
        raise InputError(f"the {name} holds NaN or infinity")
    return columns


def _scaled(unit: Weights, asked: Complex) -> Weights:
    """Digital weights are applied after reception, so they can take any scale."""
    return Weights(unit.analog, unit.digital * np.vecdot(unit.matrix.T, asked.T))


def _error(found: Complex, wanted: Complex) -> float:
    return float(np.sum(np.abs(found - wanted) ** 2) / max(np.sum(np.abs(wanted) ** 2), 1e-300))
