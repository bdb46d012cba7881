"""Directions from the surface, in degrees as people give them and as cosines as arrays see them."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from testbed.errors import InputError, quoted
from testbed.files.quantities import parse_quantity


class Direction(NamedTuple):
    """Degrees from the surface's normal: azimuth toward "across", and elevation upward.

    With no `range_m`, the point lies in the far field.
    """

    azimuth_deg: float
    elevation_deg: float = 0.0
    range_m: float | None = None

    @property
    def cosines(self) -> tuple[float, float]:
        """`(u, v)` along the surface's axes, of which the second runs down."""
        azimuth, elevation = math.radians(self.azimuth_deg), math.radians(self.elevation_deg)
        return math.sin(azimuth) * math.cos(elevation), -math.sin(elevation)

    @classmethod
    def from_cosines(cls, u: float, v: float, range_m: float | None = None) -> Direction | None:
        """None where no real direction has these cosines."""
        if u**2 + v**2 > 1:
            return None
        azimuth = math.atan2(u, math.sqrt(1 - u**2 - v**2))
        return cls(math.degrees(azimuth), math.degrees(math.asin(-v)) + 0.0, range_m)

    def __str__(self) -> str:
        reach = "" if self.range_m is None else f", {self.range_m:.10g} m"
        return f"{self.azimuth_deg:.10g}, {self.elevation_deg:.10g}{reach}"


def parse_direction(given: object) -> Direction:
    """From `AZ,EL` or `AZ,EL,RANGE`, such as `-30,0,2.5m`; from a list of the same; or from an azimuth."""
    if isinstance(given, str):
        text = given.strip().strip("()[]")
        parts: list[object] = list(text.split(";") if ";" in text else re.split(r",| +(?=[-+−.\d])", text))
        parts = [part for part in parts if str(part).strip()]
    else:
        parts = [part for part in given if part is not None] if isinstance(given, list | tuple) else [given]
    try:
        if not 1 <= len(parts) <= 3:
            raise InputError(f"it has {len(parts)} parts")
        angles = [parse_quantity(part, "deg") for part in parts[:2]]
        if max(map(abs, angles)) > 90:
            raise InputError("each angle is counted from the surface's normal, so it lies within ±90°")
        reach = parse_quantity(parts[2], "m") if len(parts) == 3 else None
        if reach is not None and reach <= 0:
            raise InputError("a range is more than 0 m")
    except InputError as error:
        example = "write azimuth, elevation and perhaps a range, such as -30,0,2.5m"
        raise InputError(f"{quoted(given)} is not a direction: {error}; {example}") from None
    return Direction(angles[0], angles[1] if len(angles) > 1 else 0.0, reach)
