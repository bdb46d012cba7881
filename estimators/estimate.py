"""What every estimator returns."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Complex, Real
from estimators.channel import Channel
from estimators.probes import Probe

Direction = tuple[float, float]
Verdict = Literal["ok", "poor fit", "no signal", "unchecked"]
Ambiguity = Literal["overall phase", "mirror image"]
TermName = Literal[
    "paths", "element departures", "antenna departures", "diffuse", "coupling", "drift", "shifter errors"
]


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
class Drift:
    """The slow complex gain of the whole bench at rising `times`, against the channel as estimated."""

    times: Real
    gains: Complex

    def at(self, times: ArrayLike) -> Complex:
        """The gain at these times. Outside the fitted span it is held at that of the nearer end."""
        return np.asarray(np.interp(np.asarray(times, np.float64), self.times, self.gains), np.complex128)

    @property
    def phase_deg(self) -> float:
        """How far the phase moved, from peak to peak."""
        return math.degrees(np.ptp(np.unwrap(np.angle(self.gains))))

    @property
    def level_db(self) -> float:
        """How far the level moved, from peak to peak."""
        return float(np.ptp(20 * np.log10(np.abs(self.gains))))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A channel, the paths that make it (strongest first), and how far to trust it.

    `path_counts` is `(L_F, L_G)`. `fit_ratio` is the residual's power over what noise explains: near one
    for a good fit. `verdict` is "unchecked" where the noise level is unknown and the fit cannot be judged.

    `terms` names the parts of the model that the data supported, each with its share of their power.
    `ambiguities` is what the measurements cannot tell. A mirror image has every direction at the surface
    negated, and gives the same powers. A search gives its chosen `probe`, and its `channel` is None.
    """

    method: str
    channel: Channel | Any  # None only after a search, so a type checker asks for no test of it
    paths: tuple[Path, ...]
    path_counts: tuple[int, int]
    channel_uses: int
    noise_var: float | None = None
    predicted_nmse_db: float | None = None
    fit_ratio: float | None = None
    verdict: Verdict = "unchecked"
    terms: Mapping[TermName, float] = field(default_factory=dict)
    ambiguities: tuple[Ambiguity, ...] = ()
    drift: Drift | None = None
    probe: Probe | None = None

    @cached_property
    def cascaded(self) -> Complex:
        """`(M*K, N)`, so that `(G @ diag(w) @ F).ravel(order="F") == cascaded @ w`."""
        if self.channel is None:
            raise ValueError(f"method '{self.method}' gives a pattern and no channel; use method 'adaptive'")
        return self.channel.matrix()

    @property
    def static(self) -> Complex | None:
        """The `(M, K)` channel that the surface does not switch, where the system has one."""
        return None if self.channel is None else self.channel.static

    @property
    def pattern(self) -> Complex | None:
        """The reflection coefficients that a search chose. For a channel, `design_beams` finds them."""
        return None if self.probe is None else self.probe.reflection

    def __repr__(self) -> str:
        return f"<Estimate: {'; '.join(f'{name} {value}' for name, value in self._facts())}>"

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in self._facts())
        return f"<table>{''.join(rows)}</table>"

    def _facts(self) -> list[tuple[str, str]]:
        nmse = self.predicted_nmse_db
        facts = {
            "method": self.method,
            "uses": str(self.channel_uses),
            "verdict": self.verdict,
            "gives": "a pattern and no channel" if self.channel is None else "",
            "paths": "{}×{}".format(*self.path_counts) if self.paths else "",
            "predicted NMSE": "" if nmse is None else f"{nmse:.1f} dB",
            "power in": ", ".join(f"{name} {share:.1%}" for name, share in self.terms.items()),
            "cannot tell": ", ".join(self.ambiguities),
        }
        return [(name, value) for name, value in facts.items() if value]
