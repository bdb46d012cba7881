"""What instruments and scripts write around a table, taken off line for line so that errors name the line."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby

from testbed.errors import InputError

# Analysers put comments after `!`, which can also start a pattern, and a table between BEGIN and END.
_REMARK = re.compile(r' *"?!(?!0x)', re.IGNORECASE)
_BRACKET = re.compile(r'[" \t,;]*(BEGIN( \w+)?|END)[" \t,;]*', re.IGNORECASE)
_CHANNEL = re.compile(r'"?BEGIN (CH\d+)_DATA', re.IGNORECASE)
_FIELDFOX = re.compile(r"! ?(DATA UNIT|FREQ UNIT|DATA) (.+)")
_AXIS_UNIT = re.compile(r"([xy])(?:-Unit| Axis Units?)([,;\t]) *([^,;\t]+)", re.IGNORECASE)
_POINT = re.compile(r" *[+-]?\d")
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_NUMPY_SCALAR = re.compile(r"np\.(?:u?int|float|complex)\d+\(([^()]*)\)")  # as NumPy 2 prints a list
_MOST_SETTINGS = 200  # lines above a table


def table_lines(text: str, source: str) -> list[str]:
    """Each line keeps its place. Where an instrument gives the units apart, the header gains them."""
    if _JSON.match(text):
        raise InputError(f"{source}: this is JSON, not a table; save a row for each reading as CSV")
    lines = _NUMPY_SCALAR.sub(r"\1", text).split("\n")
    channels = list(dict.fromkeys(found[1] for found in map(_CHANNEL.match, lines) if found))
    if len(channels) > 1:
        raise InputError(f"{source}: it holds the channels {', '.join(channels)}; save one of them alone")
    return [_unframed(line) for line in _with_fieldfox_units(_spectrum(lines, source))]


def _unframed(line: str) -> str:
    if _REMARK.match(line):
        return "# " + line.replace("!", "", 1)
    return "" if _BRACKET.fullmatch(line) else line


def _with_fieldfox_units(lines: list[str]) -> list[str]:
    """`! DATA Freq,S21` names the columns, and `! FREQ UNIT Hz` and `! DATA UNIT dB` follow it."""
    top = enumerate(map(_FIELDFOX.match, lines[:_MOST_SETTINGS]))
    said = {found[1]: (at, found[2].strip(" ,").split(",")) for at, found in top if found}
    if len(said) < 3:
        return lines
    (at, names), units = said["DATA"], said["DATA UNIT"][1]
    units = said["FREQ UNIT"][1][:1] + units + units[-1:] * len(names)
    header = ",".join(f"{name} ({unit})" for name, unit in zip(names, units, strict=False))
    return [*lines[:at], header, *lines[at + 1 :]]


def _spectrum(lines: list[str], source: str) -> list[str]:
    """A spectrum analyser lists its settings, with the units of both axes, and then points with no header."""
    top = enumerate(map(_AXIS_UNIT.match, lines[:_MOST_SETTINGS]))
    axes = {found[1].lower(): (at, found[2], found[3].strip()) for at, found in reversed(list(top)) if found}
    if len(axes) < 2 or not (traces := _runs_of_points(lines, axes["y"][0])):
        return lines
    if len(traces) > 1:
        raise InputError(f"{source}, line {traces[1][0] + 1}: a second trace starts; save one of them alone")
    (first, *_), (_, delimiter, unit) = traces[0], axes["y"]
    width = len(lines[first].strip().rstrip(delimiter).split(delimiter))
    names = [f"Stimulus ({axes['x'][2]})", f"Level ({unit})", *map(str, range(3, width + 1))]
    return [""] * (first - 1) + [delimiter.join(names), *lines[first : traces[0][-1] + 1]]


def _runs_of_points(lines: Sequence[str], start: int) -> list[list[int]]:
    runs = groupby(range(start, len(lines)), lambda at: _POINT.match(lines[at]) is not None)
    return [list(run) for is_point, run in runs if is_point]
