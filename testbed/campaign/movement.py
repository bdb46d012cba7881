"""What a position in degrees does to the antennas' directions from the surface, and to an emulated room."""

from __future__ import annotations

from dataclasses import replace

from sims.scene import Hop, Ray, Scene
from testbed.bench.directions import Direction
from testbed.campaign.campaign_file import Mover
from testbed.errors import InputError

AXIS_NAMES: dict[Mover, str] = {
    "surface": "Angle of the surface under both antennas",
    "receiver": "Receiver's azimuth",
    "transmitter": "Transmitter's azimuth",
}
_HOPS: dict[Mover, Hop] = {"receiver": "irs-rx", "transmitter": "tx-irs"}


def moved_ends(source: Direction, to: Direction, moves: Mover, angle: float) -> tuple[Direction, Direction]:
    """A surface turns its normal by `angle` toward "across". An antenna goes to that azimuth."""
    if moves == "surface":
        return _at(source, source.azimuth_deg - angle), _at(to, to.azimuth_deg - angle)
    return (source, _at(to, angle)) if moves == "receiver" else (_at(source, angle), to)


def is_in_front(direction: Direction) -> bool:
    return abs(direction.azimuth_deg) <= 90


def moved_scene(scene: Scene, moves: Mover, angle: float) -> Scene:
    """An antenna's paths move as one, and its strongest gives its azimuth. The room's own rays stay."""
    if scene.scattering is not None:
        raise InputError("moves: nothing can move in a scene that is a scattering matrix")
    hop = _HOPS.get(moves)
    by = -angle
    if hop and (strongest := max(scene.hop(hop), key=lambda ray: abs(ray.gain), default=None)):
        by = angle - _far_end(strongest).azimuth_deg
    rays = (_swung(ray, by) if (ray.hop == hop if hop else ray.hop != "tx-rx") else ray for ray in scene.rays)
    return Scene(tuple(filter(None, rays)))


def _at(direction: Direction, azimuth_deg: float) -> Direction:
    return direction._replace(azimuth_deg=(azimuth_deg + 180) % 360 - 180)


def _arrives(ray: Ray) -> bool:
    return ray.hop.startswith("tx-irs")


def _far_end(ray: Ray) -> Direction:
    """A departure's cosines are the opposite of those that point at its far end."""
    u, v = ray.arrive if _arrives(ray) else (-ray.depart[0], -ray.depart[1])
    return Direction.from_cosines(u, v) or Direction(90.0 if u > 0 else -90.0)


def _swung(ray: Ray, by_deg: float) -> Ray | None:
    """None for a ray that would meet the surface's back."""
    before = _far_end(ray)
    if not is_in_front(after := _at(before, before.azimuth_deg + by_deg)):
        return None
    u, v = after.cosines
    return replace(ray, arrive=(u, v)) if _arrives(ray) else replace(ray, depart=(-u, -v))
