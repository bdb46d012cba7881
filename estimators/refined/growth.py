"""Greedy growth of a model, by the path or the near-field terms that promise most."""

from __future__ import annotations

import numpy as np

from estimators.refined.effort import ROUGH, Effort
from estimators.refined.fit import Fit
from estimators.refined.geometry import RX, SIDES, TX
from estimators.refined.proposals import Bend, Proposal
from estimators.refined.rows import Rows
from estimators.system import OFF_LEVEL

Addition = Proposal | Bend

SHORTLIST = 3  # proposals on each side that are worth a descent
PLAUSIBLE = -3.0  # promised gain less penalty, above which a descent may yet make an addition pay

_MOST_PATHS = 12  # on each side, where the counts are not given
_LOOKAHEAD = 2  # additions in a row that may fail to pay while much is unexplained
_LOOSE = 0.03  # of its promise, which the descent after an addition may leave for the next
_SPARE_FOR_A_PATH, _SPARE_FOR_A_BEND = 0.3, 0.4  # of the rows' freedom, left to test an addition
_FEW_PATHS = 4  # on both sides together: curvature belongs to the strongest, so it shows among these...
_NO_CLEAR_PATH = 10.0  # ...or else once no path promises this much log-likelihood
_WHOLE_SURFACE = 0.9  # of the elements on

# Mismatch is not white, so some path or curvature always takes a part of it, and predicts nothing.
# An addition must bring this share of the residual beyond the declared noise, on top of its penalty...
_MISMATCH_OF_A_PATH, _MISMATCH_OF_A_BEND = 0.06, 0.3
_ALWAYS_REAL = 0.003  # ...or this share of the switched power, if that is less


class Growth(Effort):
    """Adds to a fit, up to `counts` paths on each side if they are given."""

    def __init__(self, rows: Rows, counts: tuple[int, int] | None, budget: float) -> None:
        super().__init__(rows, counts, budget)
        self.counts = counts
        self._declared = rows.declared
        sizes = np.abs(rows.patterns)
        self.may_bend = bool(np.mean(sizes > OFF_LEVEL * sizes.max()) > _WHOLE_SURFACE)

    def extend(self, fit: Fit, rank: int = 0, spare: int = 0) -> Fit:
        """Add what promises most, for as long as it lowers the score.

        While much is unexplained a true path may not pay until the next is in, so look ahead. `rank`
        takes a lesser proposal first, to send a restart another way. `spare` allows that many paths
        too many on each side.
        """
        best, misses = fit, 0
        while misses < _LOOKAHEAD and not self.spent(best) and (options := self._additions(fit, spare)):
            choice = _ranked(options, rank)
            hopeful = fit.underfits and not fit.explained
            if self._net_gain(fit, choice) < PLAUSIBLE and not hopeful and not rank:
                break
            loose = max(ROUGH, _LOOSE * min(choice.profit, fit.rows.freedom))
            fit, rank = self.settle(fit.rows, choice.model(), tolerance=loose), 0
            if fit.score < best.score - self._mismatch_penalty(best, choice):
                best, misses = fit, 0
            else:
                misses += 1 if hopeful else _LOOKAHEAD
        return self.polish(best, ROUGH)

    def has_room(self, fit: Fit, side: int, spare: int = 0) -> bool:
        limit = _MOST_PATHS if self.counts is None else self.counts[side] + spare
        return fit.model.counts[side] < limit and fit.freedom > _SPARE_FOR_A_PATH * fit.rows.freedom + 2

    def missing_paths(self, fit: Fit) -> list[Proposal]:
        """The best proposal on each side, if it is plausible, whether or not there is room for it."""
        return [each for side in SIDES if (each := self.proposals(fit, side)[0]).profit > PLAUSIBLE]

    def _additions(self, fit: Fit, spare: int) -> list[Addition]:
        """Best first."""
        model, sides = fit.model, list(SIDES)
        if model.counts == (1, 1) and model.geometry.single_antennas:
            # Between single antennas a second path looks the same on either side.
            sides = [TX if self.counts and self.counts[TX] > self.counts[RX] else RX]
        options: list[Addition] = [
            each
            for side in sides
            if self.has_room(fit, side, spare)
            for each in self.proposals(fit, side)[:SHORTLIST]
        ]
        paths_are_in = all(each.profit < _NO_CLEAR_PATH for each in options)
        due = sum(model.counts) <= _FEW_PATHS or (paths_are_in and (not model.rich or fit.underfits))
        if due and self.may_bend and model.order + 1 < len(model.geometry.wavefronts):
            bend = self.bend(fit)
            if bend.fit.freedom > _SPARE_FOR_A_BEND * fit.rows.freedom:
                options.append(bend)
        return sorted(options, key=lambda each: -self._net_gain(fit, each))

    def _net_gain(self, fit: Fit, addition: Addition) -> float:
        """Only half of the mismatch penalty counts against a promise, which a descent often exceeds."""
        return addition.profit - self._mismatch_penalty(fit, addition) / 2

    def _mismatch_penalty(self, fit: Fit, addition: Addition) -> float:
        """In log-likelihood. A path that was asked for has none."""
        share = (
            _MISMATCH_OF_A_BEND if isinstance(addition, Bend) else 0.0 if self.counts else _MISMATCH_OF_A_PATH
        )
        noise = 0.0 if self._declared is None else float(np.mean(self._declared * fit.rows.weights))
        excess = min(share * max(fit.variance - noise, 0.0), _ALWAYS_REAL * fit.rows.power)
        return fit.rows.freedom * excess / fit.variance


def _ranked(options: list[Addition], rank: int) -> Addition:
    """The best option; from rank one, the best of each other kind and then the rest in their order.

    A pair of paths can often be explained from either side, and the wrong choice blocks the next.
    """
    if not rank:
        return options[0]
    sides = [getattr(each, "side", None) for each in options]
    others = sorted(range(1, len(options)), key=lambda index: sides[index] in sides[:index])
    return options[others[(rank - 1) % len(others)] if others else 0]
