"""The pattern on the surface, as a grid of phases. A line of elements shows its earlier patterns below."""

from __future__ import annotations

import math

import numpy as np
from rich.text import Text

from estimators.arrays import Complex
from testbed.console.palette import FAINT, INK, MUTED, phase_colour
from testbed.console.state.timeline import Timeline
from testbed.console.widgets.glyphs import half_blocks
from testbed.console.widgets.panel import Drawing, centred, placeholder
from testbed.console.work.messages import Sample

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
        system, room = timeline.header.system, height - 2
        across, down = system.irs.shape
        if len(system.irs.axes) == 2:
            grid, caption = (
                probes[-1].measurement.probe.reflection.reshape(across, down).T,
                f"{across}×{down}",
            )
        else:
            grid, caption = _latest(probes, min(room, _MOST_EARLIER)), f"{across * down}, newest on top"
        stride = max(math.ceil(grid.shape[1] / width), 1)
        if len(system.irs.axes) == 2:
            stride = max(stride, math.ceil(len(grid) / max(2 * room, 1)))
            grid = grid[::stride]
        grid = grid[:, ::stride]
        self.caption(caption + (f", 1 in {stride}" if stride > 1 else ""))

        repeat = 2 if 2 * grid.shape[1] <= width else 1
        roomy = len(grid) <= room and (repeat == 2 or len(system.irs.axes) < 2)
        one_bit = system.states is not None and len(system.states) == 2
        if self.app.no_color and (one_bit or not roomy):
            first = system.states[0] if one_bit and system.states is not None else 1
            lines, legend = (
                _two_tone(grid, first, repeat if roomy else 0),
                Text("█ within 90° of the first state"),
            )
        elif self.app.no_color:
            lines = [Text("".join(_arrow(each).ljust(repeat) for each in row)) for row in grid]
            legend = Text("→ 0°  ↑ 90°  ← 180°  · off")
        else:
            colours = [[_colour(each) for each in row] for row in grid]
            lines = half_blocks([row for row in colours for _ in range(1 + roomy)], repeat if roomy else 1)
            legend = _legend(system.states)
        if len(system.irs.axes) < 2:
            lines += [Text()] * (min(room, _MOST_EARLIER) - len(lines))
        return centred([*lines, Text(), legend], width, height)


def _latest(probes: list[Sample], count: int) -> Complex:
    patterns = [probes[-1].measurement.probe.reflection]
    for sample in probes[: -64 * _MOST_EARLIER : -1]:
        if len(patterns) >= count:
            break
        if not np.array_equal(sample.measurement.probe.reflection, patterns[-1]):
            patterns.append(sample.measurement.probe.reflection)
    return np.array(patterns)


def _degrees(reflection: complex) -> float:
    return math.degrees(math.atan2(reflection.imag, reflection.real)) % 360


def _colour(reflection: complex) -> str:
    return FAINT if abs(reflection) < _OFF else phase_colour(10 * round(_degrees(reflection) / 10))


def _arrow(reflection: complex) -> str:
    return "·" if abs(reflection) < _OFF else _ARROWS[round(_degrees(reflection) / 45) % 8]


def _two_tone(grid: Complex, first: complex, repeat: int) -> list[Text]:
    near = (np.abs(grid) >= _OFF) & ((grid * np.conj(first or 1)).real > 0)
    cells = [[INK if each else None for each in row] for row in near for _ in range(1 + bool(repeat))]
    return half_blocks(cells, repeat or 1)


def _legend(states: Complex | None) -> Text:
    if states is not None and len(states) <= 3:
        names = ["off" if abs(state) < _OFF else f"{_degrees(state):.0f}°" for state in states]
        return Text("  ").join(
            Text.assemble(("██ ", _colour(state)), (name, MUTED))
            for state, name in zip(states, names, strict=True)
        )
    wheel = [("█", phase_colour(degrees)) for degrees in range(0, 360, 30)]
    return Text.assemble(("0° ", MUTED), *wheel, (" 360°  ", MUTED), ("█", FAINT), (" off", MUTED))
