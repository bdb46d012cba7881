"""Delimited tables as spreadsheets and scripts save them."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeVar

from testbed.errors import InputError, fold, quoted
from testbed.files.headers import Header, find_header, is_comment
from testbed.files.quantities import decimal_mark, doubtful_mark, parse_number, plain
from testbed.files.text import MEGABYTE, read_text, tidy

MAX_COLUMNS = 4_200
MAX_ROWS = 100_000
MAX_CELLS = 50_000_000
MAX_BYTES = 200 * MEGABYTE

T = TypeVar("T")

# The sign that starts the imaginary part is the last one that is not an exponent's.
_COMPLEX = re.compile(r"(?:(.*[^eE])(?=[+-]))?([+-]?)(.*?)\*?[ijIJ]")


@dataclass(frozen=True)
class Table:
    """Cells as text. A column is asked for by its name, in any spelling, or by its index in `header`.

    `columns` is the set of required columns that the file has. `lines` holds each row's line number.
    """

    source: str
    header: tuple[str, ...]
    columns: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return fold(column) in self._places

    def texts(self, column: str | int) -> list[str]:
        index = self._index(column)
        return [row[index].strip() for row in self.rows]

    def numbers(self, column: str | int) -> list[float]:
        """Finite numbers; an empty cell is an error."""
        return self._parsed(column, self._number)

    def optional_numbers(self, column: str) -> list[float | None]:
        """As `numbers`, with None where the cell is empty or the whole column is absent."""
        if column not in self:
            return [None] * len(self)
        return self._parsed(column, lambda text: self._number(text) if text else None)

    def complexes(self, column: str | int) -> list[complex]:
        """Finite numbers written as `a+bj`, `(a+bj)` or `a + bi`."""
        return self._parsed(column, self._complex)

    def error(self, row: int, column: str | int, cause: str) -> InputError:
        """The error to raise about one cell. `row` counts from 0."""
        index = self._index(column)
        return InputError(
            f"{self.source}, line {self.lines[row]}, column {self.header[index] or index + 1}: {cause}"
        )

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for index, name in enumerate(self.header):
            places.setdefault(fold(name), []).append(index)
        return places

    @cached_property
    def _decimal_marks(self) -> set[str | None]:
        return {decimal_mark(plain(cell)) for cell in set(chain.from_iterable(self.rows))}

    def _index(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        places = self._places.get(fold(column), [])
        if len(places) != 1:
            raise InputError(f"{self.source}: needs one column '{column}', and has {len(places)}")
        return places[0]

    def _parsed(self, column: str | int, parse: Callable[[str], T]) -> list[T]:
        texts = self.texts(column)
        values: dict[str, T] = {}
        for text in dict.fromkeys(texts):  # a column of states has few different cells
            try:
                values[text] = parse(plain(text))
            except InputError as error:
                raise self.error(texts.index(text), column, str(error)) from None
        return [values[text] for text in texts]

    def _number(self, text: str) -> float:
        if mark := doubtful_mark(text):
            # The other cells show which mark sets off decimals; failing that, the delimiter does.
            usual = {".", ","} if self.delimiter == ";" else {"."}
            marks = self._decimal_marks - {None}
            if marks != {mark} and (marks or mark not in usual):
                raise InputError(
                    f"{quoted(text)} is ambiguous: the '{mark}' may set off decimals or thousands; "
                    "save the table with decimal points throughout and no thousands separators"
                )
        return parse_number(text)

    def _complex(self, text: str) -> complex:
        bare = re.sub(r" ?([+-]) ?", r"\1", " ".join(text.strip("()").split())).replace("+-", "-")
        parts = _COMPLEX.fullmatch(bare) if len(bare) <= 200 else None
        if parts is None:
            return complex(self._number(text))  # with its brackets, which in accounts mean a minus
        return complex(parse_number(parts[1] or "0"), parse_number(parts[2] + (parts[3].strip() or "1")))


def read_table(
    path: str | os.PathLike[str],
    *choices: Sequence[str],
    optional: Sequence[str] = (),
    max_rows: int = MAX_ROWS,
) -> Table:
    """Read a table that has all the columns of one of `choices`.

    Further columns are kept, unless one looks like a misspelling of an `optional` column that is absent.
    """
    return parse_table(read_text(path, MAX_BYTES), str(path), *choices, optional=optional, max_rows=max_rows)


def parse_table(
    text: str, source: str, *choices: Sequence[str], optional: Sequence[str] = (), max_rows: int = MAX_ROWS
) -> Table:
    """As `read_table`, from text. `source` names it in messages."""
    lines = tidy(text).split("\n")
    return table_below(find_header(lines, source, choices, optional), lines, source, max_rows)


def table_below(header: Header, lines: Sequence[str], source: str, max_rows: int = MAX_ROWS) -> Table:
    """The rows under a header that is already found."""
    width = max(index for index, name in enumerate(header.names, 1) if name)
    if width > MAX_COLUMNS:
        raise InputError(f"{source}: {width:,} columns, and the limit is {MAX_COLUMNS:,}")
    max_rows = min(max_rows, MAX_CELLS // width)
    rows: list[list[str]] = []
    numbers: list[int] = []
    for number, cells in _records(lines, header, source):
        if any(map(str.strip, cells[width:])):
            advice = "; are decimal commas splitting its numbers?" if header.delimiter == "," else ""
            raise InputError(f"{source}, line {number}: {len(cells)} cells under {width} columns{advice}")
        if len(rows) == max_rows:
            raise InputError(f"{source}: more than the limit of {max_rows:,} rows of {width:,} columns")
        rows.append(cells[:width] + [""] * (width - len(cells)))
        numbers.append(number)
    if not rows:
        raise InputError(f"{source}: no rows below the header on line {header.line}")
    return Table(source, header.names[:width], header.columns, rows, numbers, header.delimiter)


def _records(lines: Sequence[str], header: Header, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row below the header and its first line, without comments, blank rows and repeated headers."""
    taken: list[int] = []  # the lines of the row being read; a quoted cell can span several

    def feed() -> Iterator[str]:
        for number in range(header.line + 1, len(lines) + 1):
            if taken or not is_comment(lines[number - 1]):
                taken.append(number)
                yield lines[number - 1] + "\n"
        if taken:
            raise csv.Error("a quotation mark is never closed")

    try:
        for cells in csv.reader(feed(), delimiter=header.delimiter, skipinitialspace=True):
            repeated = len(cells) == len(header.names) and all(map(_same_name, cells, header.names))
            if any(map(str.strip, cells)) and not repeated:
                yield taken[0], cells
            taken.clear()
    except csv.Error as error:
        raise InputError(f"{source}, line {taken[0]}: {error}") from None


def _same_name(cell: str, name: str) -> bool:
    return cell.strip() == name
