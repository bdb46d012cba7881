"""The search for the best paths: grow a model, then rearrange and restart while the residual asks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from estimators.refined.fit import Fit, descend, path_price
from estimators.refined.geometry import PLANE, RX, SIDES, TX
from estimators.refined.model import Model
from estimators.refined.proposals import Bend, Proposal, propose_bend, propose_paths
from estimators.refined.rows import Rows
from estimators.refined.scan import Scanner
from estimators.refined.starts import first_pairs, likely_arrivals
from estimators.refined.suspects import Standing, standings, swaps

_MOST_PATHS = 12  # on each side, where the counts are not given

_RICH_WORK = 600.0  # the budget, once a rich model explains nearly everything
_ROUGH = 0.3  # log-likelihood that a descent inside the search may leave
_CLEARLY = 1.0  # by which one score must beat another to be a different minimum
_LAGS = (2.0, 4.0, 6.0, 9.0, 12.0)  # radians at the surface's edge, for starts deep in the near field


class Search:
    """Lowers `Fit.score` with at most `counts` paths on each side, within a budget of `Fit.work`.

    The budget is counted and not timed, so the same data always gives the same result.
    """

    def __init__(self, rows: Rows, counts: tuple[int, int] | None, budget: float) -> None:
        self.counts = counts
        self._declared = rows.declared
        self._scanner = Scanner(rows)
        self._scale = max(1, self._scanner.work(TX) / 30)
        self._budget = budget * self._scale * max(1, sum(counts or ()) / 4)
        self._work = 0.0
        sizes = np.abs(rows.patterns)
        self._may_bend = bool(np.mean(sizes > 0.25 * sizes.max()) > 0.9)
        self._proposed: dict[tuple[Fit, int], list[Proposal]] = {}

    def best(self, rows: Rows, known: Model | None = None) -> Fit:
        """The best fit that the budget finds, from `known` if given and from fresh starts.

        Where patterns light only a part of the surface, near-field terms can make a wrong minimum fit
        as well as the right one. There they are tried only after plane waves have failed.
        """
        if self._may_bend:
            return self._restart(rows, known)
        fit = self._restart(rows, known)
        self._may_bend = True
        if fit.explained:
            return fit
        self.renew()
        bent = self.grow(fit)
        return fit if bent.model.order == PLANE and not fit.wanting else self._restart(rows, bent.model)

    def _restart(self, rows: Rows, known: Model | None) -> Fit:
        """Start after start, until a fit leaves only noise or the same best keeps returning."""
        best, repeats = None, 0
        for start, detour in itertools.chain([(known, 0)] if known else [], self._starts(rows)):
            fit = self.grow(self.settle(rows, start, tolerance=0.005 * rows.freedom), detour)
            if best is None or fit.score < best.score - _CLEARLY:
                best, repeats = self.improve(fit), 0
            elif fit.score < best.score + _CLEARLY:
                repeats += 1
            if best.explained or self._spent(best) or repeats >= self._repeats_needed(best):
                break
        assert best is not None
        return best

    def grow(self, fit: Fit, detour: int = 0, spare: int = 0) -> Fit:
        """Add what promises most, a path or near-field terms, for as long as it pays.

        While much is unexplained a true path may not pay until the next is in, so look two ahead.
        `detour` picks a lesser proposal for the first addition, to send a restart another way, and
        `spare` allows that many paths too many on each side.
        """
        best, misses = fit, 0
        while misses < 2 and not self._spent(best) and (options := self._additions(fit, spare)):
            choice = _detour(options, detour)
            hopeful = fit.wanting and not fit.explained
            if choice.profit < self._toll(fit, choice) / 2 - 3 and not hopeful and not detour:
                break
            loose = max(_ROUGH, 0.03 * min(choice.profit, fit.rows.freedom))
            fit, detour = self.settle(fit.rows, choice.model(), tolerance=loose), 0
            pays = fit.score < best.score - self._toll(best, choice)
            best, misses = (fit, 0) if pays else (best, misses + (1 if hopeful else 2))
        return self.polish(best, _ROUGH)

    def improve(self, fit: Fit) -> Fit:
        """Take any rearrangement that lowers the score, until none does."""
        while not self._spent(fit):
            bar = fit.score - _CLEARLY
            for trial in self._rearrangements(fit, bar):
                if trial.score < bar or self._spent(fit):
                    break
            else:
                break
            if trial.score < bar:
                fit = self.grow(trial)
        return fit

    def rivals(self, fit: Fit) -> list[Fit]:
        """The fit with the weakest of its barely seen paths in each other place that it could take."""
        suspect = next((each for each in standings(fit) if each.dim), None)
        if suspect is None or fit.model.rich or fit.model.order != PLANE or fit.wanting:
            return []
        rest = self.settle(fit.rows, fit.model.without_path(suspect.side, suspect.path))
        proposals = self._proposals(rest, suspect.side)
        hopeful = [each for each in proposals if each.profit > (rest.score - fit.score) / 2 - 8]
        return [self.settle(fit.rows, each.model(), fit.score + 8, tolerance=0.02) for each in hopeful]

    def filled(self, fit: Fit) -> Fit:
        """The fit with as many paths as were asked for. Those not borne out get almost no gain."""
        for side in SIDES:
            while self.counts and fit.model.counts[side] < self.counts[side]:
                proposal = self._proposals(fit, side)[0]
                belief = 1 / (1 + math.exp(min(max(-proposal.profit - 5, -10.0), 10.0)))
                fit = Fit(fit.rows, fit.model.with_path(side, proposal.angles, belief * proposal.gains))
        return fit

    def renew(self) -> None:
        """Make sure of a little more work: under new weights, paths can show that outliers hid."""
        self._work = min(self._work, 0.85 * self._budget)

    def settle(self, rows: Rows, model: Model, bar: float = math.inf, tolerance: float = _ROUGH) -> Fit:
        fit = Fit(rows, model)
        self._work += fit.work
        return self.polish(fit, tolerance, bar)

    def polish(self, fit: Fit, tolerance: float, bar: float = math.inf) -> Fit:
        fit, steps = descend(fit, tolerance, 4 if self._spent(fit) else 30, bar)
        self._work += steps * fit.work
        return fit

    def _toll(self, fit: Fit, addition: Proposal | Bend) -> float:
        """What an addition must bring beyond its price when the residual is more than the declared noise.

        Mismatch is not white, so some path or curvature always takes a part of it, and predicts nothing.
        """
        share = 0.3 if isinstance(addition, Bend) else 0.0 if self.counts else 0.06
        declared = self._declared
        noise = 0.0 if declared is None else float(np.mean(declared * fit.rows.weights))
        excess = min(share * max(fit.variance - noise, 0.0), 0.003 * fit.rows.power)
        return fit.rows.freedom * excess / fit.variance

    def _repeats_needed(self, fit: Fit) -> int:
        """A residual that holds no path is more likely noise or mismatch than a wrong minimum."""
        powers = np.abs(fit.residual) ** 2
        widespread = fit.wanting and np.median(powers) > 0.25 * powers.mean()  # and not a few outliers
        return (3 if widespread else 0) + (2 if self._lacking(fit) else 0)

    def _lacking(self, fit: Fit) -> list[Proposal]:
        return [each for side in SIDES if (each := self._proposals(fit, side)[0]).profit > -3]

    def _spent(self, fit: Fit) -> bool:
        """A fit that would not be trusted is worth more work, and the faint tail of a rich scene less."""
        if fit.wanting:
            return self._work > 2 * self._budget
        return self._work > self._budget or (fit.model.rich and self._work > _RICH_WORK * self._scale)

    def _scanner_for(self, rows: Rows) -> Scanner:
        if self._scanner.rows is not rows:
            self._scanner = Scanner(rows)
        return self._scanner

    def _starts(self, rows: Rows) -> Iterator[tuple[Model, int]]:
        """The likeliest pair at the cost of one scan; then others from a wider scan. Each has a detour."""
        scanner, geometry = self._scanner_for(rows), rows.geometry

        def pairs(arrivals: int, count: int, lag: float = 0.0) -> list[Model]:
            directions = likely_arrivals(scanner, arrivals)
            self._work += len(directions) * scanner.work(TX) / 2
            return first_pairs(scanner, directions, count, lag)

        likeliest = pairs(1, 1)[0]
        yield from ((likeliest, 0), (likeliest, 1))
        others = pairs(4 + int(0.1 * self._budget / scanner.work(TX)), 24)
        yield from ((pair, 0) for pair in others[1:4])
        if self._may_bend and geometry.surface.array.size >= 64:
            yield from ((pairs(1, 1, lag)[0], 0) for lag in _LAGS)
        yield from ((pair, detour) for detour in (2, 1) for pair in others[:3])
        yield from ((pair, 0) for pair in others[4:])

    def _proposals(self, fit: Fit, side: int) -> list[Proposal]:
        if (fit, side) not in self._proposed:
            if len(self._proposed) > 8:
                del self._proposed[next(iter(self._proposed))]
            scanner = self._scanner_for(fit.rows)
            self._proposed[fit, side] = propose_paths(scanner, fit, side)
            self._work += scanner.work(side) + fit.work / 2
        return self._proposed[fit, side]

    def _has_room(self, fit: Fit, side: int, spare: int = 0) -> bool:
        limit = _MOST_PATHS if self.counts is None else self.counts[side] + spare
        return fit.model.counts[side] < limit and fit.freedom > 0.3 * fit.rows.freedom + 2

    def _additions(self, fit: Fit, spare: int) -> list[Proposal | Bend]:
        """Best first."""
        sides: tuple[int, ...] = SIDES
        if fit.model.counts == (1, 1) and not any(end.axes for end in fit.rows.geometry.ends):
            # Between single antennas a second path looks the same on either side.
            sides = (TX,) if self.counts and self.counts[TX] > self.counts[RX] else (RX,)
        options: list[Proposal | Bend] = [
            each
            for side in sides
            if self._has_room(fit, side, spare)
            for each in self._proposals(fit, side)[:3]
        ]
        model, best = fit.model, max((each.profit for each in options), default=0.0)
        # Curvature belongs to the strongest paths, so it shows early, or else once the paths are all in.
        due = sum(model.counts) <= 4 or (best < 10 and (not model.rich or fit.wanting))
        if due and self._may_bend and model.order + 1 < len(model.geometry.wavefronts):
            bend = propose_bend(fit)
            self._work += bend.fit.work
            if bend.fit.freedom > 0.4 * fit.rows.freedom:
                options.append(bend)
        return sorted(options, key=lambda each: self._toll(fit, each) / 2 - each.profit)

    def _rearrangements(self, fit: Fit, bar: float) -> Iterator[Fit]:
        rows, model = fit.rows, fit.model
        weakest = standings(fit)
        for evidence, side, path, _ in weakest[:2]:
            if evidence < 2 * path_price(rows.geometry, side):
                yield self.settle(rows, model.without_path(side, path), bar)
        for order in range(model.order):
            flat = self.settle(rows, model.with_order(order))
            yield flat
            for side in SIDES:
                if self._has_room(flat, side):
                    yield self.settle(rows, self._proposals(flat, side)[0].model(), bar)

        # One path too many, then the least needed one out.
        lacking = self._lacking(fit)
        for proposal in lacking:
            larger = self.settle(rows, proposal.model())
            for path in [each.path for each in standings(larger) if each.side == proposal.side][:2]:
                yield self.settle(rows, larger.model.without_path(proposal.side, path), bar)
        if self.counts and any(fit.wanting or each.profit > 0.1 * rows.freedom for each in lacking):
            yield self.grow(self._trimmed(self.grow(fit, spare=3)))
        if not lacking and (fit.explained or not fit.wanting):
            # Noise cannot show whether a path that the probes barely saw is in its place or in a sidelobe.
            yield from self._reseeded(fit, [each for each in weakest if each.dim][:2], bar)
            return

        # Two paths that have each other's direction at the surface.
        for side in SIDES:
            if rows.geometry.ends[side].axes:
                for swapped in swaps(model, side):
                    yield self.settle(rows, swapped, bar)

        yield from self._reseeded(fit, weakest[:6], bar)

    def _reseeded(self, fit: Fit, suspects: list[Standing], bar: float) -> Iterator[Fit]:
        """One path out, then the best places for it afresh."""
        rows = fit.rows
        for suspect in suspects:
            smaller = fit.model.without_path(suspect.side, suspect.path)
            rest = self.settle(rows, smaller, tolerance=0.02 * rows.freedom)
            for side in SIDES:
                if self._has_room(rest, side):
                    proposals = self._proposals(rest, side)[:3]
                    yield from (self.settle(rows, proposal.model(), bar) for proposal in proposals)
                    if side != suspect.side and fit.wanting:
                        yield self.grow(self.settle(rows, proposals[0].model()))

    def _trimmed(self, fit: Fit) -> Fit:
        """The fit without the paths that it does not need, or has no room for."""
        while True:
            for each in standings(fit):
                crowded = self.counts and fit.model.counts[each.side] > self.counts[each.side]
                if crowded or each.evidence < path_price(fit.rows.geometry, each.side) / 2:
                    fit = self.settle(fit.rows, fit.model.without_path(each.side, each.path))
                    break
            else:
                return fit


def _detour(options: list[Proposal | Bend], detour: int) -> Proposal | Bend:
    """The best option, or on a detour the best on the other side and then the rest in their order.

    A pair of paths can often be explained from either side, and the wrong choice blocks the next.
    """
    if not detour:
        return options[0]
    sides = [getattr(each, "side", None) for each in options]
    others = sorted(range(1, len(options)), key=lambda index: sides[index] in sides[:index])
    return options[others[(detour - 1) % len(others)] if others else 0]
