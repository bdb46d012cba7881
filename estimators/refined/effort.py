"""The descents and scans of a search, each charged to its budget of work."""

from __future__ import annotations

import math
from collections.abc import Iterator

from estimators.refined.fit import Fit, descend
from estimators.refined.geometry import TX
from estimators.refined.model import Model
from estimators.refined.proposals import Bend, Proposal, propose_bend, propose_paths
from estimators.refined.pursuit import pursued
from estimators.refined.rows import Rows
from estimators.refined.scan import Scanner
from estimators.refined.starts import first_pairs, likely_arrivals

ROUGH = 0.3  # log-likelihood that a descent inside the search may leave

_STEPS, _HURRIED_STEPS = 30, 4  # of a descent, before and after the budget is spent
_USUAL_SCAN = 30.0  # work; a budget grows in proportion where scans cost more
_USUAL_PATHS = 4  # on both sides together; it grows likewise where more are asked for
_UNDERFIT_ALLOWANCE = 2.0  # budgets, for a fit that would not be trusted as it stands
_RICH_BUDGET = 600.0  # once a rich model explains nearly everything, and only its faint tail is left
_RENEWAL = 0.15  # of the budget
_WIDE_SCAN = 0.1  # of the budget, for the scans behind all the restarts
_FEWEST_ARRIVALS = 4  # that this wide scan tries
_STARTING_ROWS, _ROWS_FOR_AN_ECHO = 512, 8  # amplitudes that show any strong path; and for each static entry
_REMEMBERED = 8  # fits whose proposals are kept


class Effort:
    """Work is counted in units of `Fit.work` and not timed, so the same data gives the same result."""

    def __init__(self, rows: Rows, counts: tuple[int, int] | None, budget: float) -> None:
        self._scanner = Scanner(rows)
        self._scale = max(1, self._scanner.work(TX) / _USUAL_SCAN)
        self._budget = budget * self._scale * max(1, sum(counts or ()) / _USUAL_PATHS)
        self._work = 0.0
        self._proposed: dict[tuple[Fit, int], list[Proposal]] = {}

    def spent(self, fit: Fit) -> bool:
        """Whether a search whose best is this fit should stop."""
        if fit.underfits:
            return self._work > _UNDERFIT_ALLOWANCE * self._budget
        return self._work > self._budget or (fit.model.rich and self._work > _RICH_BUDGET * self._scale)

    def renew(self) -> None:
        """Make sure of a little more work: under new weights, paths can show that outliers hid."""
        self._work = min(self._work, (1 - _RENEWAL) * self._budget)

    def settle(self, rows: Rows, model: Model, bar: float = math.inf, tolerance: float = ROUGH) -> Fit:
        """The minimum nearest a model, or less if its score has no prospect of getting below `bar`."""
        fit = Fit(rows, model)
        self._work += fit.work
        return self.polish(fit, tolerance, bar)

    def polish(self, fit: Fit, tolerance: float, bar: float = math.inf) -> Fit:
        fit, steps = descend(fit, tolerance, _HURRIED_STEPS if self.spent(fit) else _STEPS, bar)
        self._work += steps * fit.work
        return fit

    def proposals(self, fit: Fit, side: int) -> list[Proposal]:
        """New paths on one side, best first."""
        if (fit, side) not in self._proposed:
            if len(self._proposed) > _REMEMBERED:
                del self._proposed[next(iter(self._proposed))]
            scanner = self._scanner_for(fit.rows)
            self._proposed[fit, side] = propose_paths(scanner, fit, side)
            self._work += scanner.work(side) + fit.work / 2
        return self._proposed[fit, side]

    def bend(self, fit: Fit) -> Bend:
        bend = propose_bend(fit)
        self._work += bend.fit.work
        return bend

    def pairs(self, rows: Rows, count: int, lag: float = 0.0) -> list[Model]:
        """Pairs to start from: one costs a single scan, and more come from a wide one."""
        scanner = self._starting_scanner(rows)
        wide = _FEWEST_ARRIVALS + int(_WIDE_SCAN * self._budget / scanner.work(TX))
        arrivals = likely_arrivals(scanner, 1 if count == 1 else wide)
        self._work += len(arrivals) * scanner.work(TX) / 2
        return first_pairs(scanner, arrivals, count, lag)

    def pursued(self, rows: Rows, counts: tuple[int, int] | None) -> Iterator[Model]:
        """Starts of several paths, where the rows are amplitudes between single antennas."""
        if not rows.coherent and rows.geometry.single_antennas and rows.geometry.surface.axes:
            scanner = self._starting_scanner(rows)
            for model in pursued(scanner, counts):
                self._work += scanner.work(TX)
                yield model

    def _starting_scanner(self, rows: Rows) -> Scanner:
        """Scans of amplitudes hold every row for every direction, so they get a sample of a long table."""
        enough = max(_STARTING_ROWS, _ROWS_FOR_AN_ECHO * len(rows.echoes)) if not rows.coherent else len(rows)
        return self._scanner_for(rows.subset(rows.sample(enough)))

    def _scanner_for(self, rows: Rows) -> Scanner:
        if self._scanner.rows is not rows:
            self._scanner = Scanner(rows)
        return self._scanner
