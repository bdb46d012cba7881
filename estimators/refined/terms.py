"""What a real bench adds to its paths. Each term has Gaussian values, of a variance that the data choose."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.estimate import TermName
from estimators.refined.blocks import blocks
from estimators.refined.geometry import RX, SIDES, TX
from estimators.refined.model import Model
from estimators.refined.rows import Index, Rows
from estimators.refined.shifters import HARMONICS

_MOST_DIFFUSE = 2**19  # entries of the cascaded channel, which diffuse scattering makes it store whole
_MOST_CODED = 2100  # rows of a whole run, past which a gain for each code takes minutes to fit
_DRIFT_MODES = 8  # half-periods over the run: anything quicker is phase noise, not drift
_PROBES_FOR_A_MODE = 6
_DRIFT_FALL = 1.5  # the power of a mode's number by which its size falls: between a random walk and a ramp


class Kind(Enum):
    """A kind of term, by what its values are."""

    ELEMENTS = "a gain for each element"
    TX_ANTENNAS = "a gain for each TX antenna"
    RX_ANTENNAS = "a gain for each RX antenna"
    TX_CODES = "a gain for each TX shifter at each of its codes"
    RX_CODES = "a gain for each RX shifter at each of its codes"
    TX_RIPPLE = "the harmonics of each TX shifter's gain over a turn of its phase"
    RX_RIPPLE = "the harmonics of each RX shifter's gain over a turn of its phase"
    TX_BRANCHES = "what the gain of each TX shifter differs by from the others at its antenna"
    RX_BRANCHES = "what the gain of each RX shifter differs by from the others at its antenna"
    DIFFUSE = "a channel for each element between each two antennas"
    TX_DIFFUSE = "a channel from each TX antenna to each element, which the paths carry on"
    RX_DIFFUSE = "a channel from each element to each RX antenna, which the paths feed"
    COUPLING = "a coupling for each offset between elements, and its mirror images"
    SKEW_COUPLING = "what the coupling of an offset differs from its mirror images by"
    INCIDENCE = "the wavefront that falls on coupled elements"
    DRIFT = "the logarithm of the bench's gain over time"

    @property
    def reported_as(self) -> TermName:
        return next(name for name, kinds in FAMILIES.items() if self in kinds)


ANTENNAS = (Kind.TX_ANTENNAS, Kind.RX_ANTENNAS)
CODES, BRANCHES = (Kind.TX_CODES, Kind.RX_CODES), (Kind.TX_BRANCHES, Kind.RX_BRANCHES)
RIPPLE = (Kind.TX_RIPPLE, Kind.RX_RIPPLE)
SHIFTERS = (*CODES, *RIPPLE, *BRANCHES)
DIFFUSE_SIDES = (Kind.TX_DIFFUSE, Kind.RX_DIFFUSE)
FAMILIES: dict[TermName, tuple[Kind, ...]] = {
    "element departures": (Kind.ELEMENTS,),
    "antenna departures": ANTENNAS,
    "diffuse": (Kind.DIFFUSE, *DIFFUSE_SIDES),
    "coupling": (Kind.COUPLING, Kind.SKEW_COUPLING, Kind.INCIDENCE),
    "drift": (Kind.DRIFT,),
    "shifter errors": SHIFTERS,
}
# These belong to the instruments, and are no part of the channel.
OF_THE_BENCH = frozenset({Kind.DRIFT, *SHIFTERS})
# The rows are linear in each of these by itself, so it can take a step that nothing checks.
LINEAR = frozenset({Kind.ELEMENTS, *ANTENNAS, *SHIFTERS, *FAMILIES["diffuse"]})


@dataclass(frozen=True, eq=False)
class Term:
    """`values` are independent, with this `variance`, and the term is `mean + basis @ values`.

    Diffuse scattering on one side has as `partner` the `(antennas, N)` that the paths make of the other.
    Coupling has some `(patterns, N)`, under which it is scaled to leave the mean gain alone.
    """

    values: Complex
    variance: float = 0.0
    basis: NDArray[Any] | None = None
    partner: Complex | None = None
    mean: Complex | float = 0.0

    @classmethod
    def over(cls, basis: NDArray[Any], variance: float = 0.0) -> Term:
        return cls(np.zeros(basis.shape[1], np.complex128), variance, basis)

    @property
    def expanded(self) -> Complex:
        return self.mean + (self.values if self.basis is None else self.basis @ self.values)


@dataclass(frozen=True, eq=False)
class Features:
    """The rows' slopes in a term's values: `outer[r, a] · inner[r, b]` for value `(a, b)`.

    Diffuse scattering between arrays has too many values for this product to be formed.
    """

    inner: Complex
    outer: Complex

    @classmethod
    def of(cls, slopes: Complex) -> Features:
        return cls(slopes, np.ones((len(slopes), 1), np.complex128))

    @property
    def size(self) -> int:
        return int(self.outer.shape[1] * self.inner.shape[1])

    def turned(self, phases: Complex) -> Features:
        return replace(self, outer=self.outer * phases[:, None])

    def parts(self) -> list[Features]:
        """The same slopes for a few values at a time, in another order."""
        width = self.outer.size
        return [replace(self, inner=self.inner[:, block]) for block in blocks(self.inner.shape[1], width)]

    def matrix(self) -> Complex:
        """`(values, rows)`."""
        return (self.outer.T[:, None] * self.inner.T).reshape(self.size, -1)

    def kernel(self) -> Complex:
        """The rows' covariance under values of unit variance, `(rows, rows)`."""
        return (self.outer @ self.outer.conj().T) * (self.inner @ self.inner.conj().T)

    def field(self, values: Complex) -> Complex:
        """What values add to the rows."""
        spread = self.outer @ values.reshape(self.outer.shape[1], -1)
        return np.asarray(np.sum(spread * self.inner, axis=1), np.complex128)

    def gathered(self, rows: Complex) -> Complex:
        """The adjoint of `field`."""
        return ((self.outer.T * rows.conj()) @ self.inner).conj().ravel()


