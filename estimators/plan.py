"""The options of one sounding."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

Objective = Literal["power", "null"]

MOST_USES = 1_000_000
_MOST_PATHS = 64


class PlanError(ValueError):
    """A sounding that cannot work. The message gives the smallest value that would."""


@dataclass(frozen=True)
class Plan:
    """What to measure and how to estimate. `resolve_plan` checks it and fills in what is left open.

    `paths` is `(L_F, L_G)`, or None to find them. `uses` is a budget that the method splits; in a
    resolved plan, it is the most channel uses that the training will ask for. `stage1_uses` and
    `stage2_patterns` are the paper's `S` and `D`, and `l_shape` is its `(J_y, J_z)`. `objective` says
    whether the pattern is to give the most power or the least.
    """

    method: str = "refined"
    paths: tuple[int, int] | None = None
    uses: int | None = None
    stage1_uses: int | None = None
    stage2_patterns: int | None = None
    l_shape: tuple[int, int] | None = None
    smoothing: bool = True
    target_nmse_db: float | None = None
    noise_var: float | None = None
    seed: int = 0
    objective: Objective = "power"

    def checked(self) -> Plan:
        """This plan in plain Python types, whether it came from JSON or NumPy. Needs no system."""
        noise_var = _number("noise_var", self.noise_var)
        if noise_var is not None and noise_var < 0:
            raise PlanError(f"noise_var must be at least 0, not {noise_var}")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise PlanError(f"seed must be a whole number of at least 0, not {self.seed!r}")
        if self.objective not in get_args(Objective):
            raise PlanError(f"objective must be 'power' or 'null', not {self.objective!r}")
        return replace(
            self,
            paths=_pair("paths", self.paths, _MOST_PATHS),
            uses=_size("uses", self.uses),
            stage1_uses=_size("stage1_uses", self.stage1_uses),
            stage2_patterns=_size("stage2_patterns", self.stage2_patterns),
            l_shape=_pair("l_shape", self.l_shape, MOST_USES),
            smoothing=bool(self.smoothing),
            target_nmse_db=_number("target_nmse_db", self.target_nmse_db),
            noise_var=noise_var,
            seed=int(self.seed),
        )


def _is_whole(value: Any, least: int, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most


def _size(name: str, value: Any) -> int | None:
    """Zero passes here, so that the method can answer it with the smallest value that works."""
    if value is not None and not _is_whole(value, 0, MOST_USES):
        raise PlanError(f"{name} must be a positive whole number up to {MOST_USES}, not {value!r}")
    return None if value is None else int(value)


def _pair(name: str, value: Any, most: int) -> tuple[int, int] | None:
    if value is None:
        return None
    entries = list(value) if hasattr(value, "__iter__") else []
    if len(entries) != 2 or not all(_is_whole(entry, 1, most) for entry in entries):
        raise PlanError(f"{name} must be two whole numbers from 1 to {most}, not {value!r}")
    return int(entries[0]), int(entries[1])


def _number(name: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
        raise PlanError(f"{name} must be a finite number, not {value!r}")
    return None if value is None else float(value)
