"""Scenes as lists of rays, and the fields they make.

This code shares nothing with the estimators, so that a sign error there cannot cancel out.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sims.coupling import dipole_scattering, reflected_waves

Complex = NDArray[np.complex128]
# Diffuse rays act like the others of their hop, but are not paths that anyone should find.
Hop = Literal["tx-irs", "irs-rx", "tx-rx", "tx-irs-diffuse", "irs-rx-diffuse"]
Position = tuple[float, float, float]

SPEED_OF_LIGHT = 299_792_458.0

_DIFFUSE_RAYS = 200  # in each hop: about as many as a 16 x 16 surface can tell apart
_DIFFUSE_SPREAD_S = 15e-9  # their mean delay after the first path, as in an office


@dataclass(frozen=True)
class Grid:
    """An array's elements: counts and spacing in wavelengths, along its first and second axis.

    An element's power gain is `cos(θ)^pattern`. A surface's elements light each other with this `coupling`,
    from 0 to 1: see `dipole_scattering`.
    """

    shape: tuple[int, int]
    spacing: tuple[float, float] = (0.5, 0.5)
    pattern: float = 0.0
    coupling: float = 0.0

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def plane_wave(self, u: float, v: float) -> Complex:
        first = np.exp(2j * np.pi * self.spacing[0] * u * np.arange(self.shape[0]))
        second = np.exp(2j * np.pi * self.spacing[1] * v * np.arange(self.shape[1]))
        wave: Complex = np.outer(first, second).ravel() * max(1 - u**2 - v**2, 0) ** (self.pattern / 4)
        return wave

    def spherical_wave(self, u: float, v: float, distance: float) -> Complex:
        """The wave from a point that lies `distance` wavelengths from the centre, toward `(u, v)`."""
        y, z = ((np.arange(n) - (n - 1) / 2) * step for n, step in zip(self.shape, self.spacing, strict=True))
        height = distance**2 * max(1 - u**2 - v**2, 0)
        reach = np.sqrt((distance * u - y[:, None]) ** 2 + (distance * v - z) ** 2 + height).ravel()
        gain = (height / reach**2) ** (self.pattern / 4)
        wave: Complex = gain * distance / reach * np.exp(-2j * np.pi * (reach - distance))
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
    """A scene's three matrices: `F` is `(N, K)`, `G` is `(M, N)` and the static part is `(M, K)`.

    `coupling` is the `(N, N)` scattering matrix `C` between the elements, if they light each other.
    """

    tx_irs: Complex
    irs_rx: Complex
    static: Complex
    coupling: Complex | None = None

    def effective(self, reflection: Complex) -> Complex:
        """`static + G (diag(1/ω) - C)⁻¹ F`."""
        if self.coupling is None:
            return (self.irs_rx * reflection) @ self.tx_irs + self.static
        return self.irs_rx @ reflected_waves(self.coupling, reflection[:, None], self.tx_irs) + self.static

    def cascaded(self) -> Complex:
        """`Fᵀ ⋄ G`, `(M*K, N)`, which leaves out any coupling."""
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
        leaving = reflected_waves(self.coupling, reflection[:, None], (self.tx_irs @ precoder)[:, None])
        signal = self.irs_rx @ leaving[:, 0] + self.static @ precoder
        return combiner.conj().T @ (signal + complex_normal(len(signal), noise_var, rng))


@dataclass(frozen=True)
class Scene:
    """Rays, and perhaps a `scattering` matrix from a field solver, whose fields add to theirs.

    Its ports are the surface's elements, then the TX antennas, then the RX antennas.
    """

    rays: tuple[Ray, ...]
    scattering: NDArray[np.complex64] | None = field(default=None, compare=False, repr=False)

    def hop(self, hop: Hop) -> tuple[Ray, ...]:
        return tuple(ray for ray in self.rays if ray.hop == hop)

    def fields(self, tx: Grid, rx: Grid, irs: Grid, offset_hz: float = 0.0) -> Fields:
        """The scene between these arrays, `offset_hz` away from the carrier."""
        return self.sweep(tx, rx, irs, np.array([offset_hz]))[0]

    def sweep(self, tx: Grid, rx: Grid, irs: Grid, offsets_hz: NDArray[np.float64]) -> list[Fields]:
        """Its fields at each of these offsets. Only the rays' delays make them differ."""
        tx_irs, irs_rx, static = (
            self._matrices(hop, source, sink, offsets_hz)
            for hop, source, sink in (("tx-irs", tx, irs), ("irs-rx", irs, rx), ("tx-rx", tx, rx))
        )
        coupling = None
        if self.scattering is not None:
            ports, elements, first_rx = self.scattering.astype(np.complex128), irs.size, irs.size + tx.size
            if len(ports) != first_rx + rx.size:
                raise ValueError(f"the scattering matrix has {len(ports)} ports, not {first_rx + rx.size}")
            tx_irs += ports[:elements, elements:first_rx]
            irs_rx += ports[first_rx:, :elements]
            static += ports[first_rx:, elements:first_rx]
            coupling = ports[:elements, :elements].copy()
        elif irs.coupling:
            coupling = dipole_scattering(irs.shape, irs.spacing, irs.coupling)
            embedded = np.eye(irs.size) - coupling  # an element also receives and sends through the others
            tx_irs = np.tensordot(tx_irs, embedded, (1, 1)).transpose(0, 2, 1)
            irs_rx = np.tensordot(irs_rx, embedded, (2, 0))
        return [Fields(*matrices, coupling) for matrices in zip(tx_irs, irs_rx, static, strict=True)]

    def _matrices(self, hop: str, source: Grid, sink: Grid, offsets_hz: NDArray[np.float64]) -> Complex:
        """`(offsets, sink, source)`."""
        rays = [ray for ray in self.rays if ray.hop.startswith(hop)]
        arriving = np.zeros((sink.size, len(rays)), dtype=np.complex128)
        leaving = np.zeros((len(rays), source.size), dtype=np.complex128)
        for index, ray in enumerate(rays):
            arriving[:, index], leaving[index] = (
                sink.plane_wave(*ray.arrive),
                source.plane_wave(*ray.depart).conj(),
            )
            if ray.distance is not None and hop == "tx-irs":
                arriving[:, index] = sink.spherical_wave(*ray.arrive, ray.distance)
            if ray.distance is not None and hop == "irs-rx":
                leaving[index] = source.spherical_wave(-ray.depart[0], -ray.depart[1], ray.distance)
        turns = np.exp(-2j * np.pi * np.outer(offsets_hz, [ray.delay_s for ray in rays]))
        return np.array([(arriving * gains) @ leaving for gains in turns * [ray.gain for ray in rays]])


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


