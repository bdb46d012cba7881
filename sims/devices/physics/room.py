"""What lies between the two arrays: the scene, or a fixture put in its place."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import get_args

import numpy as np

from sims.devices.physics.surface import Surface
from sims.devices.spec import BenchSpec, Fixture
from sims.scene import Complex, Ray, Scene

_BROADSIDE = (0.0, 0.0)


class Room:
    def __init__(self, spec: BenchSpec, surface: Surface) -> None:
        self._spec, self._surface = spec, surface
        self._unturned, self._angle = spec.scene, 0.0
        self.fixture: Fixture = "scene"
        self._rearrange()

    def connect(self, fixture: Fixture) -> None:
        if fixture not in get_args(Fixture):
            raise ValueError(f"the fixtures are {', '.join(get_args(Fixture))}, not {fixture!r}")
        self.fixture = fixture
        self._rearrange()

    def set_scene(self, scene: Scene) -> None:
        if not isinstance(scene, Scene):
            raise ValueError(f"expected a scene, not {scene!r}")
        self._unturned = scene
        self._rearrange()

    def turn(self, angle_deg: float) -> None:
        if not math.isfinite(angle_deg):
            raise ValueError(f"the turntable needs a finite angle, not {angle_deg}")
        self._angle = math.radians(angle_deg)
        self._rearrange()

    def scene(self) -> Scene:
        """The scene as the turned surface sees it. Rays that meet its back are lost."""
        if not self._angle:
            return self._unturned
        return Scene(tuple(filter(None, (_turned(ray, self._angle) for ray in self._unturned.rays))))

    def channel(self, frequency_hz: float) -> Complex:
        """`H` at this moment, `(M, K)`."""
        fields = self._fields(frequency_hz - self._spec.carrier_hz)
        return fields.effective(self._surface.reflection((frequency_hz,))[0])

    def trace(self, frequencies_hz: tuple[float, ...]) -> Complex:
        """`H` between the first antennas at this moment, at each frequency."""
        cascaded, static = self._traces(frequencies_hz)
        trace: Complex = np.einsum("fn,fn->f", cascaded, self._surface.reflection(frequencies_hz)) + static
        return trace

    def _rearrange(self) -> None:
        spec, rays = self._spec, self._rays()

        def traces(frequencies_hz: tuple[float, ...]) -> tuple[Complex, Complex]:
            offsets_hz = np.array(frequencies_hz) - spec.carrier_hz
            incident, reflected = np.zeros((2, len(offsets_hz), spec.irs.size), np.complex128)
            static = np.zeros(len(offsets_hz), np.complex128)
            for ray in rays:
                fields = Scene((ray,)).fields(spec.tx, spec.rx, spec.irs)
                delay = np.exp(-2j * np.pi * offsets_hz * ray.delay_s)
                incident += np.outer(delay, fields.tx_irs[:, 0])
                reflected += np.outer(delay, fields.irs_rx[0])
                static += delay * fields.static[0, 0]
            return incident * reflected, static

        self._traces = lru_cache(maxsize=2)(traces)
        self._fields = lru_cache(maxsize=4)(
            lambda offset: Scene(rays).fields(spec.tx, spec.rx, spec.irs, offset)
        )

    def _rays(self) -> tuple[Ray, ...]:
        match self.fixture:
            case "scene":
                return self.scene().rays
            case "boresight":
                return (Ray("tx-rx", math.sqrt(self._spec.irs.size), _BROADSIDE, _BROADSIDE),)
            case "surface":
                facing = Ray("tx-irs", 1, _BROADSIDE, _BROADSIDE), Ray("irs-rx", 1, _BROADSIDE, _BROADSIDE)
                return facing + self._unturned.hop("tx-rx")
            case "covered":
                return self._unturned.hop("tx-rx")
            case _:
                return ()


def _turned(ray: Ray, angle: float) -> Ray | None:
    if ray.hop == "tx-rx":
        return ray
    # A departure's cosines are the opposite of those that point at its far end.
    sign, (u, v) = (1, ray.arrive) if ray.hop == "tx-irs" else (-1, ray.depart)
    pointing = complex(math.sqrt(max(1 - u**2 - v**2, 0)), sign * u) * complex(
        math.cos(angle), -math.sin(angle)
    )
    if pointing.real < 0:
        return None
    direction = (sign * pointing.imag, v)
    return replace(ray, arrive=direction) if ray.hop == "tx-irs" else replace(ray, depart=direction)
