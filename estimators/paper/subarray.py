"""The part of the surface that Stage 2 samples, and the patterns that single it out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Array, Complex
from estimators.paper.patterns import off_state, orthogonal_patterns, sign_design, two_level
from estimators.system import System

# Root-MUSIC costs the cube of a line's length. Further patterns average the noise instead.
_LONGEST_ARM = 256


@dataclass(frozen=True)
class Subarray:
    """An L in the surface's first corner: `lines[axis]` lines of `arms[axis]` elements along each axis."""

    arms: tuple[int, int]
    lines: tuple[int, int] = (1, 1)

    @property
    def size(self) -> int:
        return self.arms[0] * self.lines[0] + self.arms[1] * self.lines[1] - self.lines[0] * self.lines[1]

    def elements(self, irs: Array) -> NDArray[np.intp]:
        inside = np.zeros(irs.shape, dtype=np.bool_)
        inside[: self.arms[0], : self.lines[0]] = inside[: self.lines[1], : self.arms[1]] = True
        return np.flatnonzero(inside)

    def snapshots(self, irs: Array, values: Complex) -> tuple[Complex, Complex]:
        """Cut `(size, beams)` into the `(arm, lines·beams)` snapshots along each axis."""
        grid = np.zeros((irs.size, values.shape[1]), dtype=np.complex128)
        grid[self.elements(irs)] = values
        cube = grid.reshape(*irs.shape, -1)
        along_y = cube[: self.arms[0], : self.lines[0]]
        along_z = cube[: self.lines[1], : self.arms[1]].swapaxes(0, 1)
        return along_y.reshape(self.arms[0], -1), along_z.reshape(self.arms[1], -1)


def is_differenced(system: System) -> bool:
    """Without an off state, each Stage 2 pattern is the difference of two."""
    return off_state(system) is None


def spare_patterns(system: System) -> int:
    """One pattern more than elements tells them from a static path, or from what "off" elements leak."""
    off = off_state(system)
    return int(off is not None and (system.static_path or off != 0))


def with_arms(irs: Array, length: int) -> Subarray:
    """One line along each axis, at most `length` long."""
    length = min(length, _LONGEST_ARM)
    return Subarray((min(irs.shape[0], length), min(irs.shape[1], length)))


def choose_subarray(system: System, patterns: int, l_shape: tuple[int, int] | None) -> Subarray:
    """The L that has as many elements as `patterns` can sample; failing that, the largest even one."""
    irs, room = system.irs, patterns - spare_patterns(system)
    if l_shape is not None:
        return Subarray(irs.shape, l_shape)
    if len(irs.axes) < 2 or room < sum(irs.shape) - 1:
        thin = (with_arms(irs, length) for length in range(min(room, _LONGEST_ARM), 0, -1))
        return next(subarray for subarray in thin if subarray.size <= room)

    def merit(subarray: Subarray) -> tuple[bool, int, int]:
        imbalance = abs(subarray.lines[0] - subarray.lines[1])
        return subarray.size == room, -max(imbalance, 1), subarray.size

    widths = product(range(1, irs.shape[1] + 1), range(1, irs.shape[0] + 1))
    shapes = (Subarray(irs.shape, lines) for lines in widths)
    return max((subarray for subarray in shapes if subarray.size <= room), key=merit)


def subarray_reflections(
    system: System, subarray: Subarray, patterns: int, rng: np.random.Generator
) -> Iterator[Complex]:
    """Stage 2's reflections: orthogonal patterns on the subarray, with the rest of the surface off.

    Without an off state they come in pairs, opposite on the subarray and equal elsewhere. The rest is
    drawn afresh for each pair: it cancels in the difference, yet informs a fit over the whole surface.
    """
    elements, off = subarray.elements(system.irs), off_state(system)
    if off is not None:
        for pattern in orthogonal_patterns(system, patterns, len(elements)):
            reflection = np.full(system.irs.size, off)
            reflection[elements] = pattern
            yield reflection
        return
    signs = sign_design(patterns, len(elements)) * rng.choice([-1.0, 1.0], len(elements))
    for pair in two_level(system, np.stack([signs, -signs], axis=1)):
        background = system.random_reflections(1, rng)[0]
        for pattern in pair:
            reflection = background.copy()
            reflection[elements] = pattern
            yield reflection
