"""Find each row's pattern, and turn it into the reflection coefficient of every element."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.irs import layout
from estimators.arrays import Complex
from testbed.bench.surface import Surface
from testbed.errors import InputError, quoted
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, listed
from testbed.files.data.names import role_of
from testbed.files.quantities import parse_number, plain

MAX_ROWS = 100_000
MAX_STATES_IN_ALL = 2**25

_PREFIX = re.compile(r"(?<![0-9a-z])[!#]?0x|[!#]0x")
_SEPARATORS = re.compile(r"[\s,;|:_/\[\](){}'\"]+|(?<=\d)-(?=\d)")
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d+|\d[.,]\d+e\d+")
_SPREADSHEET = "a spreadsheet has turned the pattern into a number. Save the column as text, or with 0x"


def find_patterns(sheet: Sheet, surface: Surface, choices: Choices, besides: Field | None = None) -> Field:
    """The one field whose entries are as long as a pattern. Names only settle a tie."""
    if "patterns" in choices.names:
        return sheet.named(choices.names["patterns"])
    fields = [each for each in sheet.fields if each is not besides]
    named = [each for each in fields if role_of(each.name) == "patterns"]
    # A sweep may have as many points as the surface has elements.
    swept = besides.numbers.shape if besides else None
    unnamed = [each for each in fields if each not in named and (each.texts or each.numbers.shape != swept)]
    for candidates in (named, unnamed):
        fitting = [each for each in candidates if _fits(each, surface)]
        if len(fitting) > 1:
            raise InputError(
                f"{sheet.source}: {listed(fitting)} could each hold the patterns; choose with --patterns"
            )
        if fitting:
            return fitting[0]
    # Reading it will say what is wrong with it.
    if likely := named or [each for each in unnamed if each.texts is None and each.numbers.ndim > 1]:
        return max(likely, key=lambda each: len(each.texts[0]) if each.texts else each.numbers.size)
    raise sheet.lacks(f"patterns of {surface.size} elements", "name them with --patterns")


def read_patterns(
    field: Field, surface: Surface, choices: Choices, note: Note, count: int, rows: NDArray[np.intp]
) -> Complex:
    """These `rows` of the `count` that the field must have, `(rows, N)`, in the order of `Array.planar`."""
    if len(rows) > (most := min(MAX_ROWS, MAX_STATES_IN_ALL // surface.size)):
        raise field.error(f"{len(rows):,} rows, and the limit for this surface is {most:,}")
    if field.texts is None:
        values = _from_array(field, surface, count, choices.transposed, note)[rows]
    elif len(field.texts) != count:
        raise field.error(f"{len(field.texts)} patterns for {count} responses")
    else:
        values, is_hex = _from_texts(field, field.texts, rows, surface, note)
        if is_hex:
            return np.asarray(surface.states[values])
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise field.error("the pattern holds NaN or infinity", rows[finite.argmin()])
    if values.dtype.kind == "c" and values.imag.any():
        if np.abs(values).max() > 1e6:
            raise field.error("it is complex, but too large to hold reflection coefficients")
        note(f"took the complex values of {listed([field])} as reflection coefficients")
        return values.astype(np.complex128)
    indices = _state_indices(field, values.real.astype(np.float64), rows, surface, choices.first_state, note)
    return np.asarray(surface.states[indices])


def parse_pattern(text: str, surface: Surface) -> tuple[NDArray[Any], bool]:
    """Each element's value from a list of numbers, a digit an element or hex; and whether it was hex."""
    text, lines = plain(text).lower().removeprefix("b'"), surface.wirings()
    prefixed = _PREFIX.search(text) is not None
    words = [word for word in _SEPARATORS.split(_PREFIX.sub(" ", text)) if word]
    digits = "".join(words)
    if len(words) in lines and not prefixed:
        numbers = {word: parse_number({"true": "1", "false": "0"}.get(word, word)) for word in set(words)}
        return np.array([numbers[word] for word in words])[lines[len(words)]], False
    if re.fullmatch(r"[0-9a-f]+", digits):
        bare = digits.removeprefix("0b") if len(digits) - 2 in lines else digits
        if len(bare) in lines and not prefixed and (bare.isdigit() or len(surface.states) >= 10):
            return np.array([int(digit, 16) for digit in bare])[lines[len(bare)]], False
        lines = surface.wirings(is_hex=True)
        if text.startswith("0x") and len(words) == 1 and 4 * len(digits) not in lines:
            digits = digits.zfill(max(lines) // 4)  # Python's hex() drops leading zeros
        if 4 * len(digits) in lines and (len(words) == 1 or max(map(len, words)) > 1):
            if len(surface.states) != 2:
                raise InputError(
                    f"hex has one bit an element, and the surface has {len(surface.states)} states"
                )
            bits = np.unpackbits(np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8))
            return bits[lines[4 * len(digits)]], True
    raise InputError(f"{quoted(text)} is not a pattern: {_why_not(text, words, surface)}")


