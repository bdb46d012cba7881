"""One response for each row, from all the points of its sweep, read in pieces."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from estimators.delays import whole_trace
from testbed.events import Advanced, Observer, Step
from testbed.exchange.frequencies import Band, Cut
from testbed.files.data.fields import Field, Note
from testbed.files.data.large import pieces

_ALIKE = 0.5  # the correlation of neighbouring columns of powers, under which they are not of one channel


@dataclass(frozen=True, eq=False)
class Frames:
    """`responses` is None where the file has no phase. `delays_s` are those of the switched signal."""

    responses: Complex | None
    powers: Real
    delays_s: tuple[float, ...] = ()

    def __getitem__(self, rows: NDArray[Any]) -> Frames:
        return Frames(
            None if self.responses is None else self.responses[rows], self.powers[rows], self.delays_s
        )


def read_frames(
    cut: Cut, patterns: NDArray[np.intp], field: Field, merged: bool, note: Note, observer: Observer
) -> Frames:
    """For the rows of `cut` whose number in `patterns` is not negative.

    Columns of powers that the user has `merged` are averaged without a check.
    """
    band, kept = cut.band, patterns >= 0
    coherent = cut.responses.dtype.kind == "c"
    if band is None or len(band.offsets) == 1:
        return Frames(cut.responses[kept] if coherent else None, _powers(cut.responses[kept]))
    parts = pieces(band.sweeps)
    if len(parts) > 1:
        observer(Step("reading", len(parts)))
    richest = max(parts, key=lambda rows: len(np.unique(patterns[rows][kept[rows]])))
    some = band.sweeps[richest][kept[richest]]
    centre = int(np.abs(band.offsets).argmin())
    # Guard bands and the null at DC are zero or NaN.
    live = np.asarray((np.isfinite(some) & (some != 0)).any(axis=0))
    live[centre] = True
    weights, delays_s = _focus(some[:, live], band, live, note) if coherent else (None, ())
    # Away from the carrier, the static path adds to the switched one at another phase.
    averaged = not band.in_hertz
    if not coherent:
        if averaged and not merged:
            _check_alike(some[:, live], field)
        note(
            f"took the mean of the {live.sum()} powers of each row"
            if averaged
            else "took the powers at the carrier"
        )

    responses, powers = [], []
    for rows in parts:
        sweeps = band.sweeps[rows][kept[rows]]
        at_carrier, sweeps = sweeps[:, centre].copy(), sweeps[:, live]
        level = _powers(sweeps).mean(axis=1) if averaged else _powers(at_carrier)
        powers.append(np.where(np.isfinite(level), level, _powers(at_carrier)))
        if weights is not None:
            with np.errstate(all="ignore"):
                focused = sweeps @ weights
            responses.append(np.where(np.isfinite(focused), focused, at_carrier))
        if len(parts) > 1:
            observer(Advanced())
    return Frames(np.concatenate(responses) if coherent else None, np.concatenate(powers), delays_s)


def _focus(
    sweeps: Complex, band: Band, live: NDArray[np.bool_], note: Note
) -> tuple[Complex, tuple[float, ...]]:
    usable = (np.abs(sweeps) < 1e100).all(axis=1)
    focus = whole_trace(sweeps[usable], band.offsets[live])
    what, count = "points" if band.in_hertz else "subcarriers", len(focus.weights)
    middle = "the carrier" if band.in_hertz else "the middle one"
    if np.count_nonzero(focus.weights) == 1:
        cause = "they are too few or too noisy to show the delays"
        other = "" if band.in_hertz else ". For another, or if they are antennas: --where subcarrier=N"
        note(f"took only {middle}, of the {count} {what}: {cause}{other}")
    else:
        gain_db = -20 * np.log10(np.linalg.norm(focus.weights))
        more = "" if band.in_hertz else ". For the delays: --subcarrier-spacing"
        note(f"took all {count} {what} for the response at {middle}, with {gain_db:.0f} dB less noise{more}")
    return focus.weights, focus.delays_s if band.in_hertz else ()


def _powers(values: NDArray[Any]) -> Real:
    with np.errstate(all="ignore"):
        return np.asarray(values.real**2 + values.imag**2 if values.dtype.kind == "c" else values, np.float64)


def _check_alike(powers: Real, field: Field) -> None:
    with np.errstate(all="ignore"):
        changes = np.sqrt(powers) - np.sqrt(powers).mean(axis=0)
        unlike = np.sum(changes[:, 1:] * changes[:, :-1]) < _ALIKE * np.sum(changes[:, 1:] ** 2)
    if unlike:
        raise field.error(
            "its columns differ too much to be subcarriers or repeats of one channel. Choose one, as in "
            "--where subcarrier=1; or average them with --where subcarrier=all"
        )
