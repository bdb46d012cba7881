"""Repeats of a pattern: whether they agree, which column tells them apart, and their mean."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import fold
from testbed.exchange.frames import Frames
from testbed.exchange.responses import PHASES, SIZES
from testbed.exchange.selection import is_stepped, several_conditions, shown, values_of
from testbed.files.data.fields import Field, Note, Sheet, listed
from testbed.files.data.names import names_a_gain, names_a_place, role_of

# Each is the variance among repeats, as a share of the variance among all rows.
_AGREE = 0.01  # so well that not even another position matters
_DISAGREE = 0.1  # as much as a fit may miss by and still be of use
_NOISE = 0.5  # of the complex responses, where the levels agree: the phases are noise

_EXPLAINED = 0.25  # what a column that separates the repeats leaves of their variance
_CROSSED = 0.6  # of the pairs of a repeated pattern and a value, which a setting has and a reading has not
_FEWEST_REPEATS = 3  # with fewer, a variance means nothing
_READINGS = ("real", "imag", *SIZES, *PHASES)
_COUNTERS = re.compile(
    r"(rep(eat|etition)?|trial|run|pass|round|cycle|loop|iter(ation)?|frame|packet|sample|sweep|shot|meas\w*|seq\w*)?"
    r"(s|id|idx|index|n[or]?|num(ber)?|count(er)?)?|[ijk]|\d+|.*(time|date|stamp).*|t|ts|sqn|kind"
)

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class _Split:
    """What a column does to the repeats: whether it `parts` them, and what variance it leaves among the rest.

    `left` is None where too few repeats remain to tell.
    """

    field: Field
    cells: NDArray[Any]
    parts: bool
    left: float | None
    crosses: bool


def check_repeats(
    sheet: Sheet, columns: Sequence[Field], rows: Indices, patterns: Indices, frames: Frames, warn: Note
) -> None:
    """Refuse rows of several conditions, as far as repeats show them. `rows` are the frames' in `columns`."""
    values = np.sqrt(frames.powers) if frames.responses is None else frames.responses
    share, repeats = _scatter(values, patterns)

    def splits(fields: Sequence[Field]) -> list[_Split]:
        found = [_split(each, values_of(each)[rows], values, patterns, repeats) for each in fields]
        return sorted(filter(None, found), key=lambda split: split.left or 0.0)

    def refuse(split: _Split) -> None:
        raise several_conditions(sheet, split.field, split.cells, "repeats of a pattern disagree")

    places = [each for each in columns if names_a_place(each.name)]
    for split in splits(places):
        if split.parts and share > _AGREE and (split.left or 0.0) < share / 2:
            refuse(split)
        if not split.parts:
            warn(
                f"{listed([split.field])} is {', '.join(shown(split.cells))}, and all rows were fitted as "
                "one channel. If it moved an antenna or the surface, keep one position with --where"
            )
    for split in splits([each for each in columns if names_a_gain(each.name)]):
        if not split.parts:
            warn(
                f"{listed([split.field])} is {', '.join(shown(split.cells))}, and the readings were taken as "
                "they are. If it changed their level, correct them for it, or keep one value with --where"
            )
    # A phase that wanders between passes is drift, which is fitted, and it leaves the levels alike.
    if repeats < _FEWEST_REPEATS or min(share, _scatter(np.abs(values), patterns)[0]) < _DISAGREE:
        return
    others = splits([each for each in columns if each not in places and role_of(each.name) not in _READINGS])
    others = [
        each for each in others if each.parts and each.crosses and (each.left or 0.0) < _EXPLAINED * share
    ]
    for split in others:
        # With one row for each count, noise and a bench that moved look alike.
        if split.left is not None or not _COUNTERS.fullmatch(fold(split.field.name)):
            refuse(split)
    apart = f". {listed([each.field for each in others])} tells them apart: to keep one value, use --where"
    warn(
        f"repeats of a pattern disagree by {share:.0%} of the variance of all rows, through noise or because "
        f"the bench changed{apart if others else ''}"
    )


def _split(
    field: Field, cells: NDArray[Any], values: NDArray[Any], patterns: Indices, repeats: int
) -> _Split | None:
    """None for a column that is constant, or that changes as only a reading does."""
    levels = np.unique(cells, return_inverse=True)[1]
    count = int(levels.max()) + 1
    if count == 1 or not (2 * count <= len(cells) or (cells.dtype.kind in "iuf" and is_stepped(cells))):
        return None
    left, remaining = _scatter(values, np.unique(patterns * count + levels, return_inverse=True)[1])
    parts = repeats - remaining >= _FEWEST_REPEATS
    return _Split(
        field, cells, parts, left if remaining >= _FEWEST_REPEATS else None, _crosses(patterns, levels)
    )


def phases_are_noise(frames: Frames, patterns: Indices) -> bool:
    """As where each frame has an oscillator's phase of its own."""
    if frames.responses is None:
        return False
    share, repeats = _scatter(frames.responses, patterns)
    return (
        repeats >= _FEWEST_REPEATS
        and share > _NOISE
        and _scatter(np.sqrt(frames.powers), patterns)[0] < share / 2
    )


def averaged(frames: Frames, patterns: Indices) -> Frames:
    """A row for each pattern, in the order of their numbers."""
    responses = None if frames.responses is None else _means(frames.responses, patterns)
    return Frames(responses, _means(frames.powers, patterns), frames.delays_s)


def _means(values: NDArray[Any], groups: Indices) -> NDArray[Any]:
    sums = np.zeros(groups.max() + 1, values.dtype)
    np.add.at(sums, groups, values)
    return np.asarray(sums / np.bincount(groups))


def _scatter(values: NDArray[Any], groups: Indices) -> tuple[float, int]:
    """The variance within groups over that of all values, and its degrees of freedom."""
    repeats, total = len(values) - int(groups.max()) - 1, float(np.var(values))
    within = float(np.sum(np.abs(values - _means(values, groups)[groups]) ** 2))
    return (within / repeats / total if repeats and total else 0.0), repeats


def _crosses(patterns: Indices, levels: Indices) -> bool:
    """A setting is tried with most patterns that are repeated. A second reading, such as an SNR, is not."""
    repeated, count = np.bincount(patterns)[patterns] > 1, int(levels.max()) + 1
    pairs = len(np.unique((patterns * count + levels)[repeated]))
    return pairs > _CROSSED * len(np.unique(patterns[repeated])) * count
