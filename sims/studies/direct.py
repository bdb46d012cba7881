"""Scenes evaluated directly, with no devices, and their truth in the estimators' terms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from estimators import Array, Channel, Measurement, Path, Probe, System
from estimators.arrays import Real
from sims.scene import Complex, Fields, Grid, Scene


def grid_of(array: Array) -> Grid:
    return Grid(array.shape, array.spacing)


def true_channel(fields: Fields) -> Channel:
    """The cascaded channel with `rank(F) · rank(G)` terms; its full matrix is never formed."""
    tx, incident = _factor(fields.tx_irs.conj().T)
    rx, reflected = _factor(fields.irs_rx)
    irs = incident.conj()[:, None, :] * reflected
    return Channel(
        tx=np.repeat(tx, len(reflected), axis=1),
        rx=np.tile(rx, len(incident)),
        irs=irs.reshape(-1, irs.shape[-1]).T,
        static=fields.static if fields.static.any() else None,
    )


def true_paths(scene: Scene, system: System) -> tuple[Path, ...]:
    """Every route over the surface, as plane waves, in the order `i_F * L_G + i_G`."""
    return tuple(
        Path(
            departure=_seen_by(system.tx, np.array(first.depart)),
            arrival=_seen_by(system.rx, np.array(second.arrive)),
            difference=_seen_by(system.irs, np.subtract(second.depart, first.arrive)),
            gain=first.gain * second.gain,
        )
        for first in scene.hop("tx-irs")
        for second in scene.hop("irs-rx")
    )


def answer_from(fields: Fields, noise_var: float, rng: np.random.Generator) -> Callable[[Probe], Measurement]:
    """A link that applies each probe exactly as asked, with noise at the antennas."""

    def answer(probe: Probe) -> Measurement:
        return Measurement(
            probe, fields.observe(probe.precoder, probe.combiner, probe.reflection, noise_var, rng)
        )

    return answer


def _factor(matrix: Complex) -> tuple[Complex, Complex]:
    """`matrix = left @ right`, with as few columns in `left` as its rank, and at least one."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = max(int(np.sum(values > 1e-14 * values[0])), 1)
    return left[:, :rank], values[:rank, None] * right[:rank]


def _seen_by(array: Array, direction: Real) -> tuple[float, float]:
    u, v = array.wrap(direction)
    return float(u), float(v)
