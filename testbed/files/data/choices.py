"""What the user says about a file, where its names and values leave a doubt."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Choices:
    """`names` gives the column or variable for a role: patterns, response, real, imag, db, linear, degrees,
    radians, power, frequency, files or number (of a frame's pattern in a codebook).

    `transposed` says that rows run along the last axis, in arrays whose shape does not tell.
    `table` is a file that lists the patterns: of a folder of sweeps, or as the codebook of frames, whose
    numbers start at `first_number`. `where` keeps the rows in which each named column has that value.
    `unit` is that of a power: dBm, dB, mW, W or magnitude. `subcarrier_hz` is the subcarriers' spacing.
    """

    names: Mapping[str, str] = field(default_factory=dict)
    parameter: str | None = None
    first_state: int | None = None
    transposed: bool = False
    table: Path | None = None
    where: Mapping[str, str | float] = field(default_factory=dict)
    unit: str | None = None
    first_number: int | None = None
    subcarrier_hz: float | None = None


def reworded(message: str, spellings: Mapping[str, str]) -> str:
    """Messages name the options of `import`. Other callers say the same things in other ways."""
    return re.sub(r"(?<![^ ])--[a-z]+(-[a-z]+)*", lambda flag: spellings.get(flag[0], flag[0]), message)
