"""The moves of the local search: ways out of a wrong minimum that adding paths cannot mend."""

from __future__ import annotations

from collections.abc import Iterator

from estimators.refined.fit import Fit, path_penalty
from estimators.refined.geometry import SIDES
from estimators.refined.growth import SHORTLIST, Growth
from estimators.refined.mirror import mirrored_paths
from estimators.refined.starts import focused
from estimators.refined.suspects import Standing, barely_seen, is_clustered, standings

_WEAKEST = 2  # paths that a move tries to do without
_RESEEDED = 6  # paths that are placed afresh, the weakest first, while the residual holds more
_DOUBTFUL, _NEEDLESS = 2.0, 0.5  # a path's Wald statistic, in penalties of a path
_OVERGROWTH = 3  # paths too many on each side, before trimming
_STRONG_PATH = 0.1  # log-likelihood for each degree of freedom: a missing path that shows a wrong minimum
_COARSE = 0.02  # likewise, what the descent after a removal may leave, since an addition follows


def neighbours(growth: Growth, fit: Fit, bar: float) -> Iterator[Fit]:
    """Other minima near a fit, the cheapest first. Descents give up where they cannot get below `bar`."""
    yield from _without_weak_paths(growth, fit, bar)
    yield from _flattened(growth, fit, bar)
    yield from (growth.settle(fit.rows, model, bar) for model in mirrored_paths(fit))
    yield from _refocused(growth, fit)
    yield from _exchanged(growth, fit, bar)
    yield from _overgrown(growth, fit)
    if growth.missing_paths(fit) or (fit.underfits and not fit.explained):
        yield from _reseeded(growth, fit, standings(fit)[:_RESEEDED], bar)
    else:
        # Noise cannot show whether a path that the probes barely saw is in its place or in a sidelobe.
        yield from _reseeded(growth, fit, barely_seen(fit)[:_WEAKEST], bar)


def _without_weak_paths(growth: Growth, fit: Fit, bar: float) -> Iterator[Fit]:
    for each in standings(fit)[:_WEAKEST]:
        if each.evidence < _DOUBTFUL * path_penalty(fit.rows.geometry, each.side):
            yield growth.settle(fit.rows, fit.model.without_path(each.side, each.path), bar)


def _flattened(growth: Growth, fit: Fit, bar: float) -> Iterator[Fit]:
    """Fewer near-field terms, and then a path in their place. Curvature can make diffuse power a path."""
    for order in range(fit.model.order):
        flat = growth.settle(fit.rows, fit.model.with_order(order))
        yield flat
        for side in SIDES:
            if growth.has_room(flat, side):
                yield growth.settle(fit.rows, growth.proposals(flat, side)[0].model(), bar)


def _refocused(growth: Growth, fit: Fit) -> Iterator[Fit]:
    """One curved path in place of a cluster.

    Growth can build a wavefront from plane waves: from powers, which leave the sign of its curvature open
    until it is nearly right, and between single antennas, where only the surface tells paths apart.
    """
    prone = not fit.rows.coherent or (fit.rows.geometry.single_antennas and not growth.counts)
    if prone and growth.may_bend and is_clustered(fit.model):
        for model in focused(fit):
            yield growth.extend(growth.settle(fit.rows, model))


def _exchanged(growth: Growth, fit: Fit, bar: float) -> Iterator[Fit]:
    """One path too many, then the least needed one out."""
    for proposal in growth.missing_paths(fit):
        larger = growth.settle(fit.rows, proposal.model())
        for path in [each.path for each in standings(larger) if each.side == proposal.side][:_WEAKEST]:
            yield growth.settle(fit.rows, larger.model.without_path(proposal.side, path), bar)


def _overgrown(growth: Growth, fit: Fit) -> Iterator[Fit]:
    """Several paths past the counts that were given, then back."""
    strong = _STRONG_PATH * fit.rows.freedom
    if growth.counts and any(fit.underfits or each.profit > strong for each in growth.missing_paths(fit)):
        yield growth.extend(trimmed(growth, growth.extend(fit, spare=_OVERGROWTH)))


def _reseeded(growth: Growth, fit: Fit, suspects: list[Standing], bar: float) -> Iterator[Fit]:
    """One path out, then the best places for it afresh."""
    rows = fit.rows
    for suspect in suspects:
        smaller = fit.model.without_path(suspect.side, suspect.path)
        rest = growth.settle(rows, smaller, tolerance=_COARSE * rows.freedom)
        for side in SIDES:
            if growth.has_room(rest, side):
                proposals = growth.proposals(rest, side)[:SHORTLIST]
                yield from (growth.settle(rows, proposal.model(), bar) for proposal in proposals)
                if side != suspect.side and fit.underfits:
                    yield growth.extend(growth.settle(rows, proposals[0].model()))


def trimmed(growth: Growth, fit: Fit) -> Fit:
    """The fit without the paths that it does not need, or has no room for."""
    while True:
        for each in standings(fit):
            crowded = growth.counts and fit.model.counts[each.side] > growth.counts[each.side]
            if crowded or each.evidence < _NEEDLESS * path_penalty(fit.rows.geometry, each.side):
                fit = growth.settle(fit.rows, fit.model.without_path(each.side, each.path))
                break
        else:
            return fit
