"""The search for the best paths: grow a model greedily, then rearrange and restart while the residual asks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from estimators.refined.fit import Fit, descend, path_price
from estimators.refined.geometry import RX, SIDES, TX
from estimators.refined.model import Model
from estimators.refined.rows import Rows
from estimators.refined.scan import Proposal, propose, scan_work
from estimators.refined.starts import starts

MAX_PATHS = 12  # on each side, where the counts are not given

_ROUGH = 0.3  # log-likelihood that a descent inside the search may leave
_CLEARLY = 1.0  # by which one score must beat another to be a different minimum


class Search:
    """Lowers `Fit.score` within a budget of `Fit.work`, with at most `counts` paths on each side."""

    def __init__(self, counts: tuple[int, int] | None, budget: float) -> None:
        self.counts = counts
        self.budget = budget
        self.work = 0.0
        self._proposed: dict[tuple[Fit, int], list[Proposal]] = {}

    @property
    def spent(self) -> bool:
        return self.work > self.budget

    def best(self, rows: Rows, known: Model | None = None) -> Fit:
        """Try `known`, then fresh starts, until a fit leaves only noise or the same best keeps returning."""
        best, repeats = None, 0
        for attempt, start in enumerate(itertools.chain([known] if known else [], starts(rows, self))):
            fit = self.grow(self.settle(rows, start), detour=attempt // 4)
            if best is None or fit.score < best.score - _CLEARLY:
                best, repeats = self.improve(fit), 0
            elif fit.score < best.score + _CLEARLY:
                repeats += 1
            if best.explained or self.spent or repeats >= self._repeats_needed(best):
                break
        assert best is not None
        return best

    def _repeats_needed(self, fit: Fit) -> int:
        """A residual far below the signal is more likely the bench's mismatch than a wrong minimum."""
        return 1 if fit.noise < 0.02 * fit.rows.power else 3

    def settle(self, rows: Rows, model: Model, bar: float = math.inf, tolerance: float = _ROUGH) -> Fit:
        fit, steps = descend(Fit(rows, model), tolerance, bar=bar)
        self.work += (steps + 1) * fit.work
        return fit

    def proposals(self, fit: Fit, side: int) -> list[Proposal]:
        if (fit, side) not in self._proposed:
            if len(self._proposed) > 8:
                del self._proposed[next(iter(self._proposed))]
            self._proposed[fit, side] = propose(fit, side)
            self.work += scan_work(fit.rows, side)
        return self._proposed[fit, side]

    def _has_room(self, fit: Fit, side: int) -> bool:
        limit = MAX_PATHS if self.counts is None else self.counts[side]
        return fit.model.counts[side] < limit and fit.freedom > 0.3 * fit.rows.freedom + 2

    def grow(self, fit: Fit, detour: int = 0) -> Fit:
        """Add what promises most, a path or near-field terms, for as long as it pays.

        While much is unexplained a true path may not pay until the next is in, so look two ahead.
        `detour` picks a lesser proposal for the first addition, to send a restart another way.
        """
        best, misses = fit, 0
        while misses < 2 and self.work < 3 * self.budget:
            options = self._additions(fit)
            if not options:
                break
            profit, model = options[detour % len(options)]
            hopeful = not fit.explained and fit.noise > 0.02 * fit.rows.power
            if profit < -3 and not hopeful and not detour:
                break
            loose = max(_ROUGH, 0.02 * min(profit, fit.rows.freedom))
            fit, detour = self.settle(fit.rows, model(), tolerance=loose), 0
            best, misses = (fit, 0) if fit.score < best.score else (best, misses + (1 if hopeful else 2))
        return best

    def _additions(self, fit: Fit):
        """Each possible addition with the score that it promises to save, best first."""
        geometry = fit.rows.geometry
        limits = self.counts or (0, 0)
        options = []
        # Between single antennas the two sides tie, and the side that is to have more paths goes first.
        for side in (TX, RX) if limits[TX] > limits[RX] else (RX, TX):
            if self._has_room(fit, side):
                price = path_price(geometry, side) + (0.01 if options else 0)
                options += [
                    (each.promise - price, lambda each=each: each.applied(fit))
                    for each in self.proposals(fit, side)[:3]
                ]
        if (bent := self._bent(fit)) is not None:
            options.append(bent)
        return sorted(options, key=lambda option: -option[0])

    def _bent(self, fit: Fit):
        """The next order of near-field terms, with what it promises."""
        model = fit.model
        if model.order + 1 == len(model.geometry.wavefronts) or fit.freedom < 0.5 * fit.rows.freedom:
            return None
        if (
            self.counts not in (None, model.counts)
            and fit.freedom > 0
            and model.geometry.surface.array.size < 64
        ):
            return None
        bent = Fit(fit.rows, model.with_order(model.order + 1))
        self.work += 2 * bent.work
        if bent.freedom < 0.3 * fit.rows.freedom:
            return None
        matrix, target = bent.normal_equations
        promise = float(target @ np.linalg.solve(matrix, target)) / bent.variance
        return promise - (bent.score - fit.score), lambda: bent.model

    def improve(self, fit: Fit) -> Fit:
        """Take any rearrangement that lowers the score, until none does."""
        while True:
            bar = fit.score - _CLEARLY
            for trial in self._rearrangements(fit, bar):
                if trial.score < bar:
                    fit = self.grow(trial)
                    break
                if self.spent:
                    return fit
            else:
                return fit

    def _rearrangements(self, fit: Fit, bar: float) -> Iterator[Fit]:
        rows, model = fit.rows, fit.model
        weakest = _by_evidence(fit)
        for evidence, side, path in weakest[:2]:
            if evidence < 2 * path_price(rows.geometry, side):
                yield self.settle(rows, model.without_path(side, path), bar)
        if model.order:
            flat = self.settle(rows, model.with_order(model.order - 1))
            yield flat
            yield self.grow(flat, detour=1)

        # One path too many, then the least needed one out.
        wanting = False
        for side in SIDES:
            proposal = self.proposals(fit, side)[0]
            if proposal.promise > path_price(rows.geometry, side) - 3:
                wanting = True
                larger = self.settle(rows, proposal.applied(fit))
                for path in [path for _, each, path in _by_evidence(larger) if each == side][:2]:
                    yield self.settle(rows, larger.model.without_path(side, path), bar)
        if not wanting and (fit.explained or fit.noise < 0.02 * rows.power):
            return

        # Two paths that have each other's direction at the surface.
        for side in SIDES:
            if rows.geometry.ends[side].axes:
                for swapped in _swaps(model, side):
                    yield self.settle(rows, swapped, bar)

        # One path out, then the best place for it afresh.
        for _, side, path in weakest[:6]:
            smaller = self.settle(rows, model.without_path(side, path), tolerance=0.02 * rows.freedom)
            for each in SIDES:
                if self._has_room(smaller, each):
                    for proposal in self.proposals(smaller, each)[:3]:
                        yield self.settle(rows, proposal.applied(smaller), bar)

    def filled(self, fit: Fit) -> Fit:
        """The fit with as many paths as were asked for. Those that the data does not bear out get no weight."""
        for side in SIDES:
            while self.counts and fit.model.counts[side] < self.counts[side]:
                proposal = self.proposals(fit, side)[0]
                doubt = path_price(fit.rows.geometry, side) - proposal.promise
                gain = proposal.gain / (1 + math.exp(min(max(doubt, 0.0), 10.0)))
                fit = Fit(fit.rows, fit.model.with_path(side, proposal.angles, gain * fit.unit_gains(side)))
        return fit


