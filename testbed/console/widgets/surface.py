"""The pattern on the surface, as a grid of phases. A line of elements shows its earlier patterns below."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from rich.text import Text

from estimators import System
from estimators.arrays import Complex
from testbed.console.palette import FAINT, INK, MUTED, phase_colour
from testbed.console.state.timeline import Timeline
from testbed.console.widgets.glyphs import half_blocks
from testbed.console.widgets.panel import Drawing, centred, placeholder

_ARROWS = "→↗↑↖←↙↓↘"
_OFF = 0.25  # of full reflection
_MOST_EARLIER = 16


class Surface(Drawing):
    BORDER_TITLE = "IRS pattern"

    def draw(self, timeline: Timeline, width: int, height: int) -> list[Text]:
        probes = timeline.probes
        if not probes or timeline.header is None:
            self.caption("")
            return placeholder("no pattern yet", width, height)
        latest = [sample.measurement.probe.reflection for sample in probes[: -_MOST_EARLIER - 1 : -1]]
        lines, caption = picture(timeline.header.system, latest, width, height, self.app.no_color)
        self.caption(caption)
        return centred(lines, width, height)


def picture(
    system: System, patterns: Sequence[Complex], width: int, height: int, no_colour: bool
) -> tuple[list[Text], str]:
    """The first of the patterns with its legend, or a row for each on a line of elements; and a caption."""
    (across, down), room = system.irs.shape, max(height - 2, 1)
    if planar := len(system.irs.axes) == 2:
        stride = max(math.ceil(across / width), math.ceil(down / (2 * room)))
        grid, caption = patterns[0].reshape(across, down).T[::stride, ::stride], f"{across}×{down}"
    else:
        stride = math.ceil(system.irs.size / width)
        grid = np.array([pattern[::stride] for pattern in patterns[:room]])
        caption = f"line of {system.irs.size}, latest on top"

    # An element is a whole line high where there is room, and else half a line.
    repeat = 2 if 2 * grid.shape[1] <= width else 1
    tall = not planar or (len(grid) <= room and repeat == 2)
    lines, legend = (_in_shapes if no_colour else _in_colours)(
        grid, system.states, tall, repeat if tall else 1
    )
    return [*lines, Text(), legend], caption + (f", 1 in {stride}" if stride > 1 else "")


def _in_colours(grid: Complex, states: Complex | None, tall: bool, repeat: int) -> tuple[list[Text], Text]:
    colours = [[_colour(each) for each in row] for row in grid]
    return half_blocks([row for row in colours for _ in range(1 + tall)], repeat), _legend(states)


def _in_shapes(grid: Complex, states: Complex | None, tall: bool, repeat: int) -> tuple[list[Text], Text]:
    """An arrow for each phase; or where arrows would not fit or would say no more, filled and blank."""
    one_bit = states is not None and len(states) == 2
    if tall and not one_bit:
        lines = [Text("".join(_arrow(each).ljust(repeat) for each in row)) for row in grid]
        return lines, Text("→ 0°  ↑ 90°  ← 180°  · off")
    if one_bit and states is not None:
        filled, legend = np.abs(grid - states[1]) < np.abs(grid - states[0]), "█ state 1"
    else:
        filled, legend = (np.abs(grid) >= _OFF) & (grid.real > 0), "█ within 90° of 0°"
    cells = [[INK if each else None for each in row] for row in filled for _ in range(1 + tall)]
    return half_blocks(cells, repeat), Text(legend)


def _degrees(reflection: complex) -> float:
    return math.degrees(math.atan2(reflection.imag, reflection.real)) % 360


def _colour(reflection: complex) -> str:
    return FAINT if abs(reflection) < _OFF else phase_colour(10 * round(_degrees(reflection) / 10))


def _arrow(reflection: complex) -> str:
    return "·" if abs(reflection) < _OFF else _ARROWS[round(_degrees(reflection) / 45) % 8]


def _legend(states: Complex | None) -> Text:
    if states is not None and len(states) <= 3:
        names = ["off" if abs(state) < _OFF else f"{_degrees(state):.0f}°" for state in states]
        return Text("  ").join(
            Text.assemble(("██ ", _colour(state)), (name, MUTED))
            for state, name in zip(states, names, strict=True)
        )
    wheel = [("█", phase_colour(degrees)) for degrees in range(0, 360, 30)]
    return Text.assemble(("0° ", MUTED), *wheel, (" 360°  ", MUTED), ("█", FAINT), (" off", MUTED))
