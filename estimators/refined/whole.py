"""The whole model: the paths, and the terms that a real bench adds to them.

    y = drift · Wᴴ (diag(1 + rx) [Σ paths · diag(1 + elements)] diag(1 + tx) + diffuse + static) p

with the pattern as coupling leaves it, and to first order what the shifters' errors in `W` and `p` add
to the paths. Each term is absorbed into the rows, as a change of their beams or patterns or as a
background, so that the paths are fitted and searched for just as without it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Complex
from estimators.refined.blocks import by_blocks
from estimators.refined.coupling import Network, offsets_of
from estimators.refined.fit import Fit
from estimators.refined.geometry import RX, SIDES, TX
from estimators.refined.model import Model
from estimators.refined.rows import Index, Rows
from estimators.refined.scan import find_peaks, power
from estimators.refined.terms import (
    ANTENNAS,
    BRANCHES,
    CODES,
    DIFFUSE_SIDES,
    FAMILIES,
    RIPPLE,
    SHIFTERS,
    Features,
    Kind,
    SparseFeatures,
    Term,
)

_CLEARER = 1.1  # times the present mean gain, which another direction must give


@dataclass(frozen=True, eq=False)
class Whole:
    """A model and its terms, set against rows. `guess` is a like model's `waves`, to start a solve from."""

    rows: Rows
    model: Model
    terms: Mapping[Kind, Term] = field(default_factory=dict)
    guess: Complex | None = None

    def with_terms(self, terms: Mapping[Kind, Term]) -> Whole:
        return replace(self, terms={**self.terms, **terms})

    def without(self, *kinds: Kind) -> Whole:
        return replace(self, terms={kind: term for kind, term in self.terms.items() if kind not in kinds})

    def recentred(self) -> Whole:
        """The same channel, with any steady ramp of phase over an array's gains moved into the directions.

        The rows cannot tell the two apart, and a descent cannot get there from a beamwidth away.
        """
        whole, geometry = self, self.model.geometry
        for kind, side, aperture in (
            *zip(ANTENNAS, SIDES, geometry.ends, strict=True),
            (Kind.ELEMENTS, RX, geometry.surface),
        ):
            if kind not in self.terms:
                continue
            gains, model = 1 + self.terms[kind].values, whole.model
            spectrum = power(aperture.transform(gains.conj()[:, None]))
            shift = aperture.directions(find_peaks(spectrum, aperture.grid_shape, 1)[0][0])
            gains = gains * np.exp(-shift @ aperture.slopes)
            if abs(gains.mean()) > _CLEARER:
                angles, first = (
                    model.angles[side].copy(),
                    model.outer(side).shape[1] * (kind is Kind.ELEMENTS),
                )
                angles[:, first : first + len(shift)] += shift
                model = model.with_side(side, angles, model.gains_from(side) * gains.mean())
                term = replace(self.terms[kind], values=gains / gains.mean() - 1)
                whole = replace(whole.with_terms({kind: term}), model=model)
        return whole

    @cached_property
    def element_gains(self) -> Complex:
        return self._gains(len(self.rows.patterns), Kind.ELEMENTS)

    @cached_property
    def antenna_gains(self) -> list[Complex]:
        return [self._gains(len(self.rows.beams[side]), ANTENNAS[side]) for side in SIDES]

    def _gains(self, size: int, kind: Kind) -> Complex:
        return 1 + (self.terms[kind].values if kind in self.terms else np.zeros(size, np.complex128))

    @cached_property
    def network(self) -> Network | None:
        coupled = Kind.COUPLING in self.terms
        return Network(offsets_of(self.model.geometry.surface.array), self.terms) if coupled else None

    @cached_property
    def waves(self) -> Complex | None:
        """What coupled elements reflect, `(patterns, N)`."""
        return None if self.network is None else self.network.waves(self.rows.patterns.T, self.guess)

    def _reflected(self, chosen: Index | slice) -> Complex:
        """Some patterns as coupling leaves them, `(patterns, N)`."""
        if self.network is None or self.waves is None:
            return self.rows.patterns.T[chosen]
        return self.waves[chosen] / self.network.gain

    @cached_property
    def _drift(self) -> Complex:
        if Kind.DRIFT not in self.terms:
            return np.ones(len(self.rows), np.complex128)
        return np.exp(self.terms[Kind.DRIFT].expanded)[self.rows.probe]

    @cached_property
    def _beams(self) -> tuple[Complex, Complex]:
        """As drift leaves them, but not the antennas' gains."""
        return self.rows.beams[TX], self.rows.beams[RX] * self._drift

    @cached_property
    def _gained_beams(self) -> tuple[Complex, Complex]:
        tx, rx = (self._beams[side] * self.antenna_gains[side][:, None] for side in SIDES)
        return tx, rx

    @cached_property
    def _gained_patterns(self) -> Complex:
        reflected = self._reflected(slice(None)).T
        return reflected * self.element_gains[:, None] if Kind.ELEMENTS in self.terms else reflected

    @cached_property
    def absorbed(self) -> Rows:
        """The rows for which the paths alone are the whole model."""
        if not self.terms:
            return self.rows
        added = [(kind, self.terms[kind]) for kind in (*FAMILIES["diffuse"], *SHIFTERS) if kind in self.terms]
        return replace(
            self.rows,
            beams=self._gained_beams,
            whitener=self.rows.whitener * self._drift,
            patterns=self._gained_patterns,
            background=sum((self.features(kind, term).field(term.values) for kind, term in added), 0.0),
        )

    @cached_property
    def fit(self) -> Fit:
        """With the terms taken as known."""
        return Fit(self.absorbed, self.model)

    def features(self, kind: Kind, term: Term) -> Features:
        """The rows' slopes in the values of a term, which need not be one of this model's yet."""
        if kind in FAMILIES["diffuse"]:
            scattered = self._diffuse(kind, term)
            return Features(scattered.inner * self._reflected(self.rows.pattern), scattered.outer)
        if kind is Kind.DRIFT:
            return Features.of(self.fit.detector.total[:, None] * np.asarray(term.basis)[self.rows.probe])
        if kind is Kind.INCIDENCE:
            return Features.of(self._coupling_slopes[1])
        if kind in FAMILIES["coupling"]:
            return Features.of(self._coupling_slopes[0] @ np.asarray(term.basis))
        if kind in CODES:
            return self._code_features(CODES.index(kind))
        if kind in RIPPLE:
            return self._ripple_features(RIPPLE.index(kind))
        if kind in BRANCHES:
            return self._branch_features(BRANCHES.index(kind))
        if kind in ANTENNAS:
            side = ANTENNAS.index(kind)
            slopes = self._beams[side].T * self._at_antennas(side)
        else:
            slopes = self._responses(slice(None))
            slopes *= self._reflected(self.rows.pattern)
        slopes -= slopes.mean(axis=1, keepdims=True)  # which keeps the mean gain at one
        return Features.of(slopes)

    def _diffuse(self, kind: Kind, term: Term) -> Features:
        """Its features if every element reflected with a coefficient of one."""
        tx, rx = self._beams
        if term.partner is None:
            pairs = (tx[:, None] * rx).reshape(-1, len(self.rows)).T
            return Features(
                np.broadcast_to(np.complex128(1), (len(self.rows), len(self.rows.patterns))), pairs
            )
        own, other = (tx, rx) if kind is DIFFUSE_SIDES[TX] else (rx, tx)
        return Features(other.T @ term.partner, own.T)

    @cached_property
    def _ends(self) -> list[Complex]:
        """How each row's beams see each side's paths, `(paths, rows)`."""
        return [self.model.steering[side] @ self._gained_beams[side] for side in SIDES]

    def _responses(self, block: slice) -> Complex:
        """What the paths bring some rows through each element, before its own gain, `(rows, N)`."""
        pairs = self.model.gains[:, :, None] * self._ends[TX][:, None] * self._ends[RX]
        return pairs.reshape(-1, len(self.rows)).T[block] @ self.model.pair_fields()

    def _at_antennas(self, side: int) -> Complex:
        """What the paths bring each row through each antenna, before its weight and gain."""
        model = self.model
        surface = (model.pair_fields() @ self._gained_patterns)[:, self.rows.pattern]
        pairs = model.gains[:, :, None] * surface.reshape(*model.counts, -1)
        by_path = np.sum((pairs if side == TX else pairs.swapaxes(0, 1)) * self._ends[1 - side], axis=1)
        return np.asarray(by_path.T @ model.steering[side])

    def _through_shifters(self, side: int) -> Complex:
        """What the paths bring each row through each shifter, `(rows, antennas, chains)`."""
        rows, shifters = self.rows, self.rows.shifters[side]
        analog, digital = shifters.analog[rows.probe], shifters.digital[rows.probe]
        if side == TX:
            weights = analog * digital[:, None, :, 0]
        else:
            mixing = rows.whitener * np.sqrt(rows.weights) * self._drift
            weights = analog.conj() * np.vecdot(digital, mixing.T[:, None])[:, None]
        return np.asarray(weights * (self._at_antennas(side) * self.antenna_gains[side])[:, :, None])

    def _code_features(self, side: int) -> Features:
        shifters = self.rows.shifters[side]
        plain = Features.of(self._through_shifters(side)[:, shifters.wired])
        return SparseFeatures(
            plain.inner, plain.outer, shifters.settings[self.rows.probe], shifters.setting_count
        )

    def _ripple_features(self, side: int) -> Features:
        shifters = self.rows.shifters[side]
        slopes = self._through_shifters(side)[:, shifters.wired, None] * shifters.ripples[self.rows.probe]
        return Features.of(slopes.reshape(len(slopes), -1))

    def _branch_features(self, side: int) -> Features:
        """The mean gain of an antenna's shifters is the antenna's own, and so a part of the channel."""
        slopes, wired = self._through_shifters(side), self.rows.shifters[side].wired
        means = slopes.sum(axis=2) / np.maximum(wired.sum(axis=1), 1)
        return Features.of((slopes - means[:, :, None])[:, wired])

    @cached_property
    def _coupling_slopes(self) -> list[Complex]:
        """In the entries of the coupling, and in the values of the incident wave."""
        network, incidence = self.network, np.asarray(self.terms[Kind.INCIDENCE].basis)
        assert network is not None
        diffuse = [
            (self._diffuse(kind, term), term)
            for kind, term in self.terms.items()
            if kind in FAMILIES["diffuse"]
        ]

        def slopes(block: slice) -> Complex:
            responses, pattern = self._responses(block) * self.element_gains, self.rows.pattern[block]
            for each, term in diffuse:
                responses += each.inner[block] * (each.outer[block] @ term.values.reshape(-1, len(incidence)))
            by_entry, by_wave = network.slopes(
                self.rows.patterns.T[pattern], self._reflected(pattern), responses
            )
            return np.hstack([by_entry, by_wave @ incidence])

        return np.split(by_blocks(slopes, len(self.rows), len(incidence)), [-incidence.shape[1]], axis=1)
