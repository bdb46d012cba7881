"""Text tables whose columns have any names, or none."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby, islice, product
from pathlib import Path

import numpy as np

from testbed.errors import InputError, fold
from testbed.files import Table, parse_quantity, read_text
from testbed.files.data.fields import Column, Field, Sheet, Variable
from testbed.files.data.instruments import table_lines
from testbed.files.data.names import NUMBERED, meaning, names_pattern_numbers, role_of
from testbed.files.headers import Header, is_comment
from testbed.files.quantities import plain
from testbed.files.tables import MAX_BYTES, table_below

MAX_LINES = 1_000_000

_DELIMITERS = "\t;,| "
_SEARCHED_LINES = 200
_SHORTEST_RUN = 4
_DATA = re.compile(
    r"[\s(\[+-]*[.,]?\d[\d\s.,;+\-eij()\[\]]*|([!#]?0x[\da-f]+ ?)+|[\da-f]{8,}|true|false", re.IGNORECASE
)
_NUMBERS_ALONE = re.compile(r"[\d\s.,;+\-eE]*")
_UNSPLIT = re.compile(r"\d\.\d+ *[,;] *[+-]?\d+\.\d")
_SWEPT_ROLES = ("real", "imag", "db", "linear", "magnitude", "watts", "power", "degrees", "radians", "phase")
_PATTERN = re.compile(r"0x[\da-f]{2}|[\da-f]{16}", re.IGNORECASE)
_WHOLE = re.compile(r"[+-]?\d{1,3}([.,]0*)?|[+-]?\d\.\d*e\+0[012]|true|false", re.IGNORECASE)


def read_delimited(path: Path, wanted: Collection[str]) -> Sheet:
    """Columns with no name of their own are named by their number, from 1.

    A column for each element, or for each point of a sweep, makes one field.
    """
    lines = table_lines(read_text(path, MAX_BYTES), str(path))
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;|"')]
    rows = [entry for entry in filled if not is_comment(entry[1])]
    if not rows:
        raise InputError(f"{path}: the file is empty")
    sample = [line for _, line in rows[:: 1 + len(rows) // 20]]
    widths = {delimiter: _usual_width(sample, delimiter) for delimiter in _DELIMITERS}
    header = _named_header(filled[:_SEARCHED_LINES], widths, wanted) or _any_header(rows, sample, widths)
    table = table_below(header, lines, str(path), MAX_LINES)
    sweeps, axes = _swept_runs(table)
    swept = {place for run in sweeps for place in run.places}
    runs = [run for run in _numbered_runs(table) if swept.isdisjoint(run.places)]
    if len(runs) == 1 and len(runs[0].places) == len(table.header):
        runs = _run_of_states(table)
    taken = swept.union(*(run.places for run in runs))
    first = {name: place for place, name in reversed(list(enumerate(table.header)))}
    singles = [
        Column(table, name if name and first[name] == place else str(place + 1), [place])
        for place, name in enumerate(table.header)
        if place not in taken
    ]
    return Sheet(str(path), [*runs, *sweeps, *singles, *axes])


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except (csv.Error, StopIteration):
        return []
    return cells[: max((place for place, cell in enumerate(cells, 1) if cell), default=0)]


def _usual_width(sample: Sequence[str], delimiter: str) -> int:
    return Counter(len(_cells(line, delimiter)) for line in reversed(sample)).most_common(1)[0][0]


def _named_header(
    top: Sequence[tuple[int, str]], widths: dict[str, int], wanted: Collection[str]
) -> Header | None:
    """The line that names the most things we look for. One as wide as the rows beats any title."""
    given, best, best_score = set(map(fold, wanted)) - {""}, None, (False, False, 0, False)
    lettered = [(number, line) for number, line in top if not _NUMBERS_ALONE.fullmatch(line)]
    for (number, line), delimiter in product(lettered, _DELIMITERS):
        cells = _cells(line.lstrip("#%/ ") if is_comment(line) else line, delimiter)
        if len(cells) > 1 and fold(cells[0]).startswith("stimulus"):
            # Copper Mountain follows a trace in one of the display's formats with a column of zeros.
            cells = _padded(cells, widths[delimiter])
        names = [cell for cell in set(cells) if not _DATA.fullmatch(cell)]
        if _PATTERN.search(line) or any(len(cell) > 4 for cell in set(cells) - set(names)):
            continue  # a row of data, or a setting above the table
        known = sum(
            bool(meaning(name) or names_pattern_numbers(name) or fold(name) in given) for name in names
        )
        # The last columns, such as one for remarks, may be empty in most rows.
        wide = len(cells) == widths[delimiter] or (len(cells) > widths[delimiter] and delimiter != " ")
        fits = wide and (widths[delimiter] > 1 or max(widths.values()) == 1 or known > 1)
        score = (fits, fits and widths[delimiter] > 1, known, not is_comment(line))
        # Rows that are wider than their header still get an error that names their line.
        if known >= (1 if fits else 3) and score > best_score:
            best, best_score = Header(number, delimiter, tuple(cells), ()), score
    return best


def _padded(cells: list[str], width: int) -> list[str]:
    if width != 2 * len(cells) - 1:
        return cells
    return [cells[0], *(each for at, name in enumerate(cells[1:], 1) for each in (name, str(2 * at + 1)))]


def _delimiter(sample: Sequence[str], widths: dict[str, int]) -> str:
    """The first that splits the rows, unless it only splits a label and leaves the numbers joined."""

    def frees_numbers(delimiter: str) -> bool:
        cells = _cells(sample[-1], delimiter)
        return any(_DATA.fullmatch(plain(cell)) for cell in cells) and not any(map(_UNSPLIT.search, cells))

    splitting = [each for each in _DELIMITERS if widths[each] > 1]
    return next((each for each in splitting if each != " " and frees_numbers(each)), [*splitting, ","][0])


def _any_header(rows: Sequence[tuple[int, str]], sample: Sequence[str], widths: dict[str, int]) -> Header:
    """The last line of names above the first row of data; failing that, numbers."""
    delimiter = _delimiter(sample, widths)
    width = max(widths[delimiter], 1)
    header = Header(rows[0][0] - 1, delimiter, tuple(str(place + 1) for place in range(width)), ())
    for number, line in islice(rows, _SEARCHED_LINES):
        cells = _cells(line, delimiter)
        labels = [cell for cell in cells if cell]
        counting = len(labels) > _SHORTEST_RUN and labels == list(map(str, range(len(labels))))
        if len(cells) != width:
            if not all(_DATA.fullmatch(plain(cell)) for cell in cells):
                continue
        elif counting or not any(_DATA.fullmatch(plain(cell)) for cell in cells):
            header = Header(number, delimiter, tuple(cells), ())
            continue
        return header if header.line >= rows[0][0] else Header(number - 1, delimiter, header.names, ())
    return header


def _numbered_runs(table: Table) -> Iterator[Column]:
    """Columns such as e0 to e255, or r1c1 to r16c16, in the order of their numbers."""
    families: dict[str, dict[tuple[int, ...], int]] = defaultdict(dict)
    for place, name in enumerate(table.header):
        if numbers := tuple(map(int, re.findall(r"\d{1,5}", name))):
            families[re.sub(r"\d+", "#", name.casefold())].setdefault(numbers, place)
    for family in families.values():
        axes = [sorted(set(axis)) for axis in zip(*family, strict=True)]
        shape = tuple(len(axis) for axis in axes if len(axis) > 1)
        counted = all(axis[0] <= 1 and axis[-1] - axis[0] == len(axis) - 1 for axis in axes if len(axis) > 1)
        if len(family) >= _SHORTEST_RUN and counted and math.prod(shape) == len(family):
            yield _run(table, [family[numbers] for numbers in sorted(family)], shape)


def _swept_runs(table: Table) -> tuple[list[Column], list[Field]]:
    """Columns such as re_0 to re_63 or `dB 5.5GHz` to `dB 5.6GHz`; and the axis that their names give."""
    families: dict[tuple[str, str, str], dict[float, int]] = defaultdict(dict)
    for place, name in enumerate(table.header):
        parts = NUMBERED.fullmatch(name.casefold()) if len(name) <= 100 and not meaning(name) else None
        if parts and math.isfinite(number := float(parts[2])):
            families[parts[1], parts[3] or "", parts[4]].setdefault(number, place)
    runs, axes = [], {}
    for (before, unit, after), family in families.items():
        role, cell = role_of(before + after), table.rows[0][next(iter(family.values()))]
        is_complex = role == "response" and cell.rstrip(") ").endswith(("i", "j"))
        if len(family) > 1 and (unit or role in _SWEPT_ROLES or is_complex):
            places = {abs(number): place for number, place in family.items()} if max(family) <= 0 else family
            runs.append(_run(table, [places[number] for number in sorted(places)], (len(places),)))
            name, scale = ("frequency", parse_quantity(f"1{unit}", "Hz")) if unit else ("subcarrier", 1)
            axes[len(places)] = Variable(table.source, name, np.array(sorted(places)) * scale)
    return runs, list(axes.values())


def _run_of_states(table: Table) -> list[Column]:
    """Where names tell nothing apart: the longest run of columns that hold a few small whole numbers."""

    def holds_states(place: int) -> bool:
        cells = set(table.texts(place))
        return len(cells) < max(len(table), 3) and all(map(_WHOLE.fullmatch, cells))

    runs = [list(run) for states, run in groupby(range(len(table.header)), holds_states) if states]
    longest = max(runs, key=len, default=[])
    return [_run(table, longest, (len(longest),))] if len(longest) >= _SHORTEST_RUN else []


def _run(table: Table, places: Sequence[int], shape: tuple[int, ...]) -> Column:
    return Column(table, f"{table.header[places[0]]}..{table.header[places[-1]]}", places, shape)
