"""Patterns alone: read from a file or a string for a bench, and written in its boards' own order."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.roles import Integers
from testbed.bench import wiring
from testbed.bench.pattern_texts import parse_pattern
from testbed.bench.patterns import find_patterns, pattern_counts, read_states
from testbed.bench.schema import Bench
from testbed.bench.surface import LINE_PER_ELEMENT, Surface
from testbed.errors import InputError, fold
from testbed.files import Table, read_text
from testbed.files.data.choices import Choices, reworded
from testbed.files.data.fields import Column, Field, Note, Sheet, Variable, listed
from testbed.files.data.reading import is_binary, read_file
from testbed.files.headers import is_comment
from testbed.files.quantities import parse_number, plain
from testbed.files.tables import MAX_BYTES

_LABELS = re.compile(r"(pattern|config|beam)?(label|name|title|tag)s?|beam|description")
_NUMBERS = re.compile(r"(pattern|config|conf|beam)?(id|no|number)|n")
_FILE_NAME = re.compile(r".*\.[a-z]\w{1,4}(:.+)?|.*[g-wyz_].*/.*", re.IGNORECASE)
_OFF = 0.25  # of the largest coefficient: anything under it asks for the off state
_SPELLINGS = {
    "--patterns": "FILE:NAME",
    "--order": "irs.order",
    "--mirror": "irs.mirror",
    "--control": "irs.control",
    "--states": "the bench's irs.phase_bits or irs.states",
    "--transposed": "save it transposed",
}


@dataclass(frozen=True, eq=False)
class Patterns:
    """`(T, N)` state indices in the order of the bench's `System`, and each row's label if it has one."""

    states: Integers
    labels: tuple[str, ...] | None = None


def load_patterns(
    source: str | Path, bench: Bench, note: Note = lambda _: None, folder: Path = Path()
) -> Patterns:
    """From a file in any form that `import` reads, or from one pattern as text.

    `FILE:NAME` chooses a column or a variable. A relative name is looked for in `folder`. What was inferred,
    the element order above all, goes to `note`.
    """
    surface = Surface(bench, wiring.nominal_states(bench), bench.irs.order)

    def say(text: str) -> None:
        note(reworded(text, _SPELLINGS))

    try:
        sheet, field = _find(source, folder, surface)
        count = next(iter(pattern_counts(field, surface)), 1)
        values = read_states(field, surface, Choices(), say, count, np.arange(count), typed=True)
    except InputError as error:
        raise InputError(reworded(str(error), _SPELLINGS)) from None
    if values.dtype.kind == "c":
        say(f"took the complex values of {listed([field])} each for the state nearest in phase")
        values = _nearest_states(values, surface.states)
    return Patterns(_grouped(values, bench, field), _labels(sheet, field, count))


def board_states(states: ArrayLike, bench: Bench) -> Integers:
    """One pattern in the order of the bench's `System`, as `(boards, lines)` in the boards' own order."""
    pattern, groups = np.asarray(states, np.int64), wiring.element_groups(bench)
    if pattern.shape != (groups.max() + 1,):
        raise InputError(f"the pattern has {pattern.size} states, and the surface takes {groups.max() + 1}")
    if bench.irs.options.get(LINE_PER_ELEMENT):
        pattern = pattern[groups]
        bench = bench.model_copy(update={"irs": bench.irs.model_copy(update={"control": "element"})})
    return pattern[wiring.line_sources(bench)]


def pattern_as_hex(states: ArrayLike, bench: Bench) -> str:
    """A line for each board: `0x`, and a number whose highest bit is the board's first control line."""
    if (count := len(wiring.nominal_states(bench))) != 2:
        raise InputError(f"hex has one bit an element, and the surface has {count} states; ask for CSV")
    bits = ["".join(map(str, board)) for board in board_states(states, bench).tolist()]
    return "\n".join(f"0x{int(each, 2):0{math.ceil(len(each) / 4)}X}" for each in bits)


def pattern_as_csv(states: ArrayLike, bench: Bench) -> str:
    """One line, with the state of each control line, board after board."""
    return ",".join(map(str, board_states(states, bench).ravel().tolist()))


def _find(source: str | Path, folder: Path, surface: Surface) -> tuple[Sheet | None, Field]:
    text, names = str(source), {}
    if not _exists(folder / text) and ":" in text and _exists(folder / text.rpartition(":")[0]):
        text, _, names["patterns"] = text.rpartition(":")
    path = folder / text
    if not _exists(path) and isinstance(source, str) and not _FILE_NAME.fullmatch(text):
        parse_pattern(text, surface)
        return None, _column("the pattern given", [(1, text)])
    if path.is_file() and not names and not is_binary(path) and (field := _bare_lines(path, surface)):
        return None, field
    sheet = read_file(path, names.values())[0]
    stacked = replace(sheet, fields=[_stacked(each, surface) for each in sheet.fields])
    return sheet, _stacked(find_patterns(stacked, surface, Choices(names)), surface)


def _exists(path: Path) -> bool:
    with suppress(OSError, ValueError):  # a pattern can be too long for a file's name
        return path.exists()
    return False


