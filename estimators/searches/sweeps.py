"""Find a direction by a hierarchical codebook: wide beams that tile all directions, then narrower ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from estimators.arrays import Array, Complex
from estimators.probes import Measurement, Probe

Result = TypeVar("Result")
Asking = Generator[Probe, Measurement, Result]

_FINEST = 4  # cells in a beamwidth: the peak then lies within 0.2 dB of a cell's centre on each axis


@dataclass(frozen=True)
class Cell:
    """A patch of directions, as phase steps from one element to the next, in turns."""

    centre: tuple[float, float]
    width: tuple[float, float]

    def beam(self, array: Array) -> Complex:
        """Unit weights that cover it. A quadratic phase widens a beam where the cell is wider."""
        shape = np.array(array.shape)
        places = np.indices(array.shape).reshape(2, -1).T - (shape - 1) / 2
        widening = np.maximum(np.array(self.width) - 1 / shape, 0) / (2 * shape)
        return np.asarray(np.exp(2j * np.pi * (places @ self.centre + places**2 @ widening)), np.complex128)

    def halves(self, array: Array) -> list[Cell]:
        """Split across the axis on which it is most beamwidths wide; none once it is narrow enough."""
        spans = [width * size * (size > 1) for width, size in zip(self.width, array.shape, strict=True)]
        if max(spans) <= 1 / _FINEST + 1e-9:
            return []
        step = np.eye(2)[np.argmax(spans)] * self.width
        across, down = self.width - step / 2
        centres = (self.centre - step / 4, self.centre + step / 4)
        return [Cell((float(u), float(v)), (float(across), float(down))) for u, v in centres]


def tiling(array: Array, looks: int | None, mirrored: bool = False) -> list[Cell]:
    """The finest cells, down to a beamwidth, that leave enough of `looks` to narrow one of them down.

    Where each beam is `mirrored` about the normal, as with two states, half of the directions are enough.
    """
    counts, halved = list(array.shape), int(np.argmax(array.shape))
    while True:
        width = 1 / counts[0], 1 / counts[1]
        steps = [
            (np.arange(count // 2 + 1) if mirrored and axis == halved else np.arange(count)) / count
            for axis, count in enumerate(counts)
        ]
        cells = [Cell((float(u), float(v)), width) for u, v in product(*steps)]
        if looks is None or len(cells) + narrowing_looks(array, cells[0]) <= looks or max(counts) == 1:
            return cells
        widest = int(np.argmax(counts))
        counts[widest] -= math.ceil(counts[widest] / 8)


def narrowing_looks(array: Array, cell: Cell, most: int | None = None) -> int:
    halves = cell.halves(array)
    looks = 2 + narrowing_looks(array, halves[0]) if halves else 0
    return looks if most is None else min(looks, most - most % 2)


def narrowed(
    array: Array, cell: Cell, score: Callable[[Cell], Asking[float]], most_looks: int | None = None
) -> Asking[Cell]:
    """Keep the better half of a cell, until it is a fraction of a beam wide or the looks are used up."""
    for _ in range(narrowing_looks(array, cell, most_looks) // 2):
        first, second = cell.halves(array)
        cell = first if (yield from score(first)) >= (yield from score(second)) else second
    return cell


def each_read(asks: list[Asking[Result]]) -> Asking[list[Result]]:
    results = []
    for ask in asks:
        results.append((yield from ask))
    return results
