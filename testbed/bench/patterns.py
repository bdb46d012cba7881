"""Find each row's pattern, and turn it into the reflection coefficient of every element."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.irs import layout
from estimators.arrays import Complex
from testbed.bench.pattern_texts import check_short_hex, of_whole_lines, parse_pattern
from testbed.bench.surface import Surface
from testbed.errors import InputError
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, akin, has_few_values, listed, shape_of
from testbed.files.data.names import role_of

MAX_ROWS = 100_000
MAX_STATES_IN_ALL = 2**25


def find_patterns(sheet: Sheet, surface: Surface, choices: Choices, besides: Field | None = None) -> Field:
    """The one field whose entries are as long as a pattern. Names only settle a tie."""
    if "patterns" in choices.names:
        return sheet.named(choices.names["patterns"])
    fields = [each for each in sheet.fields if each is not besides]
    named = [each for each in fields if role_of(each.name) == "patterns"]
    # A sweep may have as many points as the surface has elements.
    swept = shape_of(besides) if besides else None
    others = [each for each in fields if each not in named]
    unnamed = [each for each in others if each.texts or shape_of(each) != swept or has_few_values(each)]
    for candidates in (named, unnamed):
        fitting = akin(
            [each for each in candidates if holds_patterns(each, surface)], [besides.name] if besides else []
        )
        if len(fitting) > 1:
            raise InputError(
                f"{sheet.source}: {listed(fitting)} could each hold the patterns; choose with --patterns"
            )
        if fitting:
            return fitting[0]
    # Reading it will say what is wrong with it.
    if likely := named or [each for each in unnamed if has_few_values(each)]:
        return max(likely, key=lambda each: len(each.texts[0]) if each.texts else math.prod(shape_of(each)))
    raise sheet.lacks(f"patterns of {surface.size} elements", "name them with --patterns")


def read_patterns(
    field: Field, surface: Surface, choices: Choices, note: Note, count: int, rows: NDArray[np.intp]
) -> Complex:
    """These `rows` of the `count` that the field must have, `(rows, N)`, in the order of `Array.planar`."""
    values = read_states(field, surface, choices, note, count, rows)
    if values.dtype.kind != "c":
        return np.asarray(surface.states[values])
    note(f"took the complex values of {listed([field])} as reflection coefficients")
    return values


def read_states(
    field: Field,
    surface: Surface,
    choices: Choices,
    note: Note,
    count: int,
    rows: NDArray[np.intp],
    typed: bool = False,
) -> NDArray[Any]:
    """As `read_patterns`, but state indices, unless the field holds complex coefficients.

    Patterns that were `typed` for this program count their states from 0 wherever they can.
    """
    if len(rows) > (most := min(MAX_ROWS, MAX_STATES_IN_ALL // surface.size)):
        raise field.error(f"{len(rows):,} patterns, and the limit for this surface is {most:,}")
    if field.texts is None:
        values = _from_array(field, surface, count, choices.transposed, note)[rows]
    else:
        values, is_hex = _from_texts(field, _counted(field, field.texts, count), rows, surface, note)
        if is_hex:
            return values
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise field.error("the pattern holds NaN or infinity", rows[finite.argmin()])
    if values.dtype.kind == "c" and values.imag.any():
        if np.abs(values).max() > 1e6:
            raise field.error("it is complex, but too large to hold reflection coefficients")
        return values.astype(np.complex128)
    values, first = values.real.astype(np.float64), choices.first_state
    if typed and first is None and np.isin(values, np.arange(len(surface.states))).all():
        first = 0
    return _state_indices(field, values, rows, surface, first, note)


def pattern_counts(field: Field, surface: Surface, transposed: bool = False) -> list[int]:
    """How many patterns the field can hold, the likelier count first."""
    if field.texts is not None:
        return [len(field.texts)]
    shape = shape_of(field)
    return [shape[axis] for axis in _row_axes(shape, surface)][:: -1 if transposed else 1]


def first_occurrences(field: Field, surface: Surface, count: int, transposed: bool) -> NDArray[np.intp]:
    """For each of the `count` patterns that the field must have, the first row that is written alike."""
    if field.texts is None:
        entries: Iterable[object] = map(
            np.ndarray.tobytes, _from_array(field, surface, count, transposed, lambda _: None)
        )
    else:
        entries = _counted(field, field.texts, count)
    first: dict[object, int] = {}
    return np.array([first.setdefault(entry, row) for row, entry in enumerate(entries)], np.intp)


def _counted(field: Field, texts: Sequence[str], count: int) -> Sequence[str]:
    if len(texts) != count:
        raise field.error(f"{len(texts)} patterns for {count} responses")
    return texts


def holds_patterns(field: Field, surface: Surface) -> bool:
    if field.texts is None:
        return bool(_row_axes(shape_of(field), surface))
    for text in field.texts[:: 1 + len(field.texts) // 3]:
        try:
            parse_pattern(text, surface)
        except InputError:
            continue
        return True
    return False


def _from_texts(
    field: Field, texts: Sequence[str], rows: NDArray[np.intp], surface: Surface, note: Note
) -> tuple[NDArray[Any], bool]:
    parsed: dict[str, tuple[NDArray[Any], bool]] = {}
    for row in rows:
        try:
            if texts[row] not in parsed:
                parsed[texts[row]] = parse_pattern(texts[row], surface)
        except InputError as error:
            raise field.error(str(error), row) from None
        if parsed[texts[row]][1] != parsed[texts[rows[0]]][1]:
            raise field.error("hex strings and lists of states are mixed; keep to one", row)
    is_hex = parsed[texts[rows[0]]][1]
    _note_order(surface, note, is_hex)
    if is_hex:
        check_short_hex(field, texts, surface, note)
    return np.array([parsed[texts[row]][0] for row in rows]), is_hex


def _row_axes(shape: tuple[int, ...], surface: Surface) -> list[int]:
    """The axes, of the first and the last, that leave one pattern's shape."""
    forms = [(length,) for length in surface.wirings()] + [surface.shape, surface.shape[::-1]]
    return [axis for axis, rest in ((0, shape[1:]), (-1, shape[:-1])) if rest in forms]