def diffuse_rays(scene: Scene, ratio: float, rng: np.random.Generator) -> tuple[Ray, ...]:
    """Weak rays from all over the half space before the surface, in equal shares of both its hops.

    All that they bring over the surface has `ratio` times the power of the scene's paths.
    """
    rays: list[Ray] = []
    hops: tuple[tuple[Hop, Hop], ...] = (("tx-irs", "tx-irs-diffuse"), ("irs-rx", "irs-rx-diffuse"))
    for hop, diffuse in hops:
        paths = scene.hop(hop)
        power = (np.sqrt(1 + ratio) - 1) * sum(abs(ray.gain) ** 2 for ray in paths)
        gains = complex_normal(_DIFFUSE_RAYS, 1, rng)
        gains *= np.sqrt(power) / np.linalg.norm(gains)
        first_s = min((ray.delay_s for ray in paths), default=0.0)
        for gain in gains.tolist():
            delay_s = first_s + rng.exponential(_DIFFUSE_SPREAD_S)
            rays.append(Ray(diffuse, gain, _any_direction(rng), _any_direction(rng), delay_s=delay_s))
    return tuple(rays)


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


def _any_direction(rng: np.random.Generator) -> tuple[float, float]:
    """Uniform in solid angle."""
    u, v, _ = (toward := rng.standard_normal(3)) / np.linalg.norm(toward)
    return float(u), float(v)
