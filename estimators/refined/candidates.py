"""Which terms a fit's residual asks for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

from estimators.refined.coupling import coupling_starts, further_terms
from estimators.refined.evidence import path_span, score_test
from estimators.refined.posterior import Posterior
from estimators.refined.terms import Kind, Term, departure_terms, diffuse_terms, drift_terms, shifter_terms
from estimators.refined.whole import Whole

_ASKS = 2.0  # standard deviations of a score test, above which a term is worth a fit
_ASKS_FOR_COUPLING = 4.0  # since that fit takes seconds
_LARGEST = 2100  # rows, or else values: past this a factorisation takes many seconds
_RESOLVED = 3  # values for each row, above which a diffuse term between arrays could not be measured
USUAL_DEPARTURE = 0.03  # about 1 dB and 8°: a first variance where the score test gives none
_ROUGHEST_BOARD = 0.15  # of the switched power: a larger residual is more likely the room's
_NEAR_TIE = 1.2  # between two score tests, within which that decides; under one path they are the same test


class Family(Enum):
    """Terms that are tried together."""

    DRIFT = auto()
    COUPLING = auto()
    DEPARTURES = auto()
    DIFFUSE = auto()
    SHIFTERS = auto()


@dataclass(frozen=True, eq=False)
class Candidate:
    """Terms at zero, each with a first variance, and the `strength` of their best score test."""

    family: Family
    terms: dict[Kind, Term]
    strength: float


def strongest_candidate(posterior: Posterior, families: Iterable[Family], underfit: bool) -> Candidate | None:
    """A diffuse term too large to measure is offered only to an `underfit`, where it stops false paths."""
    fit, span = posterior.fit, path_span(posterior.fit)
    declared = fit.rows.floor if posterior.declared else None
    likelier = Family.DIFFUSE if fit.noise > _ROUGHEST_BOARD * fit.rows.power else Family.DEPARTURES
    found = []
    for family in sorted(families, key=lambda each: each.value):
        whole, lacking = _lacking(posterior.whole, family)
        if family is Family.DIFFUSE and not (underfit or whole.model.geometry.single_antennas):
            lacking = {
                kind: term for kind, term in lacking.items() if len(term.values) <= _RESOLVED * len(fit.rows)
            }
        tests = {
            kind: score_test(fit, span, whole.features(kind, term), declared)
            for kind, term in lacking.items()
            if _affordable(posterior.whole, {kind: term})
        }
        least = _ASKS_FOR_COUPLING if family is Family.COUPLING and posterior.whole.network is None else _ASKS
        passed = sorted((kind for kind in tests if tests[kind][0] > least), key=lambda kind: -tests[kind][0])
        terms = {
            kind: replace(lacking[kind], variance=lacking[kind].variance or tests[kind][1]) for kind in passed
        }
        if passed and family in (Family.DEPARTURES, Family.SHIFTERS):  # false paths can hide any of these
            terms |= {
                kind: replace(lacking[kind], variance=USUAL_DEPARTURE) for kind in tests if kind not in terms
            }
        if passed:
            strength = tests[passed[0]][0] * (_NEAR_TIE if family is likelier else 1)
            found.append(Candidate(family, _affordable(posterior.whole, terms), strength))
    return max(found, key=lambda each: each.strength, default=None)


def _lacking(whole: Whole, family: Family) -> tuple[Whole, dict[Kind, Term]]:
    """The terms of a family that a model lacks, and the model on which to find their features."""
    model = whole.model
    if family is Family.COUPLING and whole.network is None:
        start = next(coupling_starts(model, whole.rows.patterns), None)
        return (
            (whole, {}) if start is None else (whole.with_terms(start), {Kind.COUPLING: start[Kind.COUPLING]})
        )
    if family is Family.COUPLING:
        return whole, further_terms(whole.terms, model.geometry.surface.array)
    if family is Family.DRIFT:
        terms = drift_terms(whole.rows)
    elif family is Family.SHIFTERS:
        terms = shifter_terms(whole.rows)
    else:
        terms = departure_terms(model) if family is Family.DEPARTURES else diffuse_terms(model)
    return whole, {kind: term for kind, term in terms.items() if kind not in whole.terms}


def _affordable(whole: Whole, terms: dict[Kind, Term]) -> dict[Kind, Term]:
    """As many of the terms, in their order, as keep the evidence small enough to factorise."""
    values, taken = sum(len(term.values) for term in whole.terms.values()), {}
    for kind, term in terms.items():
        if min(len(whole.rows), (values + len(term.values)) / whole.rows.dimensions) <= _LARGEST:
            values, taken[kind] = values + len(term.values), term
    return taken
