"""Find a table's header, and with it the delimiter, by the columns that it must have."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from testbed.errors import InputError, closest, fold, quoted

_DELIMITERS = ",;\t| "
_SEARCHED_LINES = 200
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# A spreadsheet's error values, such as #N/A and #REF!, are cells and not comments. So is a #0X pattern.
_COMMENT = re.compile(r' *"?(#(?!N/A|NV\b|0[xX][0-9a-fA-F]{4}|[A-Z/0]+[!?])|%|//|```)')


@dataclass(frozen=True)
class Header:
    """`line` counts from 1. `columns` is the set of required columns that `names` comes closest to."""

    line: int
    delimiter: str
    names: tuple[str, ...]
    columns: tuple[str, ...]

    def lacks(self, columns: Sequence[str]) -> list[str]:
        present = set(map(fold, self.names))
        return [column for column in columns if fold(column) not in present]


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def find_header(
    lines: Sequence[str], source: str, choices: Sequence[Sequence[str]], optional: Sequence[str]
) -> Header:
    """The first line that has one of the sets of columns in `choices`. What is above it is a title."""
    best, best_score = None, (False, 0)
    for header in _candidates(lines, choices):
        missing = header.lacks(header.columns)
        score = (not missing, len(header.columns) - len(missing))
        if score > best_score:
            best, best_score = header, score
        if best is not None and best_score[0] and header.line != best.line:
            break
    if best is None:
        wanted = " or ".join(", ".join(columns) for columns in choices)
        cause = "no header row found" if any(map(str.strip, lines)) else "the file is empty"
        raise InputError(f"{source}: {cause}; it needs the columns {wanted}")
    _check_names(best, f"{source}, line {best.line}", choices, optional)
    return best


def _candidates(lines: Sequence[str], choices: Sequence[Sequence[str]]) -> Iterator[Header]:
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    top = list(islice(filled, _SEARCHED_LINES))
    declared = _SEPARATOR_LINE.fullmatch(top[0][1]) if top else None
    delimiters = declared[1] if declared and declared[1] != '"' else _DELIMITERS
    wanted = {fold(column) for columns in choices for column in columns}
    # NumPy writes its header as a comment, so those are tried too, but last.
    for number, line in sorted(top, key=lambda entry: is_comment(entry[1])):
        folded = fold(line)
        if not any(name in folded for name in wanted):
            continue
        for delimiter in delimiters:
            text = line.lstrip("#%/ ") if is_comment(line) and '"' not in line[:1] else line
            try:
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            for columns in choices:
                yield Header(number, delimiter, tuple(map(str.strip, cells)), tuple(columns))


def _check_names(
    header: Header, place: str, choices: Sequence[Sequence[str]], optional: Sequence[str]
) -> None:
    known = {fold(column) for columns in (*choices, optional) for column in columns}
    strangers = [name for name in header.names if fold(name) not in known]
    if missing := header.lacks(header.columns):
        if typo := closest(missing[0], strangers):
            raise InputError(f"{place}: unknown column {quoted(typo)}; did you mean '{missing[0]}'?")
        wanted = " or ".join(", ".join(columns) for columns in choices)
        raise InputError(f"{place}: no column '{missing[0]}'; the header needs {wanted}")
    for column in header.lacks(optional):
        if typo := closest(column, strangers, cutoff=0.8):
            raise InputError(f"{place}: unknown column {quoted(typo)}; did you mean '{column}'?")
    for columns in choices:
        if not header.lacks(columns) and not set(columns) <= set(header.columns):
            both = f"{', '.join(header.columns)} and {', '.join(columns)}"
            raise InputError(f"{place}: has both {both}; keep only one of the two sets of columns")