def _why_not(text: str, words: Sequence[str], surface: Surface) -> str:
    if _ROUNDED.fullmatch(text):
        return _SPREADSHEET
    if "..." in text:
        return "NumPy has shortened it in printing. Save a list of the states"
    found = f"{len(words)} entries" if len(words) != 1 else f"{len(words[0])} characters"
    in_hex = f" or {surface.size // 4} hex digits" if len(surface.states) == 2 else ""
    needs = f"it has {found}, and the surface needs {surface.size} states{in_hex}"
    return f"{needs}; perhaps {_SPREADSHEET}" if text.isdigit() else needs


def _fits(field: Field, surface: Surface) -> bool:
    if field.texts is None:
        return bool(_row_axes(field.numbers.shape, surface))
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
    if not is_hex:
        _note_order(surface, note)
    else:
        _check_short_hex(field, texts, surface, note)
    return np.array([parsed[texts[row]][0] for row in rows]), is_hex


def _check_short_hex(field: Field, texts: Sequence[str], surface: Surface, note: Note) -> None:
    """A script that drops leading zeros drops them all. Otherwise a short string was cut."""
    lengths = surface.wirings(is_hex=True)
    digits = {row: text[2:] for row, text in enumerate(texts) if re.fullmatch(r"0[xX][0-9a-fA-F]+", text)}
    short = [row for row, each in digits.items() if 4 * len(each) not in lengths]
    if not short:
        return
    if len(short) == len(digits) or any(each[0] == "0" and each != "0" for each in digits.values()):
        raise field.error(
            f"it has {len(digits[short[0]])} hex digits, and the surface needs {max(lengths) // 4}", short[0]
        )
    note(f"took the short hex strings ({len(short)} of them) to have lost their leading zeros")


def _row_axes(shape: tuple[int, ...], surface: Surface) -> list[int]:
    """The axes, of the first and the last, that leave one pattern's shape."""
    forms = [(length,) for length in surface.wirings()] + [surface.shape, surface.shape[::-1]]
    return [axis for axis, rest in ((0, shape[1:]), (-1, shape[:-1])) if rest in forms]


def _from_array(field: Field, surface: Surface, count: int, transposed: bool, note: Note) -> NDArray[Any]:
    array = field.numbers
    axes = [axis for axis in _row_axes(array.shape, surface) if array.shape[axis] == count]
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
        note(f"took each row of a pattern's matrix to run {lies} the surface. Otherwise: --order")
    entries = layout.wiring(
        surface.shape, order="columns" if by_columns else "rows", mirror=surface.bench.irs.mirror
    )
    return array.reshape(count, -1)[:, entries]


def _note_order(surface: Surface, note: Note) -> None:
    if min(surface.shape) > 1 and "order" not in surface.bench.irs.model_fields_set:
        note(f"took the elements to be listed by {surface.listed}, from the top left. Otherwise: --order")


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
    if used.tolist() == [-1, 1] and len(states) == 2:
        return "signs", np.array([1, 0])
    if (used == np.round(used)).all() and np.abs(used).max() <= len(states):
        return None
    for unit, turn in (("degrees", 360.0), ("radians", 2 * np.pi)):
        steps = used / turn * len(on)
        if np.abs(steps - np.round(steps)).max() < 0.01 and np.abs(used).max() <= 1.01 * turn:
            turns = states[on] / states[on[0]] * np.exp(-2j * np.pi * used[:, None] / turn)
            return unit, on[np.abs(np.angle(turns)).argmin(axis=1)]
    return None
