"""The campaign file: which bench, and what to sweep on it."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from testbed.bench.sections import Bearing, Count, Frequency, Level
from testbed.errors import InputError, quoted
from testbed.files import parse_quantity
from testbed.files.documents import Dbm, Line, MethodName, Section
from testbed.files.ranges import listed

FORMAT_VERSION = 1
MOST_POINTS = 20_000

Mover = Literal["surface", "receiver", "transmitter"]


def beside(path: Path, name: str) -> Path:
    """A file that the campaign file at `path` names."""
    return path.parent / Path(name.replace("\\", "/")).expanduser()


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{quoted(value)} is there twice; keep one, and use repeats to measure it again")
        seen.add(value)
    return values


def _number_if_it_is_one(value: Any) -> float | str:
    try:
        return parse_quantity(value, "deg") + 0.0
    except InputError:
        if isinstance(value, str) and 0 < len(value.strip()) <= 100:
            return value
        raise ValueError(f"needs a number, or a label of 1 to 100 characters, not {quoted(value)}") from None


Position = Annotated[float | Line, BeforeValidator(_number_if_it_is_one)]
_Distinct = AfterValidator(_distinct)


class Sweep(Section):
    """In the order of the loops, outermost first. What is not given stays as the bench has it."""

    position: Annotated[tuple[Position, ...], listed("deg", labels=True), _Distinct] = ()
    carrier: Annotated[tuple[Frequency, ...], listed("Hz"), _Distinct] = ()
    tx_gain: Annotated[tuple[Level, ...], listed("dB"), _Distinct] = ()
    power: Annotated[tuple[Dbm, ...], listed("dBm", "dB"), _Distinct] = ()
    method: Annotated[tuple[MethodName, ...] | MethodName, listed(), _Distinct] = ()
    uses: Annotated[tuple[Count, ...], listed(), _Distinct] = ()
    repeats: Count = 1

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return {name: values for name, values in self if values and name != "repeats"}

    @property
    def size(self) -> int:
        return self.repeats * math.prod(map(len, self.axes.values()))


class HeldPattern(Section):
    """The keys are the options of `steer`. With none, it is steered between the bench's own directions."""

    name: Line = Field(default="", max_length=100)
    capture: str | None = Field(default=None, alias="from", min_length=1)
    pattern: str | None = Field(default=None, min_length=1)
    source: Bearing | None = None
    to: Bearing | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.capture, self.pattern, self.source or self.to))) > 1:
            raise ValueError(
                "give one of from, pattern, or source and to; each may have its own [[patterns]]"
            )
        return self


class CampaignFile(Section):
    format: int = FORMAT_VERSION
    title: Line = Field(default="", max_length=200)
    bench: str = Field(min_length=1)
    folder: str | None = Field(default=None, min_length=1)
    seed: int = Field(default=0, ge=0, lt=2**31)
    positioner: Literal["turntable", "operator"] | None = None
    calibrations: Annotated[tuple[str, ...], listed(labels=True), Field(max_length=1000)] = ()
    sweep: Sweep
    moves: Mover | None = None
    reversed: bool = False
    patterns: tuple[HeldPattern, ...] = ()