def _by_evidence(fit: Fit) -> list[tuple[float, int, int]]:
    """Each path that can be spared as `(evidence, side, path)`, weakest first, by Wald's statistic."""
    model = fit.model
    tangent = np.repeat(model.gain_tangent, 2, axis=0)
    tangent[1::2] *= 1j
    spread = np.sum(tangent.conj() * (fit.inverse[-len(tangent) :, -len(tangent) :] @ tangent), axis=0).real
    evidence = np.abs(model.gains) ** 2 / (spread.reshape(model.counts) * fit.variance / 2 + 1e-300)
    return sorted(
        (float(each), side, path)
        for side in SIDES
        if model.counts[side] > 1
        for path, each in enumerate(evidence.max(axis=1 - side))
    )


def _swaps(model: Model, side: int) -> Iterator[Model]:
    """The model with the end directions of two paths exchanged, for the pairs that lie closest there."""
    end, outer = model.geometry.ends[side], model.outer(side)

    def distance(pair: tuple[int, int]) -> float:
        apart = (outer[pair[0]] - outer[pair[1]] + end.periods / 2) % end.periods - end.periods / 2
        return float(np.linalg.norm(apart / end.beamwidths))

    for first, second in sorted(itertools.combinations(range(len(outer)), 2), key=distance)[:2]:
        angles = model.angles[side].copy()
        angles[[first, second], : outer.shape[1]] = outer[[second, first]]
        yield model.with_side(side, angles, model.gains_from(side))
