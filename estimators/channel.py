"""The cascaded channel in factored form, so that its full matrix is made only on request."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complex
from estimators.probes import Probe

# A mirror image is the conjugate channel, with the antennas at TX and at RX in their order or in reverse.
MIRROR_STEPS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


@dataclass(frozen=True, eq=False)
class Channel:
    """`G diag(ω) F = rx · diag(irsᵀ ω) · txᴴ`, with one column for each term.

    `tx` is `(K, terms)`, `rx` is `(M, terms)`, and `irs` is `(N, terms)` and holds the gains.
    `static` is the `(M, K)` part that the surface does not switch. Where the elements are coupled,
    these four are the best linear form, and `effective` and `predict` use the whole model.
    """

    tx: Complex
    rx: Complex
    irs: Complex
    static: Complex | None = None
    coupling: Coupling | None = None

    def __repr__(self) -> str:
        parts = [f"{len(self.tx)} TX × {len(self.irs)} elements × {len(self.rx)} RX"]
        parts += [f"{self.irs.shape[1]} term" + "s" * (self.irs.shape[1] != 1)]
        parts += ["static path"] * (self.static is not None) + ["coupled"] * (self.coupling is not None)
        return f"<Channel: {', '.join(parts)}>"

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
        terms = reflection @ self.irs if self.coupling is None else self.coupling.terms(reflection)
        switched = (self.rx * terms) @ self.tx.conj().T
        return switched if self.static is None else switched + self.static

    def predict(self, probe: Probe) -> Complex:
        """The noiseless observation of a probe, `(q,)`."""
        return probe.combiner.conj().T @ (self.effective(probe.reflection) @ probe.precoder)

    def linearised(self, reflection: Complex, towards: Complex | None = None) -> Channel:
        """The linear channel that agrees with this one at a pattern, and in its slopes there.

        With `towards`, it is exact instead for each pattern that takes one element from `towards`.
        """
        if self.coupling is None:
            return self
        irs = self.coupling.slopes(reflection, reflection if towards is None else towards)
        switched = Channel(self.tx, self.rx, irs)
        return replace(switched, static=self.effective(reflection) - switched.effective(reflection))

    def mirror_images(self) -> list[Channel]:
        """Of the switched part's linear form. Which of them powers cannot tell depends on the beams."""
        tx, rx, irs = self.tx.conj(), self.rx.conj(), self.irs.conj()
        return [Channel(tx[::tx_step], rx[::rx_step], irs) for tx_step, rx_step in MIRROR_STEPS]

    def nmse(self, truth: Channel, *, free_scale: bool = False, free_phase: bool = False) -> float:
        """`‖H - truth‖² / ‖truth‖²` of the switched part.

        With `free_scale`, after the best complex factor: a bench has no absolute phase or gain.
        With `free_phase`, after the best phase alone.
        """
        outer = np.hstack([_outer_terms(self.tx, self.rx), _outer_terms(truth.tx, truth.rx)])
        # A shared orthonormal basis keeps both small, without the cancellation of Gram matrices.
        coordinates = np.asarray(np.linalg.qr(outer, mode="r")) if len(outer) > outer.shape[1] else outer
        terms = self.tx.shape[1]
        mine, theirs = coordinates[:, :terms] @ self.irs.T, coordinates[:, terms:] @ truth.irs.T
        if free_scale and mine.any():
            mine = mine * (np.vdot(mine, theirs) / np.vdot(mine, mine))
        elif free_phase:
            mine = mine * np.exp(1j * np.angle(np.vdot(mine, theirs)))
        return float(np.linalg.norm(mine - theirs) ** 2 / np.linalg.norm(theirs) ** 2)


@dataclass(frozen=True, eq=False)
class Coupling:
    """Elements that light each other: under a pattern `ω` they reflect `(I - diag(ω) C)⁻¹ ω`.

    `matrix` is `C`, `(N, N)`, with each element's waves in units of the wave that falls on it. `irs` is
    that of the uncoupled elements, and `mean` is the part of each term that `Channel.static` holds.
    """

    matrix: Complex
    irs: Complex
    mean: Complex

    def terms(self, reflection: Complex) -> Complex:
        """What takes the place of `reflection @ Channel.irs`, `(terms,)`."""
        terms: Complex = np.linalg.solve(self._feedback(reflection), reflection) @ self.irs - self.mean
        return terms

    def slopes(self, reflection: Complex, towards: Complex) -> Complex:
        """The change of `terms` over that of the coefficient, as each element alone goes to `towards`."""
        inverse = np.linalg.inv(self._feedback(reflection))
        incident = 1 + self.matrix @ (inverse @ reflection)
        returning = np.sum(self.matrix * inverse.T, axis=1)
        slopes: Complex = (incident / (1 - (towards - reflection) * returning))[:, None] * (
            inverse.T @ self.irs
        )
        return slopes

    def _feedback(self, reflection: Complex) -> Complex:
        return np.eye(len(reflection)) - reflection[:, None] * self.matrix


def _outer_terms(tx: Complex, rx: Complex) -> Complex:
    """The Khatri-Rao product `conj(tx) ⋄ rx`."""
    return (tx.conj()[:, None, :] * rx[None, :, :]).reshape(len(tx) * len(rx), tx.shape[1])
