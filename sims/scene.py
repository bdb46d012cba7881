"""Scenes as lists of rays, and the fields they make.

This code shares nothing with the estimators, so that a sign error there cannot cancel out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Hop = Literal["tx-irs", "irs-rx", "tx-rx"]
Position = tuple[float, float, float]

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Grid:
    """An array's elements: counts and spacing in wavelengths, along its first and second axis."""

    shape: tuple[int, int]
    spacing: tuple[float, float] = (0.5, 0.5)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def plane_wave(self, u: float, v: float) -> Complex:
        first = np.exp(2j * np.pi * self.spacing[0] * u * np.arange(self.shape[0]))
        second = np.exp(2j * np.pi * self.spacing[1] * v * np.arange(self.shape[1]))
        return np.outer(first, second).ravel()

    def spherical_wave(self, u: float, v: float, distance: float) -> Complex:
        """The wave from a point that lies `distance` wavelengths from the centre, toward `(u, v)`."""
        y, z = ((np.arange(n) - (n - 1) / 2) * step for n, step in zip(self.shape, self.spacing, strict=True))
        height = distance**2 * max(1 - u**2 - v**2, 0)
        reach = np.sqrt((distance * u - y[:, None]) ** 2 + (distance * v - z) ** 2 + height).ravel()
        wave: Complex = distance / reach * np.exp(-2j * np.pi * (reach - distance))
        return wave


@dataclass(frozen=True)
class Ray:
    """One path of one hop: `gain · a(arrive) a(depart)ᴴ` at the carrier.

    `distance`, in wavelengths, puts the far end of the ray at that range from the surface, which then
    sees a spherical wavefront. `delay_s` turns the phase away from the carrier.
    """

    hop: Hop
    gain: complex
    depart: tuple[float, float]
    arrive: tuple[float, float]
    distance: float | None = None
    delay_s: float = 10e-9


@dataclass(frozen=True, eq=False)
class Fields:
    """A scene's three matrices: `F` is `(N, K)`, `G` is `(M, N)` and the static part is `(M, K)`."""

    tx_irs: Complex
    irs_rx: Complex
    static: Complex

    def effective(self, reflection: Complex) -> Complex:
        return (self.irs_rx * reflection) @ self.tx_irs + self.static

    def cascaded(self) -> Complex:
        """`Fᵀ ⋄ G`, `(M*K, N)`."""
        return (self.tx_irs.T[:, None, :] * self.irs_rx).reshape(-1, len(self.tx_irs))

    def observe(
        self,
        precoder: Complex,
        combiner: Complex,
        reflection: Complex,
        noise_var: float,
        rng: np.random.Generator,
    ) -> Complex:
        """One channel use as the paper models it, with noise at the antennas."""
        signal = self.irs_rx @ (reflection * (self.tx_irs @ precoder)) + self.static @ precoder
        return combiner.conj().T @ (signal + complex_normal(len(signal), noise_var, rng))


@dataclass(frozen=True)
class Scene:
    rays: tuple[Ray, ...]

    def hop(self, hop: Hop) -> tuple[Ray, ...]:
        return tuple(ray for ray in self.rays if ray.hop == hop)

    def fields(self, tx: Grid, rx: Grid, irs: Grid, offset_hz: float = 0.0) -> Fields:
        """The scene between these arrays, `offset_hz` away from the carrier."""

        def matrix(hop: Hop, source: Grid, sink: Grid) -> Complex:
            total = np.zeros((sink.size, source.size), dtype=np.complex128)
            for ray in self.hop(hop):
                arriving, leaving = sink.plane_wave(*ray.arrive), source.plane_wave(*ray.depart).conj()
                if ray.distance is not None and hop == "tx-irs":
                    arriving = sink.spherical_wave(*ray.arrive, ray.distance)
                if ray.distance is not None and hop == "irs-rx":
                    leaving = source.spherical_wave(-ray.depart[0], -ray.depart[1], ray.distance)
                total += (
                    ray.gain * np.exp(-2j * np.pi * offset_hz * ray.delay_s) * np.outer(arriving, leaving)
                )
            return total

        return Fields(matrix("tx-irs", tx, irs), matrix("irs-rx", irs, rx), matrix("tx-rx", tx, rx))


def complex_normal(shape: int | tuple[int, ...], power: float, rng: np.random.Generator) -> Complex:
    noise: Complex = np.sqrt(power / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    return noise


def random_scene(paths: tuple[int, int], tx: Grid, rx: Grid, irs: Grid, rng: np.random.Generator) -> Scene:
    """Draw `(L_F, L_G)` paths as the paper does. Entries of `F` and `G` have unit mean power."""
    return Scene(
        _random_rays("tx-irs", paths[0], tx, irs, rng) + _random_rays("irs-rx", paths[1], irs, rx, rng)
    )


def static_rays(count: int, power: float, tx: Grid, rx: Grid, rng: np.random.Generator) -> tuple[Ray, ...]:
    """Echoes that miss the surface, with `power` in total, 5 to 80 ns long."""
    drawn = _random_rays("tx-rx", count, tx, rx, rng)
    scale = np.sqrt(power / sum(abs(ray.gain) ** 2 for ray in drawn))
    return tuple(
        Ray("tx-rx", complex(ray.gain * scale), ray.depart, ray.arrive, delay_s=rng.uniform(5e-9, 80e-9))
        for ray in drawn
    )


def placed_scene(tx_m: Position, rx_m: Position, carrier_hz: float) -> Scene:
    """Line of sight to and from a surface at the origin, with spherical wavefronts and unit gains.

    Positions are `(x, y, z)` in metres: out of the surface, then along its first and second axis.
    Both arrays are parallel to the surface.
    """
    rays = []
    hops: tuple[tuple[Hop, Position, int], ...] = (("tx-irs", tx_m, 1), ("irs-rx", rx_m, -1))
    for hop, position, sign in hops:
        metres = float(np.linalg.norm(position))
        direction = (sign * position[1] / metres, sign * position[2] / metres)
        distance = metres * carrier_hz / SPEED_OF_LIGHT
        gain = complex(np.exp(-2j * np.pi * distance))
        rays.append(Ray(hop, gain, direction, direction, distance, metres / SPEED_OF_LIGHT))
    return Scene(tuple(rays))


def _random_rays(hop: Hop, count: int, source: Grid, sink: Grid, rng: np.random.Generator) -> tuple[Ray, ...]:
    return tuple(
        Ray(hop, complex(gain), _random_direction(source, rng), _random_direction(sink, rng))
        for gain in complex_normal(count, 1 / count, rng)
    )


def _random_direction(grid: Grid, rng: np.random.Generator) -> tuple[float, float]:
    elevation = np.deg2rad(rng.uniform(30, 150))
    if grid.shape[1] == 1:
        return float(np.cos(elevation)), 0.0
    azimuth = np.deg2rad(rng.uniform(-90, 90))
    return float(np.sin(azimuth) * np.sin(elevation)), float(np.cos(elevation))