def _bare_lines(path: Path, surface: Surface) -> Field | None:
    """Text with nothing but patterns: one a line, a board a line, or each as a picture of the surface."""
    lines = enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
    filled = [
        (number, line.strip()) for number, line in lines if line.strip(" \t,;") and not is_comment(line)
    ]
    if not filled:
        return None
    with suppress(InputError):
        if (pictures := _pictures(filled, surface)) is not None:
            return Variable(str(path), "the patterns", pictures)
    boards = math.prod(surface.bench.irs.tiles)
    for step in dict.fromkeys((boards, 1)):
        rows = [(group[0][0], " ".join(line for _, line in group)) for group in _groups(filled, step)]
        parsed = [_parsed(line, surface) for _, line in rows]
        if len(filled) % step or 2 * sum(each is not None for each in parsed) <= len(rows):
            continue
        # A header has words, or numbers its columns. Any other line that is no pattern gets its error.
        first, words = parsed[0], re.findall(r"\w+", rows[0][1])
        if first is None and 2 * sum(word[0].isdigit() for word in words) <= len(words):
            return None
        if first is None or len(rows) == 1 or len(set(first)) <= len(surface.states):
            return _column(str(path), rows)
    return None


def _parsed(text: str, surface: Surface) -> NDArray[Any] | None:
    with suppress(InputError):
        return parse_pattern(text, surface)[0]
    return None


def _pictures(filled: Sequence[tuple[int, str]], surface: Surface) -> NDArray[Any] | None:
    """Blocks of as many lines as the surface has rows, with an empty line or a comment between them."""
    across, down = surface.shape
    blocks = list(_groups(filled, down))
    apart = [later[0][0] > block[-1][0] + 1 for block, later in pairwise(blocks)]
    if min(across, down) == 1 or len(filled) % down or not all(apart):
        return None
    cells = [re.findall(r"[^\s,;|\[\]\"]+", plain(line)) for _, line in filled]
    cells = [list(row[0]) if len(row) == 1 else row for row in cells]
    if any(len(row) != across for row in cells):
        return None
    pictures = np.array([list(map(parse_number, row)) for row in cells]).reshape(-1, down, across)
    return pictures if len(pictures) > 1 or _is_one_pattern(pictures[0], surface) else None


def _groups(lines: Sequence[tuple[int, str]], size: int) -> Iterator[Sequence[tuple[int, str]]]:
    return (lines[start : start + size] for start in range(0, len(lines), size))


def _column(source: str, rows: Sequence[tuple[int, str]]) -> Column:
    table = Table(source, ("1",), (), [[text] for _, text in rows], [number for number, _ in rows], ",")
    return Column(table, "1", [0])


def _stacked(field: Field, surface: Surface) -> Field:
    """An array that is a single pattern gets the axis that counts them."""
    if not isinstance(field, Variable) or not isinstance(field.numbers, np.ndarray):
        return field
    return replace(field, numbers=field.numbers[None]) if _is_one_pattern(field.numbers, surface) else field


def _is_one_pattern(array: NDArray[Any], surface: Surface) -> bool:
    """Where a board takes a state for each column or row, a matrix can also be a list of such patterns."""
    if array.ndim == 1:
        return len(array) in surface.wirings()
    if array.shape not in (surface.shape, surface.shape[::-1]):
        return False
    whole_lines = (array == array[:1]).all() or (array == array[:, :1]).all()
    return bool(whole_lines) or not surface.wirings().keys() & set(array.shape)


def _nearest_states(coefficients: NDArray[Any], states: NDArray[Any]) -> Integers:
    on = np.flatnonzero(np.abs(states) > _OFF * np.abs(states).max())
    nearest = on[np.abs(np.angle(coefficients[..., None] / states[on])).argmin(axis=-1)]
    off = (np.abs(coefficients) < _OFF * np.abs(coefficients).max()) & (len(on) < len(states))
    return np.asarray(np.where(off, np.abs(states).argmin(), nearest), np.int64)


def _grouped(states: NDArray[Any], bench: Bench, field: Field) -> Integers:
    groups = wiring.element_groups(bench)
    entries = states[:, np.unique(groups, return_index=True)[1]]
    if (split := entries[:, groups] != states).any():
        row, element = np.argwhere(split)[0]
        what = bench.irs.control
        raise field.error(
            f"the pattern splits {what} {groups[element] + 1}, and this surface sets whole {what}s", int(row)
        )
    return np.asarray(entries, np.int64)


def _labels(sheet: Sheet | None, patterns: Field, count: int) -> tuple[str, ...] | None:
    """A column that is named as a label; or else one of words; or else one that numbers the patterns."""
    fields = sheet.fields if sheet else ()
    columns = [
        (fold(each.name), each.texts)
        for each in fields
        if each is not patterns and each.texts and len(each.texts) == count
    ]
    found = [texts for name, texts in columns if _LABELS.fullmatch(name)]
    found += [texts for _, texts in columns if all(text[:1].isalpha() for text in texts)]
    found += [texts for name, texts in columns if _NUMBERS.fullmatch(name)]
    return tuple(found[0]) if found else None
