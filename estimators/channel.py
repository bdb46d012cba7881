"""The cascaded channel in factored form, so that its full matrix is made only on request."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex
from estimators.probes import Probe


@dataclass(frozen=True, eq=False)
class Channel:
    """`G diag(ω) F = rx · diag(irsᵀ ω) · txᴴ`, with one column for each term.

    `tx` is `(K, terms)`, `rx` is `(M, terms)`, and `irs` is `(N, terms)` and holds the gains.
    `static` is the `(M, K)` part that the surface does not switch.
    """

    tx: Complex
    rx: Complex
    irs: Complex
    static: Complex | None = None

    @classmethod
    def from_matrix(cls, cascaded: Complex, rx_size: int, static: Complex | None = None) -> Channel:
        """An unstructured `(M*K, N)` channel, with one term for each pair of antennas."""
        tx_size = len(cascaded) // rx_size
        tx = np.repeat(np.eye(tx_size, dtype=np.complex128), rx_size, axis=1)
        rx = np.tile(np.eye(rx_size, dtype=np.complex128), tx_size)
        return cls(tx, rx, cascaded.T, static)

    def matrix(self) -> Complex:
        """`(M*K, N)`, so that `(G @ diag(w) @ F).ravel(order="F") == matrix @ w`."""
        return _outer_terms(self.tx, self.rx) @ self.irs.T

    def effective(self, reflection: Complex) -> Complex:
        """The `(M, K)` channel under one pattern, static part included."""
        switched = (self.rx * (reflection @ self.irs)) @ self.tx.conj().T
        return switched if self.static is None else switched + self.static

    def predict(self, probe: Probe) -> Complex:
        """The noiseless observation of a probe, `(q,)`."""
        return probe.combiner.conj().T @ (self.effective(probe.reflection) @ probe.precoder)

    def nmse(self, truth: Channel, *, free_scale: bool = False) -> float:
        """`‖H - truth‖² / ‖truth‖²` of the switched part.

        With `free_scale`, after the best complex factor: a bench has no absolute phase or gain.
        """
        outer = np.hstack([_outer_terms(self.tx, self.rx), _outer_terms(truth.tx, truth.rx)])
        # A shared orthonormal basis keeps both small, without the cancellation of Gram matrices.
        coordinates = np.asarray(np.linalg.qr(outer, mode="r")) if len(outer) > outer.shape[1] else outer
        terms = self.tx.shape[1]
        mine, theirs = coordinates[:, :terms] @ self.irs.T, coordinates[:, terms:] @ truth.irs.T
        if free_scale and mine.any():
            mine = mine * (np.vdot(mine, theirs) / np.vdot(mine, mine))
        return float(np.linalg.norm(mine - theirs) ** 2 / np.linalg.norm(theirs) ** 2)


def _outer_terms(tx: Complex, rx: Complex) -> Complex:
    """The Khatri-Rao product `conj(tx) ⋄ rx`."""
    return (tx.conj()[:, None, :] * rx[None, :, :]).reshape(len(tx) * len(rx), tx.shape[1])
