"""A campaign's plot: its figures of merit along the longest axis, with a curve for each other setting."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from testbed.campaign.points import Campaign, describe
from testbed.files.figures import LOOKS, SPARE_LOOKS, WIDTH, journal_style
from testbed.files.outputs import drafted
from testbed.results.summary import Summary

_FIGURES = {
    "nmse_db": "NMSE against the scene (dB)",
    "validation_nmse_db": "NMSE on fresh probes (dB)",
    "beamforming_gain_db": "Beamforming gain (dB)",
    "path_gain_db": "Strongest path's gain (dB)",
}
_AXES = {
    "position": "Position",
    "carrier": "Carrier (GHz)",
    "tx_gain": "TX gain (dB)",
    "power": "VNA power (dBm)",
    "method": "Method",
    "uses": "Budget (channel uses)",
    "repeat": "Repeat",
}
_MOST_NAMED = 16  # curves in the legend

Curve = dict[float, list[Summary]]


def write_plot(campaign: Campaign, rows: Sequence[Summary], path: Path) -> None:
    """As PNG, and as PDF beside it. A marker is the median of a point's repeats, and its bar their range."""
    swept = {name: values for name, values in campaign.axes.items() if len(values) > 1}
    along = max(swept, key=lambda name: (name != "method", len(swept[name])), default="repeat")
    named = [value for value in swept.get(along, ()) if isinstance(value, str)] and swept[along]
    others = [name for name in swept if name != along]

    curves: dict[str, Curve] = defaultdict(lambda: defaultdict(list))
    for point, row in zip(campaign.points, rows, strict=True):
        value = point.values.get(along, point.repeat)
        place = named.index(value) if named else value / 1e9 if along == "carrier" else value
        label = ", ".join(describe(name, point.values[name], campaign.turntable) for name in others)
        curves[label][place].append(row)

    keys = [key for key in _FIGURES if any(row[key] is not None for row in rows)] or ["validation_nmse_db"]
    with journal_style():
        shape = (2, 2) if len(keys) == 4 else (1, len(keys))
        figure = Figure((WIDTH, 1 + 2 * shape[0]), layout="constrained")
        panels = figure.subplots(*shape, sharex=True, squeeze=False)
        for key, axes in zip(keys, panels.flat, strict=True):
            _draw(axes, key, curves, joined=not named)
        for axes in panels[-1]:
            axes.set_xlabel(
                "Turntable angle (°)" if along == "position" and campaign.turntable else _AXES[along]
            )
            _mark_places(axes, named, whole=along in ("uses", "repeat"))
        if others and len(curves) <= _MOST_NAMED:
            lines = panels[0, 0].get_lines()
            labels = [textwrap.shorten(label, 40, placeholder="…") or label[:40] for label in curves]
            figure.legend(lines, labels, loc="outside lower center", ncols=min(len(curves), 4))
        real = all(row["backend"] in (None, "hardware") for row in rows)
        figure.suptitle(textwrap.fill(campaign.title + ("" if real else " (emulated)"), 110), fontsize=10)
        for name, metadata in ((path, {}), (path.with_suffix(".pdf"), {"CreationDate": None})):
            with drafted(name) as draft:
                figure.savefig(draft, format=name.suffix[1:], dpi=200, metadata=metadata)
            figure.set_layout_engine("none")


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


def _mark_places(axes: Axes, named: Sequence[Any], whole: bool) -> None:
    if not named:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 5, 10], integer=whole))
        axes.ticklabel_format(axis="x", useOffset=False)
        return
    places = range(0, len(named), math.ceil(len(named) / 12))
    labels = [describe("position", named[place])[:24] for place in places]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, labels)) > 28 else {}
    axes.set_xticks(places, labels, **slanted)
    axes.set_xlim(-0.5, len(named) - 0.5)
