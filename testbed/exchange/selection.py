"""The columns that say under which conditions a row was measured, and the choice of rows by them."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, quoted
from testbed.files import parse_quantity
from testbed.files.data.fields import Field, Note, Sheet, Variable, listed, shape_of
from testbed.files.data.large import LargeArray, Numbers, pieces
from testbed.files.data.names import names_a_place, role_of
from testbed.files.quantities import plain

ALL = "all"  # as a column's value: merge its rows, whatever it says

_LONGEST_NUMBER = 24  # characters: a longer cell of digits is a name, which a float would round
_COARSE_STEP = 2.5  # degrees between a turntable's stops, and more than any instrument rounds to
_FEWEST_GAPS = 8  # between phases in whole degrees, which then share a coarse step once in 5,000 tables
_SHOWN = 8

Where = Mapping[str, str | float]


def values_of(field: Field) -> NDArray[Any]:
    """A column's numbers if it holds nothing else, or else its words."""
    if field.texts is None:
        return np.asarray(field.numbers)
    if max(map(len, field.texts)) <= _LONGEST_NUMBER:
        with suppress(InputError):
            return np.asarray(field.numbers)
    return np.array(field.texts, object)


def shown(values: NDArray[Any]) -> list[str]:
    """The first few different values, as they would be typed."""
    different = list(dict.fromkeys(values.tolist()))
    texts = [each if isinstance(each, str) else f"{each:.10g}" for each in different[:_SHOWN]]
    return texts + ["..."] * (len(different) > _SHOWN)


def is_stepped(values: NDArray[Any]) -> bool:
    """Whether they move as a counter or a positioner does, and not as a reading."""
    values = values.astype(np.float64)
    if len(values) < 4 or not np.isfinite(values).all():
        return False
    levels, steps = np.unique(values), np.round(np.diff(values), 6)
    if np.ptp(steps) == 0:
        return True
    regular = 2 * np.unique(np.abs(steps), return_counts=True)[1].max() > len(steps)
    return 2 * len(levels) <= len(values) and bool(regular or np.diff(levels).min() >= _COARSE_STEP)


def is_on_a_grid(degrees: NDArray[Any]) -> bool:
    """Whether they are a few degrees apart or a multiple of that, in any order, as a codebook's beams are."""
    tenths = 10 * np.diff(np.unique(degrees))
    if len(tenths) < _FEWEST_GAPS or not np.allclose(tenths, np.rint(tenths), atol=1e-3):
        return False
    return bool(np.gcd.reduce(np.rint(tenths).astype(np.int64)) >= 10 * _COARSE_STEP)


def select(
    sheet: Sheet, responses: Numbers, count: int, where: Where, note: Note
) -> tuple[Sheet, Numbers, NDArray[np.bool_]]:
    """Which of the `count` rows are kept. A variable along another axis of the responses cuts that axis."""
    kept = np.ones(count, np.bool_)
    sheet = _with_subcarriers(sheet, responses, count, where)
    merged = [sheet.named(name).name for name, value in where.items() if value == ALL]
    for name, value in where.items():
        if value == ALL:
            continue
        field = sheet.named(name)
        if len(shape := shape_of(field)) != 1 or shape[0] not in (count, *responses.shape):
            raise field.error(
                f"--where needs a value for each of the {count:,} rows, and its shape is {shape}"
            )
        matches = _matches(field, value)
        if shape[0] == count:
            kept &= matches
        else:
            sheet, responses = _cut_axis(sheet, responses, matches)
    if not kept.any():
        raise InputError(f"{sheet.source}: no row meets all of --where")
    if not kept.all():
        note(f"kept {kept.sum():,} of the {count:,} rows")
    for field in sheet.fields:
        if _is_axis(field, responses, count) and names_a_place(field.name) and field.name not in merged:
            raise several_conditions(sheet, field, values_of(field), "the responses are of several positions")
    return sheet, responses, kept


def several_conditions(sheet: Sheet, field: Field, values: NDArray[Any], cause: str) -> InputError:
    return InputError(
        f"{sheet.source}: {cause}: {listed([field])} is {', '.join(shown(values))}. One channel cannot fit "
        f"them all, so keep one, as in --where {_condition(field, shown(values)[0])}; "
        f"or merge them with --where {_condition(field, ALL)}"
    )


def _condition(field: Field, value: str) -> str:
    text = f"{field.name}={value}"
    return f'"{text}"' if set(text) & set(" ()[];|&") else text


def _is_axis(field: Field, responses: Numbers, count: int) -> bool:
    shape = shape_of(field)
    return len(shape) == 1 and shape[0] != count and shape[0] in responses.shape and responses.ndim > 1


def _with_subcarriers(sheet: Sheet, responses: Numbers, count: int, where: Where) -> Sheet:
    """Subcarriers that the file does not number are counted from 1."""
    asked = [name for name in where if name.casefold() == "subcarrier"]
    if not asked or responses.ndim != 2 or any(role_of(each.name) == "subcarrier" for each in sheet.fields):
        return sheet
    numbers = np.arange(1, responses.size // count + 1)
    return replace(sheet, fields=[*sheet.fields, Variable(sheet.source, asked[0], numbers)])


def _matches(field: Field, value: str | float) -> NDArray[np.bool_]:
    values, text = values_of(field), plain(str(value))
    matches = np.zeros(len(values), np.bool_)
    if field.texts is not None:
        matches = np.array([plain(cell).casefold() == text.casefold() for cell in field.texts])
    for unit in ("", "deg", "Hz", "m", "dBm") * (values.dtype.kind != "O"):
        with suppress(InputError):
            # As close as the file's own precision, and no closer value will do.
            tolerance = 1e-6 if values.dtype == np.float32 else 1e-12
            matches |= np.isclose(values, parse_quantity(text, unit), rtol=tolerance, atol=1e-12)
    if not matches.any():
        raise field.error(f"it is never {quoted(text)}; its values are {', '.join(shown(values))}")
    return matches


def _cut_axis(sheet: Sheet, responses: Numbers, matches: NDArray[np.bool_]) -> tuple[Sheet, Numbers]:
    axis = responses.shape.index(len(matches))
    if isinstance(responses, LargeArray):
        frames = responses if axis else responses.transpose()
        responses = np.concatenate([frames[rows][:, matches] for rows in pieces(frames)])
    else:
        responses = responses.compress(matches, axis)
    fields = [
        replace(each, numbers=np.asarray(each.numbers)[matches].squeeze())
        if isinstance(each, Variable) and shape_of(each) == matches.shape
        else each
        for each in sheet.fields
    ]
    return replace(sheet, fields=fields), responses.squeeze()