def _from_array(field: Field, surface: Surface, count: int, transposed: bool, note: Note) -> NDArray[Any]:
    array = np.asarray(field.numbers)
    axes = [axis for axis in _row_axes(array.shape, surface) if array.shape[axis] == count]
    if not _row_axes(array.shape, surface):
        raise field.error(
            f"its shape is {array.shape}, which is not that of patterns of "
            f"{surface.shape[0]}×{surface.shape[1]} elements{of_whole_lines(array.shape, surface)}"
        )
    if not axes:
        raise field.error(
            f"its shape is {array.shape}, which is not {count} patterns, one for each response, of "
            f"{surface.shape[0]}×{surface.shape[1]} elements"
        )
    if len(axes) > 1 and not transposed and not np.array_equal(array, array.T):
        note(f"took the first axis of {listed([field])} to count the patterns. For the last: --transposed")
    array = np.moveaxis(array, axes[-1] if transposed else axes[0], 0)
    if array.ndim == 2:
        _note_order(surface, note)
        return array[:, surface.wirings()[array.shape[1]]]
    by_columns = array.shape[1:] == surface.shape
    if surface.shape[0] == surface.shape[1]:
        by_columns = surface.listed == "columns"
    lies = "down" if by_columns else "across"
    other = ". Otherwise: --order" * (surface.shape[0] == surface.shape[1])
    note(
        f"took the element order from each pattern's matrix, whose rows run {lies} the surface, "
        f"from the {_corner(surface)}{other}"
    )
    entries = layout.wiring(
        surface.shape, order="columns" if by_columns else "rows", mirror=surface.bench.irs.mirror
    )
    return array.reshape(count, -1)[:, entries]


def _note_order(surface: Surface, note: Note, is_hex: bool = False) -> None:
    irs = surface.bench.irs
    order = irs.order if is_hex else surface.listed
    way = {"serpentine": "by rows that turn back at each end", "rows": "by rows", "columns": "by columns"}
    how = f"{way[order]}, from the {_corner(surface)}" if isinstance(order, str) else "that of irs.order"
    details = ", board after board" * (irs.tiles != (1, 1)) + ", with the highest bit first" * is_hex
    note(f"took the element order to be {how}{details}. Otherwise: --order or --mirror")


def _corner(surface: Surface) -> str:
    corners = {"none": "top left", "horizontal": "top right", "vertical": "bottom left"}
    return corners.get(surface.bench.irs.mirror, "bottom right")


def _state_indices(
    field: Field,
    values: NDArray[Any],
    rows: NDArray[np.intp],
    surface: Surface,
    first: int | None,
    note: Note,
) -> NDArray[np.intp]:
    """From indices that start at 0 or 1, from signs, or from nominal phases."""
    count, used = len(surface.states), np.unique(values)
    if first is None:
        if (phases := _as_phases(used, surface.states)) is not None:
            note(f"took the values of {listed([field])} as {phases[0]}, each for the state nearest in phase")
            return phases[1][np.searchsorted(used, values)]
        first = int(used[0] >= 1)
        if used[0] >= 1 and used[-1] < count:
            raise field.error(
                f"it has neither state 0 nor state {count}; say where they start, with --first-state 0 or 1"
            )
        if first:
            note(f"took the states to be counted from 1, since {listed([field])} has no 0")
    wrong = ~np.isin(values, np.arange(count) + first)
    if wrong.any():
        raise field.error(
            f"{values[wrong][0]:g} is not one of the surface's states, {first} to {first + count - 1}; "
            "check --states",
            rows[wrong.any(axis=1).argmax()],
        )
    return np.asarray(values - first, np.intp)


def _as_phases(used: NDArray[Any], states: Complex) -> tuple[str, NDArray[np.intp]] | None:
    """Values that cannot be indices, and are the even steps of phase that the states stand for."""
    on = np.flatnonzero(states)
    if used.tolist() in ([-1, 1], [-1]) and len(states) == 2:
        return "signs", np.array([1, 0])
    if (used == np.round(used)).all() and np.abs(used).max() <= len(states):
        return None
    for unit, turn in (("degrees", 360.0), ("radians", 2 * np.pi)):
        steps = used / turn * len(on)
        if np.abs(steps - np.round(steps)).max() < 0.01 and np.abs(used).max() <= 1.01 * turn:
            turns = states[on] / states[on[0]] * np.exp(-2j * np.pi * used[:, None] / turn)
            return unit, on[np.abs(np.angle(turns)).argmin(axis=1)]
    return None
