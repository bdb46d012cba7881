"""The model grows past its paths as far as the data support.

    while the residual asks for a family of terms, by a score test:        candidates.py
        add them, and fit them with the paths and their own variances      posterior.py
        search for the paths again, with the terms as coloured noise       search.py
        weigh the rows afresh, and drop each term not worth its penalty
        keep the result if its score is lower

A variance near zero leaves the path model, and a large one gives least squares, so the estimate passes
from the one to the other as the probes allow.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Real
from estimators.refined.candidates import USUAL_DEPARTURE, Candidate, Family, strongest_candidate
from estimators.refined.coupling import coupling_starts
from estimators.refined.fit import ROUNDING, Fit
from estimators.refined.forecast import forecast
from estimators.refined.geometry import SIDES
from estimators.refined.model import Model
from estimators.refined.moves import trimmed
from estimators.refined.noise import reweighs, robust_variances
from estimators.refined.posterior import TERM_PENALTY, Posterior, settled
from estimators.refined.rows import Rows
from estimators.refined.search import DISTINCT, Search
from estimators.refined.solution import LEAST_FREEDOM, Solution
from estimators.refined.suspects import without_twins
from estimators.refined.terms import DIFFUSE_SIDES, LINEAR, Kind, departure_terms, diffuse_terms
from estimators.refined.whole import Whole
from estimators.system import System

_NOISE_ALONE = 1.5  # the residual over the declared noise, under which a model of few paths needs no more
_FEW_PATHS, _MANY_PATHS = 4, 8  # on both sides together
_UNDERFIT = 0.01  # of the switched power: more than the faint tail of a rich scene
_STAND_INS = (
    0.2  # of the power: twins that hold more are reflections, as off a floor, and not calibration errors
)
_CROWDED = 0.5  # real parameters of the paths for each element
_STRONG = 0.1  # of the strongest path's power: those that coupling makes the search invent are weaker
_MOST_ROUNDS = 8  # of adding terms
_REVIEWS = 5  # of the paths and the weights, after terms were added
_STEPS, _WIDENING_STEPS, _TRIAL_STEPS = 10, 7, 3  # of a descent, of one for wider coupling, and from a start


def enriched(
    system: System,
    solution: Solution,
    counts: tuple[int, int] | None,
    budget: float,
    families: Iterable[Family] = Family,
) -> Solution:
    """The solution with those terms of these families that the data support. Each search has the `budget`."""
    if not _may_lack_terms(solution, counts):
        return solution
    fitter = _Fitter(solution.rows, counts, budget)
    best = fitter.plain(solution.fit)
    if not counts and _crowded(best.fit.model):
        best = _best([best, fitter.from_one_pair(best)])
    untried = set(families)
    for _ in range(_MOST_ROUNDS):
        if (candidate := strongest_candidate(best, untried, solution.unexplained > _UNDERFIT)) is None:
            break
        trial = fitter.added(best, candidate)
        # Coupling grows in steps, and paths found before the last would only stand in for the next.
        if candidate.family is not Family.COUPLING or trial.score > best.score:
            worthwhile = any(trial.worth(kind) > TERM_PENALTY for kind in candidate.terms)
            trial = fitter.pruned(fitter.reviewed(trial)) if worthwhile else best
        better = trial.score < best.score - DISTINCT
        if not (better and trial.variances.keys() & candidate.terms.keys()):
            untried.remove(candidate.family)
        best = trial if better else best
    if not best.variances:
        return solution
    if Kind.COUPLING in best.variances:
        best = fitter.pruned(fitter.reviewed(best))
    return Solution(solution.rows, best.fit, posterior=best, forecast=forecast(system, best))


def _may_lack_terms(solution: Solution, counts: tuple[int, int] | None) -> bool:
    """Not if a few paths leave only noise, nor if many leave only the fainter paths of a rich scene."""
    fit, ratio = solution.fit, solution.fit_ratio
    if fit.freedom < LEAST_FREEDOM or fit.energy < ROUNDING * fit.rows.power * fit.rows.freedom:
        return False
    paths = sum(fit.model.counts)
    if fit.explained and ratio is not None and ratio < _NOISE_ALONE and (counts or paths <= _FEW_PATHS):
        return False
    if paths < _MANY_PATHS or fit.model.geometry.single_antennas or solution.unexplained > _UNDERFIT:
        return True
    distinct = without_twins(fit.model)
    return sum(distinct.counts) <= paths / 2 and distinct.channel().nmse(fit.model.channel()) < _STAND_INS


def _crowded(model: Model) -> bool:
    """Whether the paths could mimic any gains of so few elements, and leave no residual to ask for those."""
    crowd = model.gains.size > 1 and len(model.layout.free) >= _CROWDED * model.geometry.surface.array.size
    return crowd and model.geometry.single_antennas


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits whole models to weighted copies of `rows`."""

    rows: Rows
    counts: tuple[int, int] | None
    budget: float

    def plain(self, fit: Fit) -> Posterior:
        return self._settled(Whole(self._weighted(1 / fit.rows.weights), fit.model), steps=0)

    def added(self, posterior: Posterior, candidate: Candidate) -> Posterior:
        whole = posterior.learnt
        if candidate.family is Family.COUPLING and whole.network is None:
            return self._coupled(whole)
        if candidate.family is Family.COUPLING:
            return self._settled(whole.with_terms(candidate.terms), _WIDENING_STEPS)
        if candidate.family is not Family.DRIFT and not self.counts:
            whole = replace(whole, model=without_twins(whole.model))
        # The weights were learnt from errors that the terms may explain, so the declared ones are tried too.
        declared = np.ones(len(self.rows)) if self.rows.declared is None else self.rows.declared
        weightings = (
            [whole.rows, self._weighted(declared)] if reweighs(whole.rows, declared) else [whole.rows]
        )
        posterior = _best(
            self._settled(replace(whole.with_terms(candidate.terms), rows=rows)) for rows in weightings
        )
        if candidate.family is not Family.DRIFT:
            return posterior
        # Beside a strong static path, drift can have hidden the paths altogether.
        rows = posterior.whole.absorbed
        found = Search(rows, self.counts, self.budget).best(rows, posterior.whole.fit.model)
        return self._settled(replace(posterior.learnt, model=found.model))

    def from_one_pair(self, posterior: Posterior) -> Posterior:
        """The strongest pair with a departure for each element, and then whatever paths stand out of that."""
        model = _strong_paths(posterior.fit.model, 1.0)
        terms = {
            kind: replace(term, variance=USUAL_DEPARTURE) for kind, term in departure_terms(model).items()
        }
        return self.pruned(self.reviewed(self._settled(Whole(posterior.whole.rows, model, terms))))

    def _coupled(self, whole: Whole) -> Posterior:
        """Nearest neighbours, from the best of the starts. Other terms may only have stood in for it."""
        whole = replace(
            whole.without(*set(whole.terms) - {Kind.DRIFT}), model=_strong_paths(whole.model, _STRONG)
        )
        starts = coupling_starts(whole.model, whole.rows.patterns)
        return _best(self._settled(whole.with_terms(start), _TRIAL_STEPS) for start in starts)

    def reviewed(self, posterior: Posterior) -> Posterior:
        """Search for the paths and weigh the rows, in turn with descents, until neither changes."""
        for _ in range(_REVIEWS):
            rearranged = self._rearranged(posterior)
            whole = rearranged or posterior.learnt
            variances = robust_variances(self.rows, posterior.errors)
            if reweighs(whole.rows, variances):
                whole = replace(whole, rows=self._weighted(variances))
            elif rearranged is None:
                break
            trial = self._settled(whole, noise=posterior.noise)
            if trial.score > posterior.score - DISTINCT:
                break
            posterior = trial
        return posterior

    def _rearranged(self, posterior: Posterior) -> Whole | None:
        """The model with better paths, if a search finds any, and the terms' values that go with them."""
        search = Search(posterior.fit.rows, self.counts, self.budget)
        start = search.polish(posterior.fit, DISTINCT)
        found = search.improve(search.extend(trimmed(search, start)))
        if found.score > start.score - DISTINCT:
            return None
        whole, fresh = replace(posterior.learnt, model=found.model), diffuse_terms(found.model)
        values = posterior.values_for(found.residual)
        terms = {
            kind: replace(term, values=values[kind]) for kind, term in whole.terms.items() if kind in LINEAR
        }
        # One-sided diffuse terms are built on the paths, so they start again.
        terms |= {
            kind: replace(fresh[kind], variance=terms[kind].variance)
            for kind in DIFFUSE_SIDES
            if kind in terms
        }
        return whole.with_terms(terms)

    def pruned(self, posterior: Posterior) -> Posterior:
        optional = [kind for kind in posterior.variances if kind not in (Kind.COUPLING, Kind.INCIDENCE)]
        needless = [kind for kind in optional if posterior.worth(kind) < TERM_PENALTY]
        return (
            self._settled(posterior.learnt.without(*needless), noise=posterior.noise)
            if needless
            else posterior
        )

    def _weighted(self, variances: Real) -> Rows:
        """The rows with these errors made equal, and with the least noise that the bench admits."""
        rows, weights = self.rows, variances.min() / variances
        least = float(np.mean((rows.floor + rows.model_error**2 * rows.levels) * weights))
        return replace(rows.weighted(weights, least), model_error=0.0)

    def _settled(self, whole: Whole, steps: int = _STEPS, noise: float | None = None) -> Posterior:
        return settled(whole, self.rows.noise is not None, steps, noise)


def _best(posteriors: Iterable[Posterior]) -> Posterior:
    return min(posteriors, key=lambda each: each.score)


def _strong_paths(model: Model, share: float) -> Model:
    for side in SIDES:
        powers = np.sum(np.abs(model.gains_from(side)) ** 2, axis=1)
        strong = powers >= share * powers.max()
        model = model.with_side(side, model.angles[side][strong], model.gains_from(side)[strong])
    return model
