"""A campaign's plot: its figures of merit along the longest axis, with a curve for each other setting."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from testbed.campaign.layout import Layout, layout_of
from testbed.campaign.points import Campaign, describe
from testbed.files.figures import LOOKS, SPARE_LOOKS, WIDTH, journal_style
from testbed.files.outputs import drafted
from testbed.results.summary import Summary

_FIGURES = {
    "nmse_db": "NMSE against the scene (dB)",
    "validation_nmse_db": "NMSE on fresh probes (dB)",
    "beamforming_gain_db": "Gain over random patterns (dB)",
    "path_gain_db": "Strongest path's gain (dB)",
}
_MOST_NAMED = 16  # curves in the legend
_LEGEND_LETTERS = 120  # that fit across the figure
_KEY_LETTERS = 9  # the room of an entry's line and margins

Curve = dict[float, list[Summary]]


def write_plot(campaign: Campaign, rows: Sequence[Summary], path: Path) -> None:
    """As PNG, and as PDF beside it. A marker is the median of a point's repeats, and its bar their range."""
    layout = layout_of(campaign)
    curves: dict[str, Curve] = defaultdict(lambda: defaultdict(list))
    for point, row in zip(campaign.points, rows, strict=True):
        curves[layout.label(point)][layout.place(point)].append(row)

    keys = [key for key in _FIGURES if any(row[key] is not None for row in rows)] or ["validation_nmse_db"]
    with journal_style():
        shape = (2, 2) if len(keys) == 4 else (1, len(keys))
        figure = Figure((WIDTH, 1 + 2 * shape[0]), layout="constrained")
        panels = figure.subplots(*shape, sharex=True, squeeze=False)
        for key, axes in zip(keys, panels.flat, strict=True):
            _draw(axes, key, curves, joined=not layout.named)
        for axes in panels[-1]:
            label_places(axes, layout)
        if layout.others and len(curves) <= _MOST_NAMED:
            legend_below(figure, dict(zip(curves, panels[0, 0].get_lines(), strict=True)))
        save(figure, campaign, path, is_emulated(rows))


def is_emulated(rows: Sequence[Summary]) -> bool:
    return any(row["backend"] not in (None, "hardware") for row in rows)


def shortened(label: str, letters: int) -> str:
    """Labels that differ mostly do so at their ends."""
    return label if len(label) <= letters else f"{label[: letters // 2 - 1]}…{label[-letters // 2 :]}"


def legend_below(figure: Figure, entries: Mapping[str, Artist]) -> None:
    labels = [shortened(label, _LEGEND_LETTERS // 2) for label in entries]
    in_a_row = sum(len(label) + _KEY_LETTERS for label in labels) <= _LEGEND_LETTERS
    columns = len(labels) if in_a_row else _LEGEND_LETTERS // (max(map(len, labels)) + _KEY_LETTERS)
    figure.legend(entries.values(), labels, loc="outside lower center", ncols=columns)


def save(figure: Figure, campaign: Campaign, path: Path, emulated: bool) -> None:
    figure.suptitle(textwrap.fill(campaign.title + " (emulated)" * emulated, 110), fontsize=10)
    for name, metadata in ((path, {}), (path.with_suffix(".pdf"), {"CreationDate": None})):
        with drafted(name) as draft:
            figure.savefig(draft, format=name.suffix[1:], dpi=200, metadata=metadata)
        figure.set_layout_engine("none")


def label_places(axes: Axes, layout: Layout) -> None:
    axes.set_xlabel(layout.axis_name)
    if not (named := layout.named):
        whole = layout.along in ("uses", "repeat")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 5, 10], integer=whole, min_n_ticks=1))
        axes.ticklabel_format(axis="x", useOffset=False)
        return
    places = range(0, len(named), math.ceil(len(named) / 12))
    labels = [describe("position", named[place])[:24] for place in places]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, labels)) > 28 else {}
    axes.set_xticks(places, labels, **slanted)
    axes.set_xlim(-0.5, len(named) - 0.5)


def _draw(axes: Axes, key: str, curves: dict[str, Curve], joined: bool) -> None:
    spares = itertools.cycle([*LOOKS.values(), *SPARE_LOOKS])
    for index, (label, curve) in enumerate(curves.items()):
        colour, marker = LOOKS[label] if curves.keys() <= LOOKS.keys() else next(spares)
        places = sorted(curve)
        groups = [
            [row[key] for row in curve[place] if row[key] is not None] or [math.nan] for place in places
        ]
        low, middle, high = np.array([np.percentile(group, (0, 50, 100)) for group in groups]).T
        x = np.array(places) + (0 if joined else 0.5 * ((index + 0.5) / len(curves) - 0.5))
        dashes = ("-" if index < len(LOOKS) + len(SPARE_LOOKS) else "--") if joined else ""
        axes.plot(x, middle, color=colour, marker=marker, mfc="white", linestyle=dashes)
        axes.vlines(x, low, high, color=colour, alpha=0.55, linewidth=0.8)
    bottom, top = axes.get_ylim()
    margin = max(2 - (top - bottom), 0) / 2  # so that hundredths of a dB do not look like a trend
    axes.set(ylabel=_FIGURES[key], ylim=(bottom - margin, top + margin))
