"""What the user says about a file, where its names and values leave a doubt."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Choices:
    """`names` gives the column or variable for a role: patterns, response, real, imag, db, linear, degrees,
    radians, frequency or files.

    `transposed` says that rows run along the last axis, in arrays whose shape does not tell.
    `table` lists the patterns of a folder of Touchstone files.
    """

    names: Mapping[str, str] = field(default_factory=dict)
    parameter: str | None = None
    first_state: int | None = None
    transposed: bool = False
    table: Path | None = None


def reworded(message: str, spellings: Mapping[str, str]) -> str:
    """Messages name the options of `import`. Other callers say the same things in other ways."""
    return re.sub(r"(?<![^ ])--[a-z]+(-[a-z]+)*", lambda flag: spellings.get(flag[0], flag[0]), message)
