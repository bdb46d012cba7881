"""Angle spectra, with the estimated directions marked above each and the true ones below."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from rich.text import Text

from estimators.spectra import Spectrum
from testbed.console.palette import AMBER, FAINT, GREEN, MUTED
from testbed.console.state.insight import is_search
from testbed.console.state.timeline import Timeline
from testbed.console.widgets.glyphs import columns
from testbed.console.widgets.panel import Drawing, placeholder

_ENDS = {"tx": "departure", "irs": "difference", "rx": "arrival"}
_LEAST_DB, _MOST_DB = 6, 30
_GUTTER = 7
_SHADES = ("#9bd0ff", "#6cb6ff", "#559be6", "#4381c9", "#3569aa", "#2b558c")


class Spectra(Drawing):
    BORDER_TITLE = "Angle spectra"

    def depends_on(self, timeline: Timeline) -> object:
        return timeline.insight, timeline.result

    def draw(self, timeline: Timeline, width: int, height: int) -> list[Text]:
        insight, result = timeline.insight, timeline.result
        spectra = sorted(insight.spectra, key=lambda each: (list(_ENDS).index(each.array), each.axis))
        if not spectra:
            self.caption("")
            search = timeline.header is not None and is_search(timeline.header)
            return placeholder("a search finds no directions" if search else "no spectrum yet", width, height)
        estimated = result["paths"] if result else [vars(path) for path in insight.paths]
        true = [vars(path) for path in insight.true_paths]
        key: list[str | tuple[str, str]] = [("▼", AMBER), " estimated" if result else " estimated so far"]
        key += ["  ", ("▲", GREEN), " true"] if true else []
        self.caption(Text.assemble(*key, "  against direction cosine"))

        abreast = 1 if height >= 4 * len(spectra) or len(spectra) == 1 else 2
        rows = -(-len(spectra) // abreast)
        size = width // abreast - (abreast - 1), max(height // rows, 3)
        plots = []
        for spectrum in spectra:
            end = _ENDS[spectrum.array]
            above, below = ([path[end][spectrum.axis] for path in paths] for paths in (estimated, true))
            plots.append(_plot(spectrum, above, below, *size))
        return [Text()] * ((height - rows * size[1]) // 2) + [
            Text("  ").join(parts)
            for start in range(0, len(plots), abreast)
            for parts in zip(*plots[start : start + abreast], strict=True)
        ]


def _plot(
    spectrum: Spectrum, estimated: Sequence[float], true: Sequence[float], width: int, height: int
) -> list[Text]:
    period, cells = -2 * float(spectrum.cosines[0]), max(width - _GUTTER, 4)

    def cell(cosine: float) -> int:
        return int((cosine / period + 0.5) % 1 * cells) % cells

    centres = ((np.arange(cells) + 0.5) / cells - 0.5) * period
    power_db = np.interp(centres, spectrum.cosines, spectrum.power_db, period=period)
    # A peak narrower than a cell keeps its height.
    np.maximum.at(power_db, [cell(cosine) for cosine in spectrum.cosines], spectrum.power_db)
    depth_db = min(max(math.ceil(-power_db.min()), _LEAST_DB), _MOST_DB)
    curve = columns(1 + 0.95 * power_db / depth_db, height - 2)
    if flat := power_db.min() > -0.1:
        curve = [""] * (len(curve) - 1) + ["flat so far".center(cells)]

    above, axis = [(" ", "")] * cells, [("─", FAINT)] * cells
    for tick in (-period / 2, -period / 4, 0, period / 4, period / 2)[:: 1 if cells > 40 else 2]:
        label = f"{tick:+.2g}" if tick else "0"
        start = min(max(int((tick / period + 0.5) * cells) - len(label) // 2, 0), cells - len(label))
        if not any(start <= cell(cosine) < start + len(label) for cosine in true):
            axis[start : start + len(label)] = [(char, MUTED) for char in label]
    for line, cosines, mark in ((above, estimated, ("▼", AMBER)), (axis, true, ("▲", GREEN))):
        for cosine in cosines:
            line[cell(cosine)] = mark

    levels = [*["0 dB", *[""] * len(curve)][: len(curve) - 1], f"-{depth_db} dB"]
    shades = [MUTED if flat else _SHADES[len(_SHADES) * row // len(curve)] for row in range(len(curve))]
    name = f"{spectrum.array.upper()} {'uv'[spectrum.axis]}"
    return [
        Text.assemble((f"{name:<{_GUTTER}}", "bold"), *above),
        *(
            Text.assemble((f"{level:>{_GUTTER - 1}} ", MUTED), (row.ljust(cells), shade))
            for level, row, shade in zip(levels, curve, shades, strict=True)
        ),
        Text.assemble(" " * _GUTTER, *axis),
    ]
