"""The options of one sounding."""

from __future__ import annotations

from dataclasses import dataclass


class PlanError(ValueError):
    """A sounding that cannot work. The message gives the smallest value that would."""


@dataclass(frozen=True)
class Plan:
    """What to measure and how to estimate. `resolve_plan` checks it and fills in what is left open.

    In a resolved plan, `uses` is the most channel uses that its training will ask for.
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
