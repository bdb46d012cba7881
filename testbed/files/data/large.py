"""A matrix that stays in its file, and is read in pieces."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.files.text import MEGABYTE

MAX_BYTES = 500 * MEGABYTE  # of what is held in memory

_PIECE = 2**21  # numbers: 32 MB of complex ones
_SAMPLE = 256  # rows and columns, which are enough to tell what a matrix holds


@dataclass(frozen=True, eq=False)
class LargeArray:
    """`read` takes a slice for each of the two axes. `place` names the file and the variable."""

    place: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[slice, slice], NDArray[Any]]

    ndim = 2

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def transpose(self) -> LargeArray:
        return replace(self, shape=self.shape[::-1], read=lambda rows, columns: self.read(columns, rows).T)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        return self.read(rows, slice(None))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if self.size * self.dtype.itemsize > MAX_BYTES:
            raise InputError(
                f"{self.place}: only responses can be over the limit of {MAX_BYTES // MEGABYTE} MB"
            )
        return np.asarray(self[:], dtype)


Numbers = NDArray[Any] | LargeArray


def sample(numbers: Numbers) -> NDArray[Any]:
    """All of an array in memory, or else a block from its middle."""
    if not isinstance(numbers, LargeArray):
        return numbers
    starts = (max(size - _SAMPLE, 0) // 2 for size in numbers.shape)
    return numbers.read(*(slice(start, start + _SAMPLE) for start in starts))


def pieces(numbers: Numbers) -> list[slice]:
    """Runs of rows that each fit in memory."""
    step = max(_PIECE // numbers.shape[1] if isinstance(numbers, LargeArray) else len(numbers), 1)
    return [slice(start, start + step) for start in range(0, len(numbers), step)]


def mapped(function: Callable[..., NDArray[Any]], *parts: Numbers) -> Numbers:
    """An entry-wise function of arrays of one shape. Of large ones, it is taken as each piece is read."""

    def quietly(*arrays: Numbers) -> NDArray[Any]:
        with np.errstate(all="ignore"):  # whoever uses a NaN or an infinity can name its row
            return function(*arrays)

    def read(*index: slice) -> NDArray[Any]:
        return quietly(
            *(each.read(*index) if isinstance(each, LargeArray) else each[index] for each in parts)
        )

    large = [each for each in parts if isinstance(each, LargeArray)]
    return replace(large[0], dtype=read(slice(1), slice(1)).dtype, read=read) if large else quietly(*parts)
