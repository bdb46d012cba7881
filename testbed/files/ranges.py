"""The values of a sweep, in campaigns and studies alike: a list, one value, or `-60 to 60 step 10`."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Any

from pydantic import BeforeValidator

from testbed.errors import InputError, quoted
from testbed.files.quantities import parse_quantity, plain

MOST_VALUES = 20_000

_END = r"\s*([^\s:].{0,40}?)\s*"
_RANGE = re.compile(r"(\S.{0,40}?)\s+to\s+(\S.{0,40}?),?\s+step\s+(\S.{0,40})", re.IGNORECASE)
_COLONS = re.compile(rf"\[?{_END}:{_END}:{_END}\]?")
_LOOSE = re.compile(
    rf"(?:from\s)?{_END}(?:to|\.{{2,3}}|:|\s-\s){_END}(?:,?\s*(?:in steps of|steps?|by|every){_END})?",
    re.IGNORECASE,
)
_USUAL_STEPS = 4  # the fewest that a suggested step makes of a range


def listed(unit: str = "", step_unit: str | None = None, *, labels: bool = False) -> BeforeValidator:
    """Makes a key's value a list. A near miss of a range is refused, unless it could be one of `labels`."""

    def as_list(value: Any) -> Any:
        if isinstance(value, list | tuple) and not value:
            raise ValueError("the list is empty; give a value, or remove the key")
        values: list[Any] = []
        for item in value if isinstance(value, list | tuple) else [value]:
            steps = parse_range(item, unit, step_unit) if isinstance(item, str) else None
            if steps is None and not labels and (meant := range_spelling(item, unit, step_unit)):
                raise ValueError(f'{quoted(item)} is no range; write "{meant}"')
            values += [item] if steps is None else steps
        return values

    return BeforeValidator(as_list)


def parse_range(text: str, unit: str = "", step_unit: str | None = None) -> list[float] | None:
    """The values of `START to STOP step SIZE`, both ends included. None if the text has another form."""
    found = _RANGE.fullmatch(text.strip())
    if not found:
        return None
    start, stop = (parse_quantity(end, unit) for end in found.group(1, 2))
    step = parse_quantity(found[3], step_unit or unit)
    # In decimal, so that a step of 0.1 lands on the numbers that one would type.
    first, last, size = (Decimal(repr(number)) for number in (start, stop, abs(step)))
    if not size or abs(last - first) / size >= MOST_VALUES:
        raise ValueError(f"a step of {step:g} gives more values than the limit of {MOST_VALUES:,} points")
    size = size.copy_sign(last - first)
    return [float(first + index * size) for index in range(int((last - first) / size) + 1)]


def range_spelling(value: object, unit: str = "", step_unit: str | None = None) -> str | None:
    """The range that a slip such as `-20 to 20` or `-60:10:60` stands for. None if it is no such slip."""
    text = plain(value) if isinstance(value, str) and len(value) <= 200 else ""
    if _RANGE.fullmatch(text):
        return None
    if found := _COLONS.fullmatch(text):
        start, second, third = found.groups()
        # MATLAB has the step in the middle, and Python has it last. The one with more steps is meant.
        readings = [(start, third, second), (start, second, third)]
    else:
        readings = [(found[1], found[2], found[3])] if (found := _LOOSE.fullmatch(text)) else []
    spelt = [each for reading in readings if (each := _spelt(*reading, unit, step_unit or unit))]
    return max(spelt, key=lambda each: each[0])[1] if spelt else None


def _spelt(start: str, stop: str, step: str | None, unit: str, step_unit: str) -> tuple[float, str] | None:
    """How many steps lie between the ends, and the right spelling."""
    try:
        span = abs(parse_quantity(stop, unit) - parse_quantity(start, unit))
        size = abs(parse_quantity(step, step_unit)) if step else 0.0
    except InputError:
        return None
    if not 0 < span < math.inf:
        return None
    if step is None:
        decade = 10.0 ** math.floor(math.log10(span / _USUAL_STEPS))
        size = max(each * decade for each in (1, 2, 5) if each * decade <= span / _USUAL_STEPS * (1 + 1e-9))
        step = f"{size / 1e6:g} MHz" if unit == "Hz" else f"{size:g}"
    return span / size if size else 0.0, f"{start} to {stop} step {step}"
