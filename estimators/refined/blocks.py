"""Work on a long table in blocks of rows, so that only its results take memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]

_BLOCK = 2**19  # entries: 8 MB of complex numbers, of which a step may need twenty copies


def blocks(count: int, width: int) -> list[slice]:
    """Of `count` rows with `width` entries each."""
    size = max(_BLOCK // width, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def by_blocks(job: Callable[[slice], Matrix], count: int, width: int) -> Matrix:
    """What a job gives for each block, as one matrix of `count` rows."""
    first, *others = blocks(count, width)
    part = job(first)
    if not others:
        return part
    result = np.empty((count, *part.shape[1:]), part.dtype)
    result[first] = part
    for block in others:
        result[block] = job(block)
    return result


def orthonormalise(tall: Matrix) -> Matrix:
    """Overwrite a matrix with the `Q` of its QR factorisation, and return `R`.

    Each block is factorised by itself, and then the stack of their triangles.
    """
    count, width = tall.shape
    parts = np.array_split(tall, max(min(len(blocks(count, width)), count // (4 * width)), 1))
    triangles = []
    for part in parts:
        part[:], triangle = np.linalg.qr(part)
        triangles.append(triangle)
    if len(parts) > 1:
        turns, triangle = np.linalg.qr(np.vstack(triangles))
        for part, turn in zip(parts, np.split(turns, len(parts)), strict=True):
            part[:] = part @ turn
    return triangle
