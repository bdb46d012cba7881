"""Uniform line and planar arrays, and their responses."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]


@dataclass(frozen=True)
class Array:
    """A grid of elements. Element `(iy, iz)` has index `iy * nz + iz`; spacing is in wavelengths."""

    shape: tuple[int, int]
    spacing: tuple[float, float] = (0.5, 0.5)

    def __post_init__(self) -> None:
        if np.asarray(self.shape, object).shape != (2,):
            raise ValueError(f"an array's shape is two counts, not {self.shape}; a line is Array.linear(n)")
        if np.shape(self.spacing) not in ((), (1,), (2,)):
            raise ValueError(f"element spacing is one number, or one for each axis, not {self.spacing}")
        # Tuples, whatever was given, since an array is a key of the estimators' caches.
        object.__setattr__(self, "shape", tuple(self.shape))
        object.__setattr__(self, "spacing", tuple(np.broadcast_to(self.spacing, 2).tolist()))
        if not all(isinstance(count, Integral) and count >= 1 for count in self.shape):
            raise ValueError(f"an array needs a whole number of elements on each axis, not {self.shape}")
        if not all(math.isfinite(step) and step > 0 for step in self.spacing):
            raise ValueError(f"element spacing must be positive, in wavelengths, not {self.spacing}")

    @classmethod
    def linear(cls, n: int, spacing: float = 0.5) -> Array:
        """A line of `n` elements along the first axis."""
        return cls((n, 1), (spacing, spacing))

    @classmethod
    def planar(cls, ny: int, nz: int, spacing: float | tuple[float, float] = (0.5, 0.5)) -> Array:
        """A grid of `ny` by `nz` elements, with one spacing or one for each axis."""
        return cls((ny, nz), (spacing, spacing) if isinstance(spacing, float | int) else spacing)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes along which the array can tell directions apart: none, one or both."""
        return tuple(axis for axis in (0, 1) if self.shape[axis] > 1)

    @property
    def positions(self) -> Real:
        """Element positions in wavelengths, `(size, 2)`."""
        return np.indices(self.shape, dtype=np.float64).reshape(2, -1).T * np.asarray(
            self.spacing, np.float64
        )

    def response(self, directions: ArrayLike) -> Complex:
        """`exp(2πj (iy·dy·u + iz·dz·v))` for rows `(u, v)`: `(count, 2) -> (size, count)`."""
        cosines = np.asarray(directions, dtype=np.float64).reshape(-1, 2)
        response: Complex = np.exp(2j * np.pi * (self.positions @ cosines.T))
        return response

    def wrap(self, directions: ArrayLike) -> Real:
        """Bring rows `(u, v)` into the one period, `1/spacing` wide, that the array can see."""
        period = 1 / np.asarray(self.spacing, dtype=np.float64)
        wrapped: Real = (np.asarray(directions, dtype=np.float64) + period / 2) % period - period / 2
        return wrapped * (np.asarray(self.shape) > 1)
