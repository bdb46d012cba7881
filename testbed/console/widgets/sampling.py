"""Which entries of the channel Stage 1 has sampled. A training with no such mask shows its observations."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from rich.text import Text

from testbed.console.palette import AMBER, BLUE, FAINT, MUTED
from testbed.console.state.insight import is_search
from testbed.console.state.timeline import Timeline
from testbed.console.widgets.glyphs import braille, half_blocks
from testbed.console.widgets.panel import Drawing, centred, placeholder
from testbed.console.widgets.signal import power_db

_MOST_POINTS = 1024
_MOST_DEPTH_DB = 40
_GUTTER = 5


class Sampling(Drawing):
    def depends_on(self, timeline: Timeline) -> object:
        return timeline.insight.uses is None, len(timeline.training)

    def draw(self, timeline: Timeline, width: int, height: int) -> list[Text]:
        order, known = timeline.insight.sampled_after, timeline.insight.uses is not None
        if (title := "Observations" if known and order is None else "Stage 1 mask") != self.border_title:
            self.border_title = title
        if order is not None:
            return self._mask(order, len(timeline.training), width, height)
        if known and timeline.training and height > 2 and (header := timeline.header):
            if is_search(header) or not header.system.coherent:
                return self._powers(timeline, header.system.coherent, width, height)
            return self._observations(timeline, width, height)
        self.caption("")
        return placeholder("nothing sampled yet", width, height)

    def _mask(self, order: NDArray[np.int64], uses: int, width: int, height: int) -> list[Text]:
        self.caption(f"{np.count_nonzero((order > 0) & (order <= uses))} of {order.size} entries")
        # 3 is the latest, 2 is sampled, 1 is still to come.
        marks = (order > 0).astype(int) + ((order > 0) & (order <= uses)) + ((order > 0) & (order == uses))
        (rows, columns), room = marks.shape, max(height - 2, 1)
        if rows <= room and 2 * columns <= width:
            looks = (("· ", FAINT), ("□ ", MUTED), ("■ ", BLUE), ("■ ", AMBER))
            lines = [Text.assemble(*(looks[mark] for mark in row)) for row in marks]
            legend = Text.assemble(looks[2], ("sampled  ", MUTED), looks[1], ("to come", MUTED))
        else:
            stride = max(math.ceil(rows / (2 * room)), math.ceil(columns / width))
            colours = (None, None, BLUE, AMBER) if self.app.no_color else ("#1b2230", FAINT, BLUE, AMBER)
            lines = half_blocks([[colours[mark] for mark in row] for row in marks[::stride, ::stride]])
            legend = Text.assemble(("█ ", BLUE), (f"sampled{f', 1 in {stride}' * (stride > 1)}", MUTED))
        return centred([*lines, Text(), legend + Text("  TX→ RX↓", MUTED)], width, height)

    def _powers(self, timeline: Timeline, coherent: bool, width: int, height: int) -> list[Text]:
        """Each reading against its place in the training."""
        training = timeline.training[-_MOST_POINTS:]
        levels = np.array([power_db(sample, coherent) for sample in training])
        high, rows = math.ceil(levels.max()), min(height - 2, 16)
        depth = min(max(high - math.floor(levels.min()), 1), _MOST_DEPTH_DB)
        dots = np.zeros((4 * rows, 2 * max(width - _GUTTER - 1, 1)), dtype=np.bool_)
        down = np.minimum((high - levels) / depth, 1) * (len(dots) - 1)
        dots[np.round(down).astype(int), np.arange(len(levels)) * dots.shape[1] // len(levels)] = True
        ticks = {0: str(high), rows - 1: str(high - depth)}
        lines = [
            Text.assemble((f"{ticks.get(index, ''):>{_GUTTER - 1}}", MUTED), ("│", FAINT), (row, BLUE))
            for index, row in enumerate(braille(dots))
        ]
        self.caption(f"{len(training)} uses")
        return centred([*lines, Text(), Text("use→ power in dB↑", MUTED)], width, height)

    def _observations(self, timeline: Timeline, width: int, height: int) -> list[Text]:
        training = timeline.training[-_MOST_POINTS:]
        points = np.concatenate([sample.measurement.observation for sample in training])
        rows = min(height - 2, width // 2, 16)
        side, reach = 4 * rows, float(np.abs(points).max()) or 1.0
        dots = np.zeros((side, side), dtype=np.bool_)
        down, across = (np.round((1 + part / reach) * (side - 1) / 2) for part in (-points.imag, points.real))
        dots[down.astype(int), across.astype(int)] = True
        lines = []
        for index, row in enumerate(braille(dots)):
            axes = "─" * rows + "┼" + "─" * (rows - 1) if index == rows // 2 else f"{'│':>{rows + 1}}"
            cells = zip(row, axes.ljust(2 * rows), strict=True)
            lines.append(
                Text.assemble(*((axis, FAINT) if dot == " " else (dot, BLUE) for dot, axis in cells))
            )
        self.caption(f"{len(training)} uses")
        return centred([*lines, Text(), Text("real→ imaginary↑", MUTED)], width, height)
