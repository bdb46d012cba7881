"""The campaign file: which bench, and what to sweep on it."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from testbed.bench.sections import Count, Frequency, Level
from testbed.errors import InputError, quoted
from testbed.files import parse_quantity
from testbed.files.documents import Dbm, Line, MethodName, Section

FORMAT_VERSION = 1
MOST_POINTS = 20_000

_RANGE = re.compile(r"(\S.{0,40}?)\s+to\s+(\S.{0,40}?)\s+step\s+(\S.{0,40})", re.IGNORECASE)


def _listed(unit: str = "", step_unit: str | None = None) -> BeforeValidator:
    """A list, one value, or a range such as `-60 to 60 step 10`."""

    def as_list(value: Any) -> Any:
        if isinstance(value, list) and not value:
            raise ValueError("the list is empty; give a value, or remove the key")
        if isinstance(value, str) and (found := _RANGE.fullmatch(value.strip())):
            start, stop = (parse_quantity(end, unit) for end in found.group(1, 2))
            return _steps(start, stop, parse_quantity(found[3], step_unit or unit))
        return value if isinstance(value, list) else [value]

    return BeforeValidator(as_list)


def _steps(start: float, stop: float, step: float) -> list[float]:
    """In decimal, so that a step of 0.1 lands on the numbers that one would type."""
    first, last, size = (Decimal(repr(number)) for number in (start, stop, abs(step)))
    if not size or abs(last - first) / size >= MOST_POINTS:
        raise ValueError(f"a step of {step:g} gives more values than the limit of {MOST_POINTS:,} points")
    size = size.copy_sign(last - first)
    return [float(first + index * size) for index in range(int((last - first) / size) + 1)]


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

    position: Annotated[tuple[Position, ...], _listed("deg"), _Distinct] = ()
    carrier: Annotated[tuple[Frequency, ...], _listed("Hz"), _Distinct] = ()
    tx_gain: Annotated[tuple[Level, ...], _listed("dB"), _Distinct] = ()
    power: Annotated[tuple[Dbm, ...], _listed("dBm", "dB"), _Distinct] = ()
    method: Annotated[tuple[MethodName, ...] | MethodName, _listed(), _Distinct] = ()
    uses: Annotated[tuple[Count, ...], _listed(), _Distinct] = ()
    repeats: Count = 1

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return {name: values for name, values in self if values and name != "repeats"}

    @property
    def size(self) -> int:
        return self.repeats * math.prod(map(len, self.axes.values()))


class CampaignFile(Section):
    format: int = FORMAT_VERSION
    title: Line = Field(default="", max_length=200)
    bench: str = Field(min_length=1)
    folder: str | None = Field(default=None, min_length=1)
    seed: int = Field(default=0, ge=0, lt=2**31)
    positioner: Literal["turntable", "operator"] | None = None
    calibrations: Annotated[tuple[str, ...], _listed(), Field(max_length=1000)] = ()
    sweep: Sweep
