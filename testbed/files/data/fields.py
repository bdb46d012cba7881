"""A table's columns and a binary file's variables, behind one face."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, quoted, suggest
from testbed.files import Table
from testbed.files.data.large import LargeArray, Numbers, sample

Note = Callable[[str], None]

_TRUTH = {"true": "1", "false": "0"}
_UNIT = re.compile(r"(?<=[\d.]) ?(dBm|dB|mW|deg|°)$", re.IGNORECASE)
_GLANCE = 67  # entries along each axis that are looked at
_FEW_VALUES = 17  # four bits and an off state


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of numbers, with the axes that its script gave it, less those of length one."""

    source: str
    name: str
    numbers: Numbers

    @property
    def texts(self) -> None:
        return None

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = "" if row is None else f", row {row + 1}"
        return InputError(f"{self.source}, {self.name}{place}: {cause}")


@dataclass(frozen=True, eq=False)
class Column:
    """A column of text, or a run of numbered columns, laid out in `shape`. Cells are read when asked for."""

    table: Table
    name: str
    places: Sequence[int]
    shape: tuple[int, ...] = ()

    @cached_property
    def texts(self) -> list[str] | None:
        return None if self.shape else self.table.texts(self.places[0])

    @cached_property
    def numbers(self) -> NDArray[Any]:
        values = np.array([self._read(place) for place in self.places]).T.reshape(-1, *self.shape)
        return values if values.imag.any() else values.real

    @cached_property
    def unit(self) -> str:
        """The unit that the cells are written with, as in `-46.5 dBm`, in lower case."""
        found = _UNIT.search(self.table.rows[0][self.places[0]].strip())
        return found[1].lower() if found else ""

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = "" if row is None else f", line {self.table.lines[row]}"
        return InputError(f"{self.table.source}{line}, column {self.name}: {cause}")

    def _read(self, place: int) -> Sequence[complex] | NDArray[Any]:
        texts = self.table.texts(place)
        if all(text.lower() in _TRUTH for text in set(texts)):
            return [int(_TRUTH[text.lower()]) for text in texts]
        if self.unit:
            bare = [[text[: -len(self.unit)] if text.lower().endswith(self.unit) else text] for text in texts]
            return replace(self.table, header=(self.table.header[place],), rows=bare).complexes(0)
        # Between commas a point is the decimal mark, so a wide table can be read quickly.
        if self.table.delimiter == ",":
            with suppress(ValueError):
                plain = np.array(list(map(float, texts)))
                if np.isfinite(plain).all() and "_" not in "".join(texts):
                    return plain
        return self.table.complexes(place)


Field = Variable | Column


@dataclass(frozen=True, eq=False)
class Sheet:
    """The fields of one file. `unread` gives the reason for each variable that could not be one."""

    source: str
    fields: Sequence[Field]
    unread: Mapping[str, str] = field(default_factory=dict)

    def named(self, name: str) -> Field:
        """The field with this very name, in any letter case. A struct's field needs no struct.

        `data:3` is the third column of a matrix, and `data:1-256` a run of them.
        """
        fields = {each.name: each for each in [*self._inner_columns(), *self.fields]}
        for fits in (str.__eq__, _same_but_for_case, _ends_in):
            found = [each for each in [*fields, *self.unread] if fits(each, name.strip())]
            if len(found) > 1:
                raise InputError(f"{self.source}: {quoted(name)} fits several: {_joined(found)}")
            if found and found[0] in self.unread:
                raise InputError(f"{self.source}, {found[0]}: {self.unread[found[0]]}")
            if found:
                return fields[found[0]]
        if part := re.fullmatch(r"(.+):(\d{1,6})(?:-(\d{1,6}))?", name):
            return _columns_of(self.named(part[1]), name, int(part[2]), int(part[3] or part[2]))
        names = [each.name for each in self.fields[:20]]
        raise InputError(f"{self.source}: it has no {quoted(name)}; {suggest(name, names)}")

    def inside(self, struct: str) -> list[Field]:
        """The fields of a struct, at any depth."""
        return [each for each in self.fields if each.name.startswith(f"{struct}.") and ".." not in each.name]

    def _inner_columns(self) -> list[Field]:
        runs = [each for each in self.fields if isinstance(each, Column) and each.shape]
        return [Column(run.table, run.table.header[place], [place]) for run in runs for place in run.places]

    def lacks(self, what: str, advice: str) -> InputError:
        reasons = "".join(f". {name} was not read: {why}" for name, why in list(self.unread.items())[:3])
        return InputError(f"{self.source}: found no {what} among {listed(self.fields)}; {advice}{reasons}")


