"""Single pairs of paths from which to grow a model."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex, Real
from estimators.refined.fit import Fit
from estimators.refined.geometry import CURVED, PLANE, RX, TX
from estimators.refined.model import Model
from estimators.refined.rows import Rows
from estimators.refined.scan import Scanner, Spectrum, find_peaks
from estimators.refined.uncertainty import channel_energy

_ARRIVAL_PEAKS = 4  # after which the rest of the grid is as likely as a lesser peak
_LAGS = (-5.0, -2.5, -1.2, 1.2, 2.5, 5.0)  # radians at the surface's edge; a mirror image leads instead
_TURNS = 6  # phases of the gain, so that one is within 30° of the truth
_FOCUSED = 3  # of those trials, that are worth a descent
_LEAST_SEEN = 0.1  # of the better part of a gain, below which the other part starts at zero


def likely_arrivals(scanner: Scanner, count: int) -> Real:
    """At most `count` RX directions: the peaks of their spectrum, then the grid from its highest down."""
    rows = scanner.rows
    end = rows.geometry.ends[RX]
    if rows.coherent:
        spectrum = scanner.arrivals()
    else:
        spectrum = scanner.envelopes(np.ones((1, len(rows))), np.abs(end.transform(rows.beams[RX])))[0]
    cells = find_peaks(spectrum, end.grid_shape, min(count, _ARRIVAL_PEAKS))[0]
    if end.axes and count > len(cells):
        rest = np.unravel_index(np.argsort(-spectrum)[: count - len(cells)], end.grid_shape)
        cells = np.vstack([cells, np.stack(rest, axis=1)])
    return end.directions(cells)


def first_pairs(scanner: Scanner, arrivals: Real, count: int, lag: float = 0.0) -> list[Model]:
    """The pairs that best match the rows, from one scan for each RX direction given.

    `lag` is the phase by which the wavefront is taken to trail a plane at the edge of the surface.
    Amplitudes are scanned in two ways. A strong echo is a reference wave, as in a hologram, and makes
    them linear in a path's field. With no echo they follow the envelope of that field.
    """
    rows = scanner.rows
    if rows.coherent:
        return [_matched(rows, pair) for pair in _peaks(scanner, arrivals, count, lag, rows.switched)]
    pairs = [_enveloping(rows, pair) for pair in _peaks(scanner, arrivals, count, lag, None)]
    if rows.has_static:
        echo = rows.static_alone
        if len(rows.beams[RX]) > 1 and len(arrivals) > 1:  # the envelope's arrivals are then the echo's
            end = rows.geometry.ends[RX]
            arrivals = end.directions(np.argwhere(np.ones(end.grid_shape))[:: end.density].astype(np.float64))
        peaks = _peaks(scanner, arrivals, count, lag, echo.matched(echo.residual))
        pairs += [_beside_echo(rows, pair) for pair in peaks]
    return sorted(pairs, key=lambda pair: Fit(rows, pair).cost)[:count]


def focused(fit: Fit) -> list[Model]:
    """The strongest pair alone, under those curvatures and phases that best match the rows."""
    model = fit.model
    if len(model.geometry.wavefronts) <= CURVED:
        return []
    i, j = model.pivot
    angles = (model.angles[TX][[i]], model.angles[RX][[j]])
    size = np.full((1, 1), np.sqrt(channel_energy(model)), np.complex128)
    pair = replace(model, angles=angles, gains=size).with_order(PLANE).with_order(CURVED)
    trials = []
    for lag, turn in itertools.product(_LAGS, np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)):
        bent = pair.angles[RX].copy()
        bent[0, pair.outer(RX).shape[1] :] += lag * pair.wavefront.bowl
        trials.append(Fit(fit.rows, pair.with_side(RX, bent, turn * size)))
    return [each.model for each in sorted(trials, key=lambda each: each.cost)[:_FOCUSED]]


def _peaks(scanner: Scanner, arrivals: Real, count: int, lag: float, signal: Complex | None) -> list[Model]:
    """Pairs of unit gain, by a matched filter for `signal`, or else by the envelope of the amplitudes."""
    geometry = scanner.rows.geometry
    order, dims = CURVED if lag else PLANE, len(geometry.surface.axes)
    wavefront = geometry.wavefronts[order]
    bend = lag / 2 * wavefront.bowl
    fields = np.exp(2 * bend @ wavefront.basis)[None]
    found = []
    for arrival in arrivals:
        steering = np.exp(arrival @ geometry.ends[RX].slopes)[None]
        if signal is None:
            spectrum = _envelope_scan(scanner, steering, fields)
        else:
            spectrum = scanner.scan(TX, steering, fields, signal)
        places, heights = scanner.places(TX, spectrum, count)
        found += [(float(height), arrival, place) for height, place in zip(heights, places, strict=True)]
    pairs = []
    for _, arrival, place in sorted(found, key=lambda each: -each[0])[:count]:
        departure, difference = np.split(place, [len(place) - dims])
        angles = (
            np.concatenate([departure, bend])[None],
            np.concatenate([arrival, difference, bend[dims:]])[None],
        )
        pairs.append(Model(geometry, angles, np.ones((1, 1), np.complex128), order))
    return pairs


def _envelope_scan(scanner: Scanner, steering: Complex, fields: Complex) -> Spectrum:
    rows, geometry = scanner.rows, scanner.rows.geometry
    ends = geometry.ends[TX].transform(rows.beams[TX]) * (steering @ rows.beams[RX])
    return scanner.envelopes(
        ends, np.abs(geometry.surface.transform(rows.patterns * fields.T))[:, rows.pattern]
    )


def _matched(rows: Rows, pair: Model) -> Model:
    atom = rows.without_static(pair.linearise(rows)[0])
    return pair.scaled(np.vdot(atom, rows.switched) / (np.vdot(atom, atom).real + 1e-200))


def _enveloping(rows: Rows, pair: Model) -> Model:
    envelope = np.abs(pair.linearise(rows)[0])
    return pair.scaled(envelope @ rows.values.real / (envelope @ envelope + 1e-200))


def _beside_echo(rows: Rows, pair: Model) -> Model:
    echo, field = rows.static_alone, pair.linearise(rows)[0]
    atoms = echo.seen(np.array([field, 1j * field])).real
    gain = np.linalg.lstsq(atoms.T, echo.residual.real, rcond=_LEAST_SEEN)[0] @ np.array([1, 1j])
    return pair.scaled(gain).with_static(echo.static_after(gain * field))
