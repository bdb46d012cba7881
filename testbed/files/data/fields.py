"""A table's columns and a binary file's variables, behind one face."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, fold, quoted, suggest
from testbed.files import Table

Note = Callable[[str], None]

_TRUTH = {"true": "1", "false": "0"}


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of numbers, with the axes that its script gave it, less those of length one."""

    source: str
    name: str
    numbers: NDArray[Any]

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

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = "" if row is None else f", line {self.table.lines[row]}"
        return InputError(f"{self.table.source}{line}, column {self.name}: {cause}")

    def _read(self, place: int) -> Sequence[complex]:
        texts = self.table.texts(place)
        if all(text.lower() in _TRUTH for text in set(texts)):
            return [int(_TRUTH[text.lower()]) for text in texts]
        return self.table.complexes(place)


Field = Variable | Column


@dataclass(frozen=True, eq=False)
class Sheet:
    """The fields of one file. `unread` gives the reason for each variable that could not be one."""

    source: str
    fields: Sequence[Field]
    unread: Mapping[str, str] = field(default_factory=dict)

    def named(self, name: str) -> Field:
        """The field that an option names. A struct's field may be named without its struct.

        `data:3` is the third column of a matrix, and `data:1-256` a run of them.
        """
        spellings: tuple[Callable[[str], str], ...] = (str, fold, lambda text: fold(text.rpartition(".")[2]))
        for spell in spellings:
            found = [each for each in self.fields if spell(each.name) == spell(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{self.source}: {quoted(name)} fits several: {listed(found)}")
        if part := re.fullmatch(r"(.+):(\d{1,6})(?:-(\d{1,6}))?", name):
            return _columns_of(self.named(part[1]), name, int(part[2]), int(part[3] or part[2]))
        if name in self.unread:
            raise InputError(f"{self.source}, {name}: {self.unread[name]}")
        names = [each.name for each in self.fields[:20]]
        raise InputError(f"{self.source}: it has no {quoted(name)}; {suggest(name, names)}")

    def lacks(self, what: str, advice: str) -> InputError:
        reasons = "".join(f". {name} was not read: {why}" for name, why in list(self.unread.items())[:3])
        return InputError(f"{self.source}: found no {what} among {listed(self.fields)}; {advice}{reasons}")


def _columns_of(matrix: Field, name: str, first: int, last: int) -> Field:
    if not (isinstance(matrix, Variable) and matrix.numbers.ndim == 2):
        raise matrix.error("it is not a matrix, so it has no columns to choose from")
    if not 1 <= first <= last <= matrix.numbers.shape[1]:
        raise matrix.error(f"its columns are numbered 1 to {matrix.numbers.shape[1]}")
    columns = matrix.numbers[:, first - 1 : last].squeeze()
    return Variable(matrix.source, name, columns if columns.imag.any() else columns.real)


def listed(fields: Sequence[Field]) -> str:
    names = [quoted(each.name) for each in fields[:12]] + ["..."] * (len(fields) > 12)
    return ", ".join(names) or "its contents"


def field_of(source: str, name: str, array: NDArray[Any]) -> Field:
    """An array of text is read as a table's column is."""
    if array.dtype.kind not in "SU":
        return Variable(source, name, array.squeeze())
    texts = [each.decode("latin-1") if isinstance(each, bytes) else each for each in array.ravel().tolist()]
    table = Table(source, (name,), (), [[text] for text in texts], range(1, len(texts) + 1), ",")
    return Column(table, name, [0])
