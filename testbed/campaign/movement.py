"""What a position in degrees does to the antennas' directions from the surface, and to an emulated room."""

from __future__ import annotations

from dataclasses import replace

from sims.scene import Ray, Scene
from testbed.bench.directions import Direction
from testbed.campaign.campaign_file import Mover

AXIS_NAMES: dict[Mover, str] = {
    "surface": "Angle of the surface under both antennas",
    "receiver": "Receiver's azimuth",
    "transmitter": "Transmitter's azimuth",
}


def moved_ends(source: Direction, to: Direction, moves: Mover, angle: float) -> tuple[Direction, Direction]:
    """A surface turns its normal by `angle` toward "across". An antenna goes to that azimuth."""
    if moves == "surface":
        return _at(source, source.azimuth_deg - angle), _at(to, to.azimuth_deg - angle)
    return (source, _at(to, angle)) if moves == "receiver" else (_at(source, angle), to)


def is_in_front(direction: Direction) -> bool:
    return abs(direction.azimuth_deg) <= 90


def moved_scene(scene: Scene, moves: Mover, angle: float) -> Scene:
    """An antenna's rays move as one, and its strongest gives its azimuth. The room's echoes stay."""
    hops = {"surface": ("tx-irs", "irs-rx"), "receiver": ("irs-rx",), "transmitter": ("tx-irs",)}[moves]
    moving = [ray for ray in scene.rays if ray.hop in hops]
    if not moving:
        return scene
    strongest = max(moving, key=lambda ray: abs(ray.gain))
    by = -angle if moves == "surface" else angle - _far_end(strongest).azimuth_deg
    return Scene(tuple(filter(None, (_swung(ray, by) if ray.hop in hops else ray for ray in scene.rays))))


def _at(direction: Direction, azimuth_deg: float) -> Direction:
    return direction._replace(azimuth_deg=(azimuth_deg + 180) % 360 - 180)


def _far_end(ray: Ray) -> Direction:
    """A departure's cosines are the opposite of those that point at its far end."""
    u, v = ray.arrive if ray.hop == "tx-irs" else (-ray.depart[0], -ray.depart[1])
    return Direction.from_cosines(u, v) or Direction(90.0 if u > 0 else -90.0)


def _swung(ray: Ray, by_deg: float) -> Ray | None:
    """None for a ray that would meet the surface's back."""
    before = _far_end(ray)
    if not is_in_front(after := _at(before, before.azimuth_deg + by_deg)):
        return None
    u, v = after.cosines
    return replace(ray, arrive=(u, v)) if ray.hop == "tx-irs" else replace(ray, depart=(-u, -v))
