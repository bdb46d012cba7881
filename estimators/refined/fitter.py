"""The steps by which a whole model takes on terms, and has its paths and weights reviewed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Real
from estimators.refined.candidates import USUAL_DEPARTURE, Candidate, Family
from estimators.refined.coupling import coupling_starts
from estimators.refined.geometry import SIDES
from estimators.refined.model import Model
from estimators.refined.moves import trimmed
from estimators.refined.noise import reweighs, robust_variances
from estimators.refined.posterior import TERM_PENALTY, Posterior, settled
from estimators.refined.rows import Rows
from estimators.refined.search import DISTINCT, Search
from estimators.refined.suspects import without_twins
from estimators.refined.terms import (
    ANTENNAS,
    BRANCHES,
    CODES,
    DIFFUSE_SIDES,
    LINEAR,
    RIPPLE,
    SHIFTERS,
    Kind,
    departure_terms,
    diffuse_terms,
    shifter_terms,
)
from estimators.refined.uncertainty import channel_energy
from estimators.refined.whole import Whole

_STRONG = 0.1  # of the strongest path's power: most that the search invents for a term are weaker
_REVIEWS = 5  # of the paths and the weights, after terms were added
_STEPS = 10  # of a descent
_WIDENING_STEPS = 7  # of one for wider coupling, which the next will carry on
_TRIAL_STEPS = 3  # of one that ranks starts, or begins near its end
_IDLE = 0.5  # log-likelihood: a term worth less holds nothing that a rival would miss
_OVER_SHIFTERS = 2.5  # log-likelihood. Shifters' errors alone give departures that much about once in eighty
_MOST_CONTESTED = 1000  # rows. More take many seconds, and have beams and paths enough for the score test


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits whole models to weighted copies of `rows`."""

    rows: Rows
    counts: tuple[int, int] | None
    budget: float

    def plain(self, model: Model, weights: Real) -> Posterior:
        return self._settled(Whole(self._weighted(1 / weights), model), steps=0)

    def carried_over(self, sampled: Posterior) -> Posterior:
        """A model that was chosen on a sample of these rows, after a few steps on all of them."""
        whole = replace(sampled.learnt, rows=self._weighted(self._declared), guess=None)
        variances = robust_variances(self.rows, Posterior(whole, sampled.declared).errors)
        return self._settled(replace(whole, rows=self._weighted(variances)), _TRIAL_STEPS)

    @property
    def _declared(self) -> Real:
        return np.ones(len(self.rows)) if self.rows.declared is None else self.rows.declared

    def added(self, posterior: Posterior, candidate: Candidate) -> Posterior:
        whole = posterior.learnt
        if candidate.family is Family.COUPLING and whole.network is None:
            return self._coupled(whole)
        if candidate.family is Family.COUPLING:
            return self._settled(whole.with_terms(candidate.terms), _WIDENING_STEPS)
        models = [whole.model] if candidate.family is Family.DRIFT or self.counts else _thinned(whole.model)
        starts = [replace(whole, model=model).with_terms(candidate.terms) for model in models]
        # The weights were learnt from errors that the terms may explain, so the declared ones are tried too.
        if reweighs(whole.rows, self._declared):
            starts += [replace(start, rows=self._weighted(self._declared)) for start in starts]
        posterior = best_of(map(self._settled, starts))
        if candidate.family is not Family.DRIFT:
            return posterior
        # Beside a strong static path, drift can have hidden the paths altogether.
        rows = posterior.whole.absorbed
        found = Search(rows, self.counts, self.budget).best(rows, posterior.whole.fit.model)
        return self._settled(replace(posterior.learnt, model=found.model))

    def from_one_pair(self, posterior: Posterior) -> Posterior:
        """The strongest pair with terms for all the rest, and then whatever paths stand out of those."""
        model = _strong_paths(posterior.fit.model, 1.0)
        terms = {
            kind: replace(term, variance=USUAL_DEPARTURE) for kind, term in departure_terms(model).items()
        }
        if not model.geometry.single_antennas:
            variance = USUAL_DEPARTURE * channel_energy(model)
            terms |= {kind: replace(term, variance=variance) for kind, term in diffuse_terms(model).items()}
        return self.pruned(self.reviewed(self._settled(Whole(posterior.whole.rows, model, terms))))

    def _coupled(self, whole: Whole) -> Posterior:
        """Nearest neighbours, from the best of the starts. Other terms may only have stood in for it."""
        whole = replace(
            whole.without(*set(whole.terms) - {Kind.DRIFT}), model=_strong_paths(whole.model, _STRONG)
        )
        starts = coupling_starts(whole.model, whole.rows.patterns)
        return best_of(self._settled(whole.with_terms(start), _TRIAL_STEPS) for start in starts)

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

    def contested(self, posterior: Posterior) -> Posterior:
        """Without the departures of any array whose shifters' errors explain the rows about as well.

        A few beams cannot tell the two apart, and no score test asks for the one once the other is in.
        """
        whole, terms = posterior.learnt, shifter_terms(self.rows)
        sides = [side for side in SIDES if ANTENNAS[side] in whole.terms and CODES[side] in terms]
        if not sides or len(self.rows) > _MOST_CONTESTED:
            return posterior
        rivals = {
            kind: replace(terms[kind], variance=whole.terms[ANTENNAS[side]].variance)
            for side in sides
            for kind in (CODES[side], RIPPLE[side], BRANCHES[side])
            if kind in terms and kind not in whole.terms
        }
        both = self._settled(whole.with_terms(rivals), steps=0, noise=posterior.noise)
        beaten = [
            ANTENNAS[side]
            for side in sides
            if both.worth_over(ANTENNAS[side], (CODES[side], RIPPLE[side], BRANCHES[side])) < _OVER_SHIFTERS
        ]
        if not beaten:
            return posterior
        rest = replace(both.learnt.with_terms(rivals).without(*beaten), rows=self._weighted(self._declared))
        return self.pruned(self.reviewed(self._settled(rest)))

    def pruned(self, posterior: Posterior) -> Posterior:
        optional = [kind for kind in posterior.variances if kind not in (Kind.COUPLING, Kind.INCIDENCE)]
        needless = [kind for kind in optional if posterior.worth(kind) < TERM_PENALTY]
        if not needless:
            return posterior
        if posterior.variances.keys().isdisjoint(SHIFTERS):
            return self._settled(posterior.learnt.without(*needless), noise=posterior.noise)
        # Rivals share their worth, so each can look needless while the other stays.
        idle = [kind for kind in needless if posterior.worth(kind) < _IDLE]
        rest = posterior.learnt.without(*idle or [min(needless, key=posterior.worth)])
        return self.pruned(self._settled(rest, noise=posterior.noise))

    def _weighted(self, variances: Real) -> Rows:
        """The rows with these errors made equal, and with the least noise that the bench admits."""
        rows, weights = self.rows, variances.min() / variances
        least = float(np.mean((rows.floor + rows.model_error**2 * rows.levels) * weights))
        return replace(rows.weighted(weights, least), model_error=0.0)

    def _settled(self, whole: Whole, steps: int = _STEPS, noise: float | None = None) -> Posterior:
        return settled(whole, self.rows.noise is not None, steps, noise)


def best_of(posteriors: Iterable[Posterior]) -> Posterior:
    return min(posteriors, key=lambda each: each.score)


def _thinned(model: Model) -> list[Model]:
    """Without any twin; and with the strong ones, which may be true paths that share a direction."""
    bare, spared = without_twins(model), without_twins(model, _STRONG)
    return [bare] if spared.counts == bare.counts else [bare, spared]


def _strong_paths(model: Model, share: float) -> Model:
    for side in SIDES:
        powers = np.sum(np.abs(model.gains_from(side)) ** 2, axis=1)
        strong = powers >= share * powers.max()
        model = model.with_side(side, model.angles[side][strong], model.gains_from(side)[strong])
    return model