@dataclass(frozen=True, eq=False)
class SparseFeatures(Features):
    """Row `r` has the slope `outer[r, 0] · inner[r, b]` in value `index[r, b]` of `count`, and no other.

    No value is in two columns of `index`.
    """

    index: Index
    count: int

    @property
    def size(self) -> int:
        return self.count

    def parts(self) -> list[Features]:
        return [self]

    def matrix(self) -> Complex:
        matrix = np.zeros((self.count, len(self.index)), np.complex128)
        matrix[self.index.T, np.arange(len(self.index))] = (self.outer * self.inner).T
        return matrix

    def kernel(self) -> Complex:
        rows = len(self.index)
        kernel = np.zeros(rows**2, np.complex128)
        for slopes, index in zip((self.outer * self.inner).T, self.index.T, strict=True):
            pairs = np.flatnonzero(index[:, None] == index)
            kernel[pairs] += slopes[pairs // rows] * slopes.conj()[pairs % rows]
        return kernel.reshape(rows, rows)

    def field(self, values: Complex) -> Complex:
        return np.asarray(np.sum(self.outer * self.inner * values[self.index], axis=1), np.complex128)

    def gathered(self, rows: Complex) -> Complex:
        values = np.zeros(self.count, np.complex128)
        np.add.at(values, self.index, (self.outer * self.inner).conj() * rows[:, None])
        return values


def departure_terms(model: Model) -> dict[Kind, Term]:
    """The gains that single elements and antennas can have, all at zero. Their mean is the paths'."""
    surface = model.geometry.surface.array
    sizes = {Kind.ELEMENTS: surface.size} | {ANTENNAS[s]: model.geometry.ends[s].array.size for s in SIDES}
    return {kind: Term(np.zeros(size, np.complex128)) for kind, size in sizes.items() if size > 1}


def shifter_terms(rows: Rows) -> dict[Kind, Term]:
    """Those errors of the analog networks that the rows could tell from a gain of each antenna."""
    sizes = {}
    for side, shifters in enumerate(rows.shifters):
        if len(rows.beams[side]) == 1:
            continue
        if shifters.setting_count > (count := int(shifters.wired.sum())):
            sizes[RIPPLE[side]] = count * len(HARMONICS)
            if len(shifters.weights) * len(rows.whitener) <= _MOST_CODED:
                sizes[CODES[side]] = shifters.setting_count
        if not shifters.in_parallel:
            sizes[BRANCHES[side]] = count
    return {kind: Term(np.zeros(size, np.complex128)) for kind, size in sizes.items()}


def diffuse_terms(model: Model) -> dict[Kind, Term]:
    """Between two arrays, most diffuse power takes a path on one side, and that has far fewer unknowns."""
    antennas, elements = [end.array.size for end in model.geometry.ends], model.geometry.surface.array.size
    if (entries := math.prod(antennas) * elements) > _MOST_DIFFUSE:
        return {}
    terms = {Kind.DIFFUSE: Term(np.zeros(entries, np.complex128))}
    for side in SIDES if min(antennas) > 1 and not model.geometry.lumped else ():
        other, gains = RX if side == TX else TX, model.gains_from(side)[model.pivot[side]]
        partner = (model.steering[other].T * gains) @ model.fields[other] / (np.linalg.norm(gains) or 1.0)
        terms[DIFFUSE_SIDES[side]] = Term(np.zeros(antennas[side] * elements, np.complex128), partner=partner)
    return terms


def drift_terms(rows: Rows) -> dict[Kind, Term]:
    """A ramp and slow cosines, with a row for each probe and a mean of zero."""
    times = probe_times(rows)
    modes = np.arange(1, min(_DRIFT_MODES, len(times) // _PROBES_FOR_A_MODE) + 1)
    if not len(modes) or not np.ptp(times):
        return {}
    share = (times - times.min()) / np.ptp(times)
    basis = np.column_stack([2 * share, np.cos(np.pi * np.outer(share, modes)) / modes**_DRIFT_FALL])
    return {Kind.DRIFT: Term.over(basis - basis.mean(axis=0))}


def unfollowed_drift(term: Term) -> float:
    """About the power of what is too quick for the modes: a random walk has as much in their upper half."""
    upper = slice(len(term.values) // 2 + 1, None)
    return float(np.var(np.asarray(term.basis)[:, upper] @ term.values[upper]))


def probe_times(rows: Rows) -> Real:
    return np.arange(rows.probe[-1] + 1, dtype=np.float64) if rows.times is None else rows.times
