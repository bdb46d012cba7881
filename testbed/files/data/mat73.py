"""MAT v7.3, which is HDF5 with every array's axes reversed, and plain HDF5 files."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.files.data.large import LargeArray
from testbed.files.data.variables import MATLAB_OBJECT, Budget, Node, Unread, cell_array, inflate
from testbed.files.outputs import CAPTURE_FORMAT
from testbed.files.text import MEGABYTE

LARGE_BYTES = 64 * MEGABYTE  # a matrix over this stays in the file
MAX_LARGE_BYTES = 64_000 * MEGABYTE
MAX_CELLS = 50_000  # of one array: each takes a fifth of a millisecond to look up

_PAIRS = (("real", "imag"), ("re", "im"))
_HARMLESS_CHUNK = 2**17  # bytes, which deflate can make no more than 135 MB of


def read_hdf5(path: Path, budget: Budget) -> Node:
    with h5py.File(path, "r", locking=False) as file:
        if _attribute(file, "format") == CAPTURE_FORMAT:
            raise InputError(f"{path}: this is a capture already. Use: irs-testbed replay")
        return _Reader(budget).read(file, 0)


class _Reader:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._containers: set[Any] = set()

    def read(self, item: Any, depth: int) -> Node:
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return MATLAB_OBJECT
        if isinstance(item, h5py.Group):
            self._enter(item, len(item), depth)
            return {name: self._member(item, name, depth) for name in item if not name.startswith("#")}
        if not isinstance(item, h5py.Dataset) or not item.size or item.attrs.get("MATLAB_empty"):
            return Unread("it is empty")
        is_cell = h5py.check_ref_dtype(item.dtype) is h5py.Reference
        if is_cell and item.size > MAX_CELLS:
            return Unread(f"it has over {MAX_CELLS:,} cells; save it as a plain array")
        self._check_storage(item)
        matlab_class = _attribute(item, "MATLAB_class")
        if _is_large(item):
            read = partial(_read_piece, item.file.filename, item.name)
            large = LargeArray(
                f"{self._budget.source}, {item.name}", item.shape, _joined(item[:1, :1]).dtype, read
            )
            return large.transpose() if matlab_class else large
        if is_cell:
            self._enter(item, item.size, depth)
            file = item.file
            return cell_array([self.read(file[ref], depth + 1) for ref in np.ravel(item[()])], item.shape).T
        if item.dtype.hasobject:
            return self._texts(item)
        array = _joined(np.asarray(item[()]))
        if matlab_class == "char":
            return _rows_of_text(np.atleast_2d(array.T))
        return array.T if matlab_class else array

    def _member(self, group: h5py.Group, name: str, depth: int) -> Node:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise self._points_elsewhere(name)
        return self.read(group[name], depth + 1)

    def _enter(self, container: Any, parts: int, depth: int) -> None:
        self._budget.charge(parts=parts, depth=depth)
        if container.id in self._containers:
            raise ValueError("a struct or cell appears inside itself, or twice")
        self._containers.add(container.id)

    def _check_storage(self, dataset: h5py.Dataset) -> None:
        if dataset.external or dataset.is_virtual:
            raise self._points_elsewhere(dataset.name)
        held = not _is_large(dataset)
        self._budget.charge(held * _bytes(dataset))
        if dataset.chunks:
            size = math.prod(dataset.chunks) * dataset.dtype.itemsize
            self._budget.charge(size, held * dataset.id.get_num_chunks())
            if dataset.compression == "gzip":
                # HDF5 inflates a chunk to its end, whatever size the dataset declares for it.
                def check(chunk: Any) -> None:
                    if not held and chunk.size < _HARMLESS_CHUNK:
                        return
                    skipped, packed = dataset.id.read_direct_chunk(chunk.chunk_offset)
                    if not skipped and len(inflate(packed, size + 16)) == size + 16:
                        raise ValueError(f"{dataset.name} unpacks to more than its size")

                dataset.id.chunk_iter(check)

    def _texts(self, dataset: h5py.Dataset) -> Node:
        """Strings of free length declare no size, so each is charged as it comes."""
        if h5py.check_string_dtype(dataset.dtype) is None:
            return Unread("it holds neither numbers nor text")
        self._budget.charge(parts=dataset.size)
        texts, longest = [], 0
        for index in np.ndindex(dataset.shape):
            texts.append(dataset[index].decode(errors="replace"))
            self._budget.charge(4 * dataset.size * max(len(texts[-1]) - longest, 0))
            longest = max(longest, len(texts[-1]))
        return np.array(texts)

    def _points_elsewhere(self, name: str) -> InputError:
        return InputError(
            f"{self._budget.source}: {name} is a link or points to another file, which is never followed; "
            "save the data in the file itself"
        )


def _bytes(dataset: h5py.Dataset) -> int:
    return int(math.prod(dataset.shape) * dataset.dtype.itemsize)


def _is_large(dataset: h5py.Dataset) -> bool:
    numeric = dataset.dtype.kind in "iufc" or dataset.dtype.names in _PAIRS
    matrix = dataset.ndim == 2 and min(dataset.shape) > 1 and _attribute(dataset, "MATLAB_class") != "char"
    return numeric and matrix and LARGE_BYTES < _bytes(dataset) <= MAX_LARGE_BYTES


def _read_piece(path: str, name: str, rows: slice, columns: slice) -> NDArray[Any]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _joined(file[name][rows, columns])
    except OSError as error:
        raise InputError(f"{path}: the file is damaged or cut short ({str(error)[:200]})") from None


def _joined(array: NDArray[Any]) -> NDArray[Any]:
    """Complex numbers are stored as pairs."""
    if array.dtype.names not in _PAIRS:
        return array
    real, imag = array.dtype.names
    joined = array[real].astype(np.complex128)
    joined.imag = array[imag]
    return joined


def _attribute(item: Any, name: str) -> str:
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _rows_of_text(codes: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(codes.astype(np.uint16, copy=False), np.uint32).view(f"U{codes.shape[-1]}")[
        ..., 0
    ]
