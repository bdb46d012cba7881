"""What lies between the two arrays: the scene, or a fixture put in its place."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import get_args

import numpy as np

from sims.coupling import reflected_waves
from sims.devices.physics.surface import Surface
from sims.devices.spec import BenchSpec, Fixture
from sims.scene import Complex, Fields, Ray, Scene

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
        turned = (_turned(ray, self._angle) for ray in self._unturned.rays)
        return replace(self._unturned, rays=tuple(filter(None, turned)))

    def channel(self, frequency_hz: float) -> Complex:
        """`H` at this moment, `(M, K)`."""
        fields = self._fields(frequency_hz - self._spec.carrier_hz)
        return fields.effective(self._surface.reflection((frequency_hz,))[0])

    def trace(self, frequencies_hz: tuple[float, ...]) -> Complex:
        """`H` between the first antennas at this moment, at each frequency."""
        fields = self._traces(frequencies_hz)
        leaving = reflected_waves(fields.coupling, self._surface.reflection(frequencies_hz).T, fields.tx_irs)
        trace: Complex = np.einsum("fn,nf->f", fields.irs_rx, leaving) + fields.static
        return trace

    def _rearrange(self) -> None:
        spec, scene = self._spec, self._connected()

        def traces(frequencies_hz: tuple[float, ...]) -> Fields:
            """With a frequency in the place of each antenna."""
            swept = scene.sweep(spec.tx, spec.rx, spec.irs, np.array(frequencies_hz) - spec.carrier_hz)
            return Fields(
                np.array([each.tx_irs[:, 0] for each in swept]).T,
                np.array([each.irs_rx[0] for each in swept]),
                np.array([each.static[0, 0] for each in swept]),
                swept[0].coupling,
            )

        self._traces = lru_cache(maxsize=2)(traces)
        self._fields = lru_cache(maxsize=4)(partial(scene.fields, spec.tx, spec.rx, spec.irs))

    def _connected(self) -> Scene:
        match self.fixture:
            case "scene":
                return self.scene()
            case "boresight":
                return Scene((Ray("tx-rx", math.sqrt(self._spec.irs.size), _BROADSIDE, _BROADSIDE),))
            case "surface":
                facing = Ray("tx-irs", 1, _BROADSIDE, _BROADSIDE), Ray("irs-rx", 1, _BROADSIDE, _BROADSIDE)
                return Scene(facing + self._unturned.hop("tx-rx"))
            case "covered":
                return Scene(self._unturned.hop("tx-rx"))
            case _:
                return Scene(())


def _turned(ray: Ray, angle: float) -> Ray | None:
    if ray.hop == "tx-rx":
        return ray
    # A departure's cosines are the opposite of those that point at its far end.
    arrives = ray.hop.startswith("tx-irs")
    sign, (u, v) = (1, ray.arrive) if arrives else (-1, ray.depart)
    pointing = complex(math.sqrt(max(1 - u**2 - v**2, 0)), sign * u) * complex(
        math.cos(angle), -math.sin(angle)
    )
    if pointing.real < 0:
        return None
    direction = (sign * pointing.imag, v)
    return replace(ray, arrive=direction) if arrives else replace(ray, depart=direction)
