"""MAT files up to version 7. SciPy reads them, once their structure is known to be sound.

SciPy trusts the sizes and type codes in a file, so a damaged one could exhaust memory or crash it.
"""

from __future__ import annotations

import io
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from testbed.files.data.variables import MATLAB_OBJECT, Budget, Node, cell_array, inflate

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800


def read_mat(path: Path, budget: Budget) -> dict[str, Node]:
    data = memoryview(path.read_bytes())
    header = bytes(data[:_HEADER_BYTES])
    order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
    if order is None:
        raise ValueError("it has no MAT header; save it with -v7 or -v7.3")
    variables: dict[str, Node] = {}
    for kind, body in _elements(data[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            size = 8 + struct.unpack(f"{order}2I", inflate(bytes(body), 8))[1]
            budget.charge(size)
            kind, body = next(_elements(memoryview(inflate(bytes(body), size)), order))
        if kind != _MATRIX:
            raise ValueError(f"a variable has the unknown type {kind}")
        name, sound = _checked(body, order, budget, 0)
        if name:  # the nameless one is the workspace of MATLAB's objects
            variables[name] = MATLAB_OBJECT if sound is None else _load(header + _tagged(sound, order))
    return variables


def _load(file: bytes) -> Node:
    loaded = loadmat(io.BytesIO(file))
    return _node(loaded[next(reversed(loaded))])


def _node(array: Any) -> Node:
    if array.dtype.names:
        return {name: _node(array[name]) for name in array.dtype.names}
    if array.dtype.kind == "O":
        nodes = [MATLAB_OBJECT if each is None else _node(each) for each in array.flat]
        return cell_array(nodes, array.shape)
    return np.asarray(array)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, at)
        start, step = at + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share a word with their tag
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if start + size > min(len(data), at + step):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        at += step


def _tagged(body: bytes | memoryview, order: str, kind: int = _MATRIX) -> bytes:
    return b"".join((struct.pack(f"{order}2I", kind, len(body)), body, bytes(-len(body) % 8)))


def _checked(body: memoryview, order: str, budget: Budget, depth: int) -> tuple[str, bytes | None]:
    """A matrix's name, and its body with any objects in it blanked; or None, if it is an object itself."""
    if not body:
        return "", b""
    parts = []
    for part in _elements(body, order):
        parts.append(part)
        if part[0] == _MATRIX or len(parts) > 5:
            budget.charge(parts=1, depth=depth)
    flags = struct.unpack(f"{order}2I", parts[0][1])[0]
    category = flags & 0xFF
    name = bytes(parts[1 if category == _OPAQUE else 2][1]).decode("latin-1")
    if category not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return name, None

    shape = np.frombuffer(parts[1][1], f"{order}u4")[:33].tolist()
    count = math.prod(shape)
    budget.charge(math.prod(size or 1 for size in shape) if category == _CHAR or not count else 0)
    if category == _STRUCT:
        fields = len(parts[4][1]) // max(struct.unpack(f"{order}I", parts[3][1])[0], 1)
        plain, nested = 5, count * fields
        budget.charge(parts=fields if fields else count)
    elif category == _CELL:
        plain, nested = 3, count
    else:
        plain, nested = 4 + bool(flags & _COMPLEX_FLAG and category != _CHAR), 0
    kinds = [kind for kind, _ in parts]
    if len(kinds) != plain + nested or set(kinds[:plain]) - _DATA_TYPES or set(kinds[plain:]) - {_MATRIX}:
        raise ValueError(f"the parts of {name or 'a cell'} do not match its size and type")
    children = (_checked(child, order, budget, depth + 1)[1] for _, child in parts[plain:])
    return name, b"".join(
        [_tagged(data, order, kind) for kind, data in parts[:plain]]
        + [_tagged(_blank(order) if child is None else child, order) for child in children]
    )


def _blank(order: str) -> bytes:
    """A struct with no fields, which SciPy reads as None."""
    words = [(6, (_STRUCT, 0)), (5, (1, 1)), (1, ()), (5, (1,)), (1, ())]
    return b"".join(_tagged(struct.pack(f"{order}{len(each)}I", *each), order, kind) for kind, each in words)
