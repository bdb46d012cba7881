"""What every estimator returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from estimators.arrays import Complex
from estimators.channel import Channel

Direction = tuple[float, float]
Verdict = Literal["ok", "poor fit", "no signal", "unchecked"]


@dataclass(frozen=True)
class Path:
    """One route from TX over the surface to RX, in direction cosines `(u, v)`.

    It adds `gain · conj(a_tx(departure)) ⊗ a_rx(arrival) · a_irs(difference)ᴴ` to the cascaded channel.
    `difference` is the direction that leaves the surface less the one that arrives: the two cannot be
    told apart, nor can the two gains whose product is `gain`. The `_error` fields are standard errors
    (for the gain, the rms of the complex error). `curvature` is the near-field term, in 1/wavelengths.
    """

    departure: Direction
    arrival: Direction
    difference: Direction
    gain: complex
    departure_error: Direction | None = None
    arrival_error: Direction | None = None
    difference_error: Direction | None = None
    gain_error: float | None = None
    curvature: float = 0.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A channel, the paths that make it (strongest first), and how far to trust it.

    `path_counts` is `(L_F, L_G)`. `fit_ratio` is the residual's power over what noise explains: near one
    for a good fit. `verdict` is "unchecked" where the noise level is unknown and the fit cannot be judged.
    """

    method: str
    channel: Channel
    paths: tuple[Path, ...]
    path_counts: tuple[int, int]
    channel_uses: int
    noise_var: float | None = None
    predicted_nmse_db: float | None = None
    fit_ratio: float | None = None
    verdict: Verdict = "unchecked"

    @cached_property
    def cascaded(self) -> Complex:
        """`(M*K, N)`, so that `(G @ diag(w) @ F).ravel(order="F") == cascaded @ w`."""
        return self.channel.matrix()

    @property
    def static(self) -> Complex | None:
        """The `(M, K)` channel that the surface does not switch, where the system has one."""
        return self.channel.static
