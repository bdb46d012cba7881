"""A job that is under way, and what one leaves for the operator to see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from estimators import System
from estimators.arrays import Complex
from testbed.bench.loading import BenchFile


@dataclass(frozen=True)
class Task:
    """A job under way. `finish` takes its result, and `again` starts it anew."""

    name: str
    bench: BenchFile
    finish: Callable[[Task, Any], None]
    again: Callable[[], None]


@dataclass(frozen=True)
class Fault:
    """Why a job stopped, and the `way` to go on that `proceed` takes."""

    title: str
    text: str
    way: str
    proceed: Callable[[], None]


@dataclass(frozen=True, eq=False)
class Steered:
    """The pattern that the surface was left on."""

    system: System
    reflection: Complex
    emulated: bool
