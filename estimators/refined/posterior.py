"""The whole model linearised where it stands, and its descent by Gauss-Newton steps."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.arrays import Complex, Real
from estimators.refined.evidence import DECLARED_REPEATS, Evidence
from estimators.refined.fit import Fit
from estimators.refined.terms import LINEAR, Kind
from estimators.refined.whole import Whole

# Log-likelihood that a term must bring. Noise alone brings that much about once in a thousand tries.
TERM_PENALTY = 5.0

# No passive element couples more strongly, and the incident wave's prior is in its basis.
_BOUNDS = {Kind.COUPLING: (0.0, 0.2), Kind.SKEW_COUPLING: (0.0, 0.2), Kind.INCIDENCE: (1.0, 1.0)}
_SETTLED = 1.0  # log-likelihood that a further step must promise
_RUNAWAY = 20.0  # by which a step may spoil the score: past that it fits single rows, as by a resonance
_ABSORBED = 1e-3  # of its error, left in the residual of a row that counts as absorbed whole
_SHORTER = (0.4, 0.1)  # shares of a step that failed, tried in turn
_LONGEST_DRIFT = 2.0  # nepers, by which one step may change the bench's gain


class Posterior:
    """The terms' variances by the evidence, and `fit`: the paths with the terms' values integrated out.

    That fit sees the terms as coloured noise, so its scores and errors allow for all they could absorb.
    `declared` says whether the rows' noise is the bench's own account, and not only a bound.
    """

    def __init__(self, whole: Whole, declared: bool, noise: float | None = None) -> None:
        self.whole, self.declared = whole, declared
        rows, known = whole.absorbed, whole.fit
        self.features = {kind: whole.features(kind, term) for kind, term in whole.terms.items()}
        fields = (self.features[kind].field(term.values) for kind, term in whole.terms.items())
        held = sum(fields, np.zeros(len(rows), np.complex128))
        target = known.residual + known.detector.seen(held)
        self._evidence = Evidence(
            known,
            list(self.features.values()),
            target if rows.coherent else target.real,
            rows.floor,
            declared,
        )
        variances = [noise or known.noise, *(term.variance for term in whole.terms.values())]
        bounds = [(rows.floor, math.inf), *(_BOUNDS.get(kind, (0, math.inf)) for kind in whole.terms)]
        self._bounds = np.array(bounds).T
        self._point = self._evidence.best(np.array(variances), *self._bounds)
        self.noise = float(self._point.variances[0])
        self.variances = dict(zip(whole.terms, self._point.variances[1:].tolist(), strict=True))
        coloured = replace(rows, values=rows.values + known.detector.shown(held), colour=self._point.colour)
        self.fit = Fit(coloured, known.model)

    @cached_property
    def score(self) -> float:
        """As `Fit.score`, and comparable between models with other terms and rows with other weights."""
        fit, rows = self.fit, self.fit.rows
        priced = {kind for kind in self.variances if kind is not Kind.INCIDENCE}
        doubt = (
            DECLARED_REPEATS * self.declared * (math.log(self.noise / rows.floor) + rows.floor / self.noise)
        )
        weighting = rows.freedom * float(np.mean(np.log(rows.weights)))
        return fit.score - fit.promise + self._point.occam + doubt - weighting + TERM_PENALTY * len(priced)

    @property
    def learnt(self) -> Whole:
        """The model with the variances found."""
        terms = {
            kind: replace(term, variance=self.variances[kind]) for kind, term in self.whole.terms.items()
        }
        return replace(self.whole, terms=terms, guess=self.whole.waves)

    def worth(self, kind: Kind) -> float:
        """The log-likelihood that would be lost without a term, were the others to stay as they are."""
        others = np.array([True, *(each is not kind for each in self.variances)])
        return self._evidence.at(self._point.variances * others).misfit - self._point.misfit

    def worth_over(self, kind: Kind, rivals: Collection[Kind]) -> float:
        """The same, were the others to make up for it. Each of the `rivals` starts with its variance."""
        variances, (lowest, highest) = self._point.variances, self._bounds
        others = np.array([True, *(each is not kind for each in self.variances)])
        heirs = np.array([False, *(each in rivals for each in self.variances)])
        start = variances + heirs * self.variances[kind]
        return self._evidence.best(start, lowest, np.where(others, highest, 0)).misfit - self._point.misfit

    def seen(self, change: Complex) -> Complex:
        """A change of the field in the coloured rows, under the very phases that the colour was found for."""
        return self.fit.rows.decorrelated(self.whole.fit.detector.seen(change))

    def values_for(self, residual: Complex) -> dict[Kind, Complex]:
        """The terms' likeliest values, given what the paths leave of the coloured rows."""
        pull = (
            self.whole.fit.detector.matched(self.fit.rows.decorrelated(residual, adjoint=True)) / self.noise
        )
        return {
            kind: variance * self.features[kind].gathered(pull) for kind, variance in self.variances.items()
        }

    @cached_property
    def _step(self) -> tuple[Real, Complex]:
        """Of the paths, and the residual after it."""
        step = self.fit.inverse @ self.fit.normal_equations[1]
        return step, self.fit.residual - (step @ self.fit.jacobian).view(np.complex128)

    @cached_property
    def _goals(self) -> dict[Kind, Complex]:
        """The terms' values at the linearisation's minimum.

        The incident wave has phase alone, since a slope of amplitude would let far elements couple without
        bound. So its prior mean is moved to where the likeliest values come out real.
        """
        residual = self._step[1]
        if Kind.INCIDENCE not in self.variances:
            return self.values_for(residual)
        features = self.features[Kind.INCIDENCE]
        means = 1j * np.eye(features.size)
        pulls = [self.seen(features.field(mean)) for mean in means]
        slopes = means - np.array([self.values_for(pull)[Kind.INCIDENCE] for pull in pulls])
        shift = np.linalg.lstsq(slopes.imag.T, -self.values_for(residual)[Kind.INCIDENCE].imag)[0]
        goals = self.values_for(residual - shift @ np.array(pulls))
        goals[Kind.INCIDENCE] = goals[Kind.INCIDENCE].real.astype(np.complex128)
        return goals

    def moved(self, share: float) -> Whole:
        """The model after a share of the step to the linearisation's minimum."""
        step = self._step[0]
        goals = self._goals
        terms = {
            kind: replace(term, values=term.values + share * (goals[kind] - term.values))
            for kind, term in self.learnt.terms.items()
        }
        model = self.fit.stepped(share * step)
        before, after = self.whole.fit.model.static, self.fit.model.static
        if before is not None and after is not None:
            model = model.with_static(np.asarray(model.static) + (1 - share) * (before - after))
        return replace(self.learnt, model=model, terms=terms)

    @cached_property
    def promise(self) -> float:
        """The log-likelihood that a whole step would gain."""
        residual = self._step[1]
        return self._cost(self.whole) - float(np.vdot(residual, residual).real) / self.noise - self.fit.prior

    @cached_property
    def stepped(self) -> Whole | None:
        """The model after as much of a step as lowers its cost; None once it has settled."""
        if self.promise < _SETTLED:
            return None
        cost = self._cost(self.whole)
        return next((trial for trial in self._trials() if self._cost(trial) < cost - _SETTLED / 2), None)

    def _trials(self) -> Iterator[Whole]:
        """Paths and terms multiply, so under little noise a good step can fail until its terms are mended."""
        reach = 1.0
        if drift := self.whole.terms.get(Kind.DRIFT):
            move = replace(drift, values=self._goals[Kind.DRIFT] - drift.values).expanded
            reach = _LONGEST_DRIFT / max(_LONGEST_DRIFT, float(np.abs(move.real).max()))
        yield (trial := self.moved(reach))
        if reach == 1 and (linear := self.variances.keys() & LINEAR):
            fields = (self.features[kind].field(term.values) for kind, term in trial.terms.items())
            left = sum(fields, self.whole.fit.detector.matched(trial.fit.residual))
            values = self.values_for(self.seen(left))
            mended = {kind: replace(trial.terms[kind], values=values[kind]) for kind in linear}
            yield replace(trial.with_terms(mended), guess=trial.waves)
        yield from (self.moved(share * reach) for share in _SHORTER)

    def _cost(self, whole: Whole) -> float:
        priors = (
            np.vdot(term.values, term.values).real / self.variances[kind]
            for kind, term in whole.terms.items()
        )
        return whole.fit.energy / self.noise + whole.fit.prior + float(sum(priors))

    @cached_property
    def errors(self) -> Real:
        """The squared error of each row before it was weighted, with what the model absorbed put back."""
        known = self.whole.fit
        residual = self.fit.rows.decorrelated(self._step[1], adjoint=True)
        # A row that the terms absorb whole says nothing of its error, and is given the present one.
        kept = np.maximum(1 - self._point.leverage - known.detector.leverage, 0)
        powers = (np.abs(residual) ** 2 / known.rows.dimensions + _ABSORBED * self.noise) / (kept + _ABSORBED)
        return np.asarray(powers / known.rows.weights, np.float64)


def settled(whole: Whole, declared: bool, steps: int, noise: float | None = None) -> Posterior:
    """Step, with the variances learnt afresh each time, until little is in reach.

    On a long table a posterior takes hundreds of megabytes, so only one is kept at a time. A copy of a
    `Whole` has none of its cached arrays.
    """
    posterior = Posterior(replace(whole), declared, noise)
    for _ in range(steps):
        if (moved := posterior.stepped) is None:
            break
        bar, last, last_noise = (
            posterior.score + posterior.promise + _RUNAWAY,
            replace(posterior.whole),
            noise,
        )
        noise = posterior.noise
        del posterior
        posterior = Posterior(moved.recentred(), declared, noise)
        if posterior.score > bar:
            del posterior, moved
            return Posterior(last, declared, last_noise)
    return posterior
