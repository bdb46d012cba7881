"""The whole model as a `Channel`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from estimators.arrays import Complex
from estimators.channel import Channel, Coupling
from estimators.estimate import Drift
from estimators.refined.coupling import Network
from estimators.refined.fit import Fit
from estimators.refined.geometry import RX, TX
from estimators.refined.rows import Rows
from estimators.refined.static import estimate_static
from estimators.refined.terms import Kind, probe_times
from estimators.refined.whole import Whole
from estimators.system import System

# Random patterns over which a coupled channel is averaged for its linear form: each inverts a matrix.
_LINEAR_WORK, _FEWEST_PATTERNS, _MOST_PATTERNS = 2**22, 8, 128
_MEAN_PATTERNS = 512  # for its static part, which takes no inverse


def static_of(fit: Fit, noise: float) -> Complex | None:
    """The `(M, K)` static channel that goes with a fit."""
    rows = fit.rows
    return static_in(rows, rows.values - fit.predicted - rows.background, noise, fit.model.static)


def static_in(rows: Rows, values: Complex, noise: float, fitted: Complex | None = None) -> Complex | None:
    """The static channel in complex `values`. From powers it was `fitted` with the paths, or is alone."""
    if not rows.has_static:
        return None
    if rows.coherent:
        return rows.unit * estimate_static(rows, values, noise)
    entries = rows.static_alone.static if fitted is None else fitted
    return rows.unit * entries.reshape(len(rows.beams[TX]), -1).T


def whole_channel(system: System, whole: Whole, noise: float) -> Channel:
    tx, rx = whole.antenna_gains
    paths, static = whole.model.channel(whole.rows.unit), static_of(whole.fit, noise)
    channel = Channel(
        tx=paths.tx * tx.conj()[:, None],
        rx=paths.rx * rx[:, None],
        irs=paths.irs * whole.element_gains[:, None],
        static=None if static is None else rx[:, None] * static * tx,
    )
    if (diffuse := _diffuse(whole)).any():
        channel = Channel.from_matrix(channel.matrix() + whole.rows.unit * diffuse, len(rx), channel.static)
    return channel if whole.network is None else _coupled(system, channel, whole.network)


def drift_of(whole: Whole) -> Drift | None:
    if Kind.DRIFT not in whole.terms:
        return None
    times = probe_times(whole.rows)
    order = np.argsort(times, kind="stable")
    return Drift(times[order], np.exp(whole.terms[Kind.DRIFT].expanded)[order])


def _diffuse(whole: Whole) -> Complex:
    """Its part of the cascaded channel, `(K·M, N)`; a single zero if there is none."""
    tx, rx, elements = len(whole.rows.beams[TX]), len(whole.rows.beams[RX]), len(whole.rows.patterns)
    total = np.zeros((1, 1, 1), np.complex128)
    for kind, term in whole.terms.items():
        if kind is Kind.DIFFUSE:
            total = total + term.values.reshape(tx, rx, elements)
        elif term.partner is not None and kind is Kind.TX_DIFFUSE:
            total = total + term.values.reshape(tx, 1, elements) * term.partner
        elif term.partner is not None and kind is Kind.RX_DIFFUSE:
            total = total + term.values.reshape(1, rx, elements) * term.partner[:, None]
    return total.reshape(-1, total.shape[2])


def _coupled(system: System, bare: Channel, network: Network) -> Channel:
    """The best linear form over random patterns has the mean effect of reversing each element."""
    rng = np.random.default_rng(0)
    patterns = system.random_reflections(_MEAN_PATTERNS, rng)
    count = min(max(_LINEAR_WORK // system.irs.size**2, _FEWEST_PATTERNS), _MOST_PATTERNS)
    coupling = Coupling(network.matrix, bare.irs / network.gain, np.zeros(bare.irs.shape[1], np.complex128))
    irs = np.mean([coupling.slopes(each, system.opposite(each)) for each in patterns[:count]], axis=0)
    if bare.static is None:
        return Channel(bare.tx, bare.rx, irs, None, coupling)
    mean = np.mean(network.waves(patterns) @ coupling.irs - patterns @ irs, axis=0)
    static = bare.static + (bare.rx * mean) @ bare.tx.conj().T
    return Channel(bare.tx, bare.rx, irs, static, replace(coupling, mean=mean))
