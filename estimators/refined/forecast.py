"""The error that the whole model will make on fresh probes, and the power that each of its terms holds.

Errors of the paths and of the terms largely cancel, so they cannot be added up one by one. A few draws
from their joint posterior are tried on random probes instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complex
from estimators.checks import fresh_probes
from estimators.estimate import TermName
from estimators.refined.posterior import Posterior
from estimators.refined.rows import Rows, rows_of
from estimators.refined.terms import FAMILIES, OF_THE_BENCH, SHIFTERS, Kind
from estimators.refined.whole import Whole
from estimators.system import System

_DRAWS = 12  # each has at least four real errors, so their mean is good to about 1 dB
_PAIRS = 64  # of patterns under the same beams, whose difference has no static part


@dataclass(frozen=True, eq=False)
class Forecast:
    """All as shares of the switched power.

    `visible` is the part of `nmse` that fresh probes could show: powers are blind to much of the rest.
    `errors` is each term's own uncertainty, and `path_error` that of the paths.
    """

    nmse: float
    visible: float
    shares: dict[TermName, float]
    errors: dict[Kind, float]
    path_error: float


def forecast(system: System, posterior: Posterior) -> Forecast:
    rng, fit = np.random.default_rng(0), posterior.fit
    fresh = replace(posterior.whole.without(*OF_THE_BENCH), rows=_fresh_rows(system, rng), guess=None)
    paths, slopes = fresh.model.linearise(fresh.absorbed)
    slopes, field = slopes[fresh.model.layout.free], paths + fresh.absorbed.background
    features = {kind: fresh.features(kind, term) for kind, term in fresh.terms.items()}

    powers, vectors = np.linalg.eigh(fit.inverse * posterior.noise / 2)
    steps = (rng.standard_normal((_DRAWS, len(powers))) * np.sqrt(np.maximum(powers, 0))) @ vectors.T
    draws = [_term_errors(posterior, (step @ fit.jacobian).view(np.complex128), rng) for step in steps]
    by_term = {kind: np.array([each.field(draw[kind]) for draw in draws]) for kind, each in features.items()}
    errors = sum(by_term.values(), steps @ slopes)

    held = _held_powers(fresh, field, by_term)
    total = _power(field) + _power(errors) + 1e-200
    if Kind.DRIFT in posterior.whole.terms:
        held["drift"] = total * float(np.var(np.exp(posterior.whole.terms[Kind.DRIFT].expanded)))
    if shifters := [kind for kind in SHIFTERS if kind in posterior.variances]:
        held["shifter errors"] = sum(_shifter_power(posterior, fresh, kind, rng) for kind in shifters)
    visible = errors
    if not system.coherent:
        turn = _switched(field)
        errors = errors - 1j * np.outer(
            (_switched(errors) @ turn.conj()).imag / np.vdot(turn, turn).real, field
        )
        echo = np.asarray(fit.model.static) @ replace(fresh.absorbed, has_static=system.static_path).echoes
        visible = np.sqrt(2) * (errors * np.exp(-1j * np.angle(field + echo))).real
    return Forecast(
        nmse=_power(errors) / total,
        visible=_power(visible) / total,
        shares={name: power / sum(held.values()) for name, power in held.items()},
        errors={kind: _power(each) / total for kind, each in by_term.items()},
        path_error=_power(steps @ slopes) / total,
    )


def _fresh_rows(system: System, rng: np.random.Generator) -> Rows:
    first = fresh_probes(system, _PAIRS, rng)
    patterns = system.random_reflections(_PAIRS, rng)
    second = [replace(probe, reflection=pattern) for probe, pattern in zip(first, patterns, strict=True)]
    return rows_of(replace(system, static_path=False, coherent=True), first + second)


def _switched(fields: Complex) -> Complex:
    first, second = np.split(fields, 2, axis=-1)
    return first - second


def _power(fields: Complex) -> float:
    return float(np.mean(np.abs(_switched(fields)) ** 2))


def _normal(size: int, variance: float, rng: np.random.Generator) -> Complex:
    return np.asarray(np.sqrt(variance / 2) * rng.standard_normal(2 * size).view(np.complex128))


def _shifter_power(posterior: Posterior, fresh: Whole, kind: Kind, rng: np.random.Generator) -> float:
    """What such errors add to fresh probes. The channel does not hold them, so all of it counts."""
    features, variance = fresh.features(kind, posterior.whole.terms[kind]), posterior.variances[kind]
    return _power(np.array([features.field(_normal(features.size, variance, rng)) for _ in range(_DRAWS)]))


def _term_errors(posterior: Posterior, of_paths: Complex, rng: np.random.Generator) -> dict[Kind, Complex]:
    """A draw from the prior, less what the rows would make of it and of the paths' error."""
    drawn = {
        kind: _normal(each.size, posterior.variances[kind], rng) for kind, each in posterior.features.items()
    }
    if Kind.INCIDENCE in drawn:  # which has phase alone
        drawn[Kind.INCIDENCE] = drawn[Kind.INCIDENCE].real.astype(np.complex128)
    fields = (each.field(drawn[kind]) for kind, each in posterior.features.items())
    heard = posterior.seen(sum(fields, _normal(len(of_paths), posterior.noise, rng))) + of_paths
    return {kind: drawn[kind] - found for kind, found in posterior.values_for(heard).items()}


def _held_powers(fresh: Whole, field: Complex, errors: dict[Kind, Complex]) -> dict[TermName, float]:
    """What each family adds to the fitted field, and for departures also what the probes have not seen."""
    held: dict[TermName, float] = {"paths": _power(fresh.model.linearise(fresh.rows)[0])}
    for name, kinds in FAMILIES.items():
        if taken := [kind for kind in kinds if kind in fresh.terms]:
            rest = fresh.without(*taken).absorbed
            held[name] = _power(field - fresh.model.linearise(rest)[0] - rest.background)
            held[name] += 0.0 if name == "coupling" else sum(_power(errors[kind]) for kind in taken)
    return held