def _same_but_for_case(name: str, given: str) -> bool:
    return name.casefold() == given.casefold()


def _ends_in(name: str, given: str) -> bool:
    """Only a struct has a point before a letter: `5.5` does not end in the field `5`."""
    return given[:1].isalpha() and ".." not in name and name.casefold().endswith(f".{given.casefold()}")


def _columns_of(matrix: Field, name: str, first: int, last: int) -> Field:
    if matrix.texts is not None or matrix.numbers.ndim != 2:
        raise matrix.error("it is not a matrix, so it has no columns to choose from")
    if not 1 <= first <= last <= matrix.numbers.shape[1]:
        raise matrix.error(f"its columns are numbered 1 to {matrix.numbers.shape[1]}")
    columns = np.asarray(matrix.numbers)[:, first - 1 : last].squeeze()
    source = matrix.source if isinstance(matrix, Variable) else matrix.table.source
    return Variable(source, name, columns if columns.imag.any() else columns.real)


def listed(fields: Sequence[Field]) -> str:
    return _joined([each.name for each in fields]) or "its contents"


def _joined(names: Sequence[str]) -> str:
    return ", ".join([quoted(name) for name in names[:12]] + ["..."] * (len(names) > 12))


def akin(fields: Sequence[Field], names: Iterable[str]) -> list[Field]:
    """Of rival fields, those whose structs are named most like these: `results.a.s21` for `patterns.a`."""
    parts = {part for name in names if "." in name for part in name.casefold().split(".") if part}
    shared = [len(parts.intersection(each.name.casefold().split("."))) for each in fields]
    return [each for each, count in zip(fields, shared, strict=True) if count == max(shared)]


def shape_of(field: Field) -> tuple[int, ...]:
    """Known without reading a cell."""
    return (len(field.table), *field.shape) if isinstance(field, Column) else field.numbers.shape


def has_few_values(field: Field) -> bool:
    """Whether it is a matrix of a few values over and over, as patterns are and responses are not."""
    if len(shape_of(field)) < 2:
        return False
    if isinstance(field, Column):
        rows = field.table.rows[:: 1 + len(field.table) // _GLANCE]
        cells = np.array([[row[place] for place in field.places] for row in rows], object)
    else:
        cells = sample(field.numbers)
        cells = cells[tuple(slice(None, None, 1 + size // _GLANCE) for size in cells.shape)]
        cells = cells.reshape(len(cells), -1)
    # A short table of sweeps that are flat has few values too.
    flat = (cells == cells[:1]).all() or (cells == cells[:, :1]).all()
    return not flat and len(set(cells.flat)) <= min(_FEW_VALUES, cells.size // 2)


def field_of(source: str, name: str, array: Numbers) -> Field:
    """An array of text is read as a table's column is."""
    if isinstance(array, LargeArray):
        return Variable(source, name, array)
    if array.dtype.kind not in "SU":
        return Variable(source, name, array.squeeze())
    shared: dict[str, list[str]] = {}  # frames repeat their pattern
    texts = (each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in array.flat)
    rows = [shared.setdefault(text, [text]) for text in texts]
    return Column(Table(source, (name,), (), rows, range(1, len(rows) + 1), ","), name, [0])
