"""Elements of a surface that light each other: how strongly, and what they then reflect."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]

MAX_ELEMENTS = 1024  # the work grows with the cube of their number

_HEIGHT = 0.1  # of the dipoles over their ground plane, in wavelengths: a thin board
_MOST_BOUNCES = 60  # about the cost of solving for them all at once
_SETTLED = 1e-7  # of the strongest wave: 140 dB down, under any receiver's noise


def mutual_impedance(along: NDArray[np.float64], across: NDArray[np.float64]) -> Complex:
    """Of two parallel short dipoles in free space, over the radiation resistance of one.

    They lie `along` their axis and `across` it from each other, in wavelengths.
    """
    distance = np.hypot(along, across)
    kr, axial = 2 * np.pi * distance, (along / distance) ** 2
    near = (1 - 3 * axial) * (1 / kr**2 - 1j / kr**3)
    impedance: Complex = 1.5 * np.exp(-1j * kr) * (1j * (1 - axial) / kr + near)
    return impedance


@lru_cache(maxsize=4)
def dipole_scattering(shape: tuple[int, int], spacing: tuple[float, float], strength: float) -> Complex:
    """The scattering matrix of short dipoles along a grid's second axis, over a ground plane.

    Each is matched when it stands alone. `strength` is the share of its resistance that radiates: at 1 it
    has no loss, and at 0 it lights no other. The surface is passive at any strength between.
    """
    places = np.indices(shape).reshape(2, -1) * np.array(spacing)[:, None]
    across, along = places[:, :, None] - places[:, None, :]
    identity = np.eye(len(along))
    images = mutual_impedance(along, np.hypot(across, 2 * _HEIGHT))
    direct = mutual_impedance(along, across + identity)  # the diagonal, where it has no value, is dropped
    mutual = strength * (1 - identity) * (direct - images) / (1 - images[0, 0].real)
    scattering: Complex = np.linalg.solve(2 * identity + mutual, mutual)  # (Z + 1)⁻¹ (Z - 1)
    return scattering


def reflected_waves(coupling: Complex | None, reflection: Complex, incident: Complex) -> Complex:
    """The waves `b = ω (a + C b)` that leave the elements, for each column of `reflection` and `incident`.

    Following the bounces serves all columns at once. Where they die away too slowly, each is solved for.
    """
    first = waves = reflection * incident
    if coupling is None:
        return first
    bounce, least = first, _SETTLED * np.abs(first).max()
    for _ in range(_MOST_BOUNCES):
        bounce = reflection * (coupling @ bounce)
        waves = waves + bounce
        if np.abs(bounce).max() <= least:
            return waves
    identity = np.eye(len(coupling))
    if reflection.shape[1] == 1:
        return np.asarray(np.linalg.solve(identity - reflection * coupling, first), np.complex128)
    columns = zip(reflection.T, first.T, strict=True)
    return np.array([np.linalg.solve(identity - each[:, None] * coupling, b) for each, b in columns]).T
