"""Nested structs and cells as flat named arrays, within limits on what a file may unpack to."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.files.data.large import MAX_BYTES, LargeArray, Numbers
from testbed.files.text import MEGABYTE

MAX_PARTS = 400_000
MAX_DEPTH = 12


@dataclass(frozen=True)
class Unread:
    """A variable that is passed over. That is an error only if the import needs it."""

    reason: str


# A dict is a struct. An array of objects is a cell array, whose entries are nodes again.
Node = Numbers | dict[str, Any] | Unread

MATLAB_OBJECT = Unread(
    "it is a MATLAB string, table, sparse matrix or object; convert it with cellstr, table2struct or full"
)


class Budget:
    """Sizes are charged as the file declares them, before anything is unpacked."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._bytes = self._parts = 0

    def charge(self, size: int = 0, parts: int = 0, depth: int = 0) -> None:
        self._bytes, self._parts = self._bytes + size, self._parts + parts
        for spent, limit, what in (
            (self._bytes, MAX_BYTES, f"{MAX_BYTES // MEGABYTE} MB"),
            (self._parts, MAX_PARTS, f"{MAX_PARTS:,} variables and cells"),
            (depth, MAX_DEPTH, f"{MAX_DEPTH} levels of nesting"),
        ):
            if spent > limit:
                raise InputError(
                    f"{self.source}: it unpacks to more than the limit of {what}; "
                    "save the patterns and responses alone, as plain arrays. A matrix in a MAT 7.3 or HDF5 "
                    "file can be larger"
                )


def inflate(packed: bytes, most: int) -> bytes:
    """No more than the first `most` bytes, however many the stream holds."""
    return zlib.decompressobj().decompress(packed, max(most, 1))


def cell_array(nodes: list[Node], shape: tuple[int, ...]) -> NDArray[Any]:
    return np.fromiter(nodes, object, len(nodes)).reshape(shape)


def flattened(name: str, node: Node, budget: Budget) -> Iterator[tuple[str, Numbers | Unread]]:
    """A struct gives `name.field`, a list of cells one stacked array, and a table of cells `name.1`, ..."""
    if isinstance(node, Unread | LargeArray):
        yield name, node
    elif isinstance(node, dict):
        for key, value in node.items():
            yield from flattened(f"{name}.{key}" if name else key, value, budget)
    elif node.dtype.names:
        yield from flattened(name, {key: node[key] for key in node.dtype.names}, budget)
    elif node.dtype.kind == "O":
        yield from flattened(name, _gathered(node.squeeze(), budget), budget)
    elif not node.size:
        yield name, Unread("it is empty")
    else:
        yield name, node if node.dtype.kind in "biufcSU" else Unread("it holds neither numbers nor text")


def _gathered(cells: NDArray[Any], budget: Budget) -> Node:
    if cells.size <= 1:
        return cells.item() if cells.size else Unread("it is empty")
    if cells.ndim == 2:
        columns = cells.T if len(cells) >= len(cells.T) else cells
        return {str(number): column for number, column in enumerate(columns, 1)}
    entries = [_unwrapped(entry) for entry in cells.ravel().tolist()]
    if all(isinstance(entry, dict) for entry in entries):
        keys = dict.fromkeys(key for entry in entries for key in entry)
        budget.charge(parts=len(keys) * len(entries) - sum(map(len, entries)))
        lacking = Unread("some of its structs lack it")
        return {key: cell_array([entry.get(key, lacking) for entry in entries], (-1,)) for key in keys}
    if unread := [entry for entry in entries if isinstance(entry, Unread)]:
        return unread[0]
    forms = [_form(entry) for entry in entries]
    for number, form in enumerate(forms, 1):
        if form is None or form != forms[0]:
            return Unread(f"its entry {number} is empty, nested, or of another size or type than the first")
    budget.charge(len(entries) * max(entry.nbytes for entry in entries))  # texts are padded to the longest
    return np.stack([entry.squeeze() for entry in entries])


def _unwrapped(entry: Any) -> Any:
    """MATLAB has no scalars: a struct's field, or a cell, can lie in any number of 1×1 arrays."""
    while isinstance(entry, np.ndarray) and entry.dtype.kind == "O" and entry.size == 1:
        entry = entry.item()
    return entry


def _form(entry: Node) -> tuple[bool, tuple[int, ...]] | None:
    if not isinstance(entry, np.ndarray) or entry.dtype.kind not in "biufcU" or not entry.size:
        return None
    return entry.dtype.kind == "U", entry.squeeze().shape
