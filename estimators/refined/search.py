"""The search for the paths with the least score: negative log-likelihood, and a penalty for each part.

for each start, the strongest paths of a scan:                        starts.py, pursuit.py
    add the path or curvature that gains most, while the score falls  growth.py
    if that is the best fit so far:
        take any move that lowers its score, until none does          moves.py
    stop if only noise is left, if restarts keep finding the same
    best, or if the work is spent                                     effort.py
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.refined.fit import Fit
from estimators.refined.geometry import PLANE, SIDES
from estimators.refined.growth import Growth
from estimators.refined.model import Model
from estimators.refined.moves import neighbours
from estimators.refined.rows import Rows
from estimators.refined.suspects import barely_seen

DISTINCT = 1.0  # log-likelihood by which one score must beat another to be a different minimum

_STARTS = 24  # pairs that the wide scan gives
_LEADING_STARTS = 3  # of them, which are grown in more than one way
_START_TOLERANCE = 0.005  # log-likelihood for each degree of freedom: growth will move the pair anyway
_LAGS = (2.0, 4.0, 6.0, 9.0, 12.0)  # radians at the surface's edge, for starts deep in the near field
_NO_STRONG_ECHO = 0.1  # `Rows.power` over that of the amplitudes: 0.4 with no echo, 0.1 with one 10 dB up
_LARGE_SURFACE = 64  # elements, below which no antenna stands that deep

# How often restarts must find the best fit again, before its residual is taken for noise or mismatch.
_REPEATS_IF_UNDERFIT, _REPEATS_IF_A_PATH_SHOWS = 3, 2
_WIDESPREAD = 0.25  # the residual's median power over its mean: 0.69 for noise, and near 0 for outliers

_RIVAL_WINDOW = 8.0  # log-likelihood behind the best fit, past which a rival has no weight
_RIVAL_TOLERANCE = 0.02  # log-likelihood that a rival's descent may leave, since its odds depend on it
_EVEN_ODDS = -5.0  # gain less penalty, at which a path that was asked for is as likely there as not
_MOST_LOG_ODDS = 10.0


class Search(Growth):
    """Lowers `Fit.score` with at most `counts` paths on each side, within a budget of `Fit.work`."""

    def best(self, rows: Rows, known: Model | None = None) -> Fit:
        """The best fit that the budget finds, from `known` if given and from fresh starts.

        Where patterns light only a part of the surface, near-field terms can make a wrong minimum fit
        as well as the right one. There they are tried only after plane waves have failed.
        """
        fit = self._multistart(rows, known)
        if self.may_bend:
            return fit
        self.may_bend = True
        if fit.explained:
            return fit
        self.renew()
        bent = self.extend(fit)
        return fit if bent.model.order == PLANE and not fit.underfits else self._multistart(rows, bent.model)

    def _multistart(self, rows: Rows, known: Model | None) -> Fit:
        best, repeats = None, 0
        for start, rank in itertools.chain([(known, 0)] if known else [], self._starts(rows)):
            fit = self.extend(self.settle(rows, start, tolerance=_START_TOLERANCE * rows.freedom), rank)
            if best is None or fit.score < best.score - DISTINCT:
                best, repeats = self.improve(fit), 0
            elif fit.score < best.score + DISTINCT:
                repeats += 1
            if best.explained or self.spent(best) or repeats >= self._repeats_needed(best):
                break
        assert best is not None
        return best

    def improve(self, fit: Fit) -> Fit:
        """Take any move that lowers the score, until none does."""
        while not self.spent(fit):
            bar = fit.score - DISTINCT
            trials = neighbours(self, fit, bar)
            last = next((trial for trial in trials if trial.score < bar or self.spent(fit)), fit)
            if last.score >= bar:
                break
            fit = self.extend(last)
        return fit

    def _starts(self, rows: Rows) -> Iterator[tuple[Model, int]]:
        """Starts, the cheapest and likeliest first, each with the rank of the first addition to take."""
        likeliest = self.pairs(rows, 1)[0]
        yield likeliest, 0
        if not rows.coherent and rows.power > _NO_STRONG_ECHO * np.mean(np.abs(rows.values) ** 2):
            yield from ((model, 0) for model in self._echoless_starts(rows))
        yield likeliest, 1
        pairs = self.pairs(rows, _STARTS)
        yield from ((pair, 0) for pair in pairs[1 : _LEADING_STARTS + 1])
        if self.may_bend and rows.geometry.surface.array.size >= _LARGE_SURFACE:
            yield from ((self.pairs(rows, 1, lag)[0], 0) for lag in _LAGS)
        yield from ((pair, rank) for rank in (2, 1) for pair in pairs[:_LEADING_STARTS])
        yield from ((pair, 0) for pair in pairs[_LEADING_STARTS + 1 :])

    def _echoless_starts(self, rows: Rows) -> Iterator[Model]:
        """For amplitudes with no reference wave.

        Between arrays a free static channel would fit a part of them by chance, so paths grow without one.
        """
        yield from self.pursued(rows, self.counts)
        if rows.has_static and not rows.geometry.single_antennas:
            bare = replace(rows, has_static=False, retrieved=None)
            for pair in self.pairs(bare, _LEADING_STARTS):
                yield self.improve(self.extend(self.settle(bare, pair))).model.with_static(None)

    def _repeats_needed(self, fit: Fit) -> int:
        powers = np.abs(fit.residual) ** 2
        widespread = fit.underfits and np.median(powers) > _WIDESPREAD * fit.rows.dimensions * powers.mean()
        return _REPEATS_IF_UNDERFIT * bool(widespread) + _REPEATS_IF_A_PATH_SHOWS * bool(
            self.missing_paths(fit)
        )

    def rivals(self, fit: Fit) -> list[Fit]:
        """The fit with the weakest of its barely seen paths in each other place that it could take.

        Fits to powers have no common phase, so their mean would be no channel, and they get no rivals.
        """
        suspects = barely_seen(fit) if fit.rows.coherent else []
        if not suspects or fit.model.rich or fit.model.order != PLANE or fit.underfits:
            return []
        side = suspects[0].side
        rest = self.settle(fit.rows, fit.model.without_path(side, suspects[0].path))
        least = (rest.score - fit.score) / 2 - _RIVAL_WINDOW  # a descent may double a proposal's promise
        return [
            self.settle(fit.rows, each.model(), fit.score + _RIVAL_WINDOW, _RIVAL_TOLERANCE)
            for each in self.proposals(rest, side)
            if each.profit > least
        ]

    def filled(self, fit: Fit) -> Fit:
        """The fit with as many paths as were asked for. Those not borne out get almost no gain."""
        for side in SIDES:
            while self.counts and fit.model.counts[side] < self.counts[side]:
                proposal = self.proposals(fit, side)[0]
                log_odds = min(max(proposal.profit - _EVEN_ODDS, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)
                gains = proposal.gains / (1 + math.exp(-log_odds))
                fit = Fit(fit.rows, fit.model.with_path(side, proposal.angles, gains))
        return fit

    def grow(self, fit: Fit, detour: int = 0, spare: int = 0) -> Fit:
        """`extend`, as it was released."""
        return self.extend(fit, detour, spare)
