"""Plots of held patterns: their power along the swept axis, and in polar form where that is an angle."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from estimators.arrays import Real
from testbed.campaign.plot import label_places, legend_below, save, shortened
from testbed.campaign.readings import Curve, Readings
from testbed.files.figures import LOOKS, SPARE_LOOKS, WIDTH, journal_style

_LOOKS = [*dict.fromkeys([*list(LOOKS.values())[:4], *SPARE_LOOKS])]  # more curves than these make a map
_DEPTH_DB = 40.0  # under the highest reading; deeper are only noise and the bottoms of nulls
_LEAST_DEPTH_DB = 4.0  # so that hundredths of a dB do not look like a trend
_MOST_MARKERS = 60
_MOST_ROW_NAMES = 12
_ROW_NAME_LETTERS = 40
_POWER = "Received power (dB)"
_TITLES = {"total": "Total, with the room's echoes", "switched": "The part that the surface switches"}


def write_flat(readings: Readings, path: Path, emulated: bool) -> None:
    with journal_style():
        if len(readings.curves) > len(_LOOKS):
            figure = _maps(readings)
        else:
            figure = Figure((WIDTH, 3.4), layout="constrained")
            parts = _parts(readings)
            panels = figure.subplots(1, len(parts), sharey=True, squeeze=False)[0]
            for axes, part in zip(panels, parts, strict=True):
                _draw(axes, readings, part, floor=-np.inf)
                axes.set(title=_TITLES[part], ylim=_range_db(readings.curves))
                label_places(axes, readings.layout)
            panels[0].set_ylabel(_POWER)
            _legend(figure, readings)
        save(figure, readings.campaign, path, emulated)


def has_polar(readings: Readings) -> bool:
    return readings.layout.is_angle and len(readings.curves) <= len(_LOOKS)


def write_polar(readings: Readings, path: Path, emulated: bool) -> None:
    parts, (low, high) = _parts(readings), _range_db(readings.curves)
    whole = max(np.abs(curve.places).max() for curve in readings.curves) > 90
    with journal_style():
        figure = Figure((WIDTH, 4.4 if whole or len(parts) == 1 else 3.3), layout="constrained")
        for index, part in enumerate(parts, 1):
            axes = cast(PolarAxes, figure.add_subplot(1, len(parts), index, projection="polar"))
            axes.set_theta_zero_location("N")
            axes.set_theta_direction(-1)
            _draw(axes, readings, part, floor=low)
            ticks = np.arange(-150, 181, 30) if whole else np.arange(-90, 91, 30)
            axes.set_thetagrids(ticks, [f"{tick}°".replace("-", "−") for tick in ticks])
            axes.set_thetalim(thetamin=-180 if whole else -90, thetamax=180 if whole else 90)
            axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            axes.set(ylim=(low, high))
            name = readings.layout.axis_name.removesuffix(" (°)")
            if whole:
                axes.set_rlabel_position(165)  # behind the surface, where there is no beam to cover
                axes.set(title=_TITLES[part], xlabel=f"{name}; rings in dB")
            else:  # a half circle fills only the middle of its square
                axes.set_title(_TITLES[part], y=0.86)
                axes.text(0.5, 0.12, f"{name}; rings in dB", ha="center", transform=axes.transAxes)
        _legend(figure, readings)
        save(figure, readings.campaign, path, emulated)


def _parts(readings: Readings) -> list[str]:
    return ["total"] if readings.curves[0].switched is None else ["total", "switched"]


def _range_db(curves: Sequence[Curve]) -> tuple[float, float]:
    parts = [part for curve in curves for part in (curve.total, curve.switched) if part is not None]
    levels = np.concatenate([part.ravel() for part in parts])
    levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
    predicted = [np.nanmax(curve.predicted[1]) for curve in curves if curve.predicted is not None]
    high = max([levels.max(), *predicted])
    depth = float(np.clip(high - levels.min(), _LEAST_DEPTH_DB, _DEPTH_DB))
    return high - 1.05 * depth, high + 0.05 * depth


def _draw(axes: Axes, readings: Readings, part: str, floor: float) -> None:
    """The prediction goes with the last part, which is the nearest to the surface's own signal."""
    polar, joined = isinstance(axes, PolarAxes), not readings.layout.named

    def along(places: Real) -> Real:
        return np.radians(places) if polar else places

    for curve, (colour, marker) in zip(readings.curves, _LOOKS, strict=False):
        low, middle, high = np.maximum(getattr(curve, part), floor)
        if curve.predicted is not None and part == _parts(readings)[-1]:
            at, levels = curve.predicted
            dashes: dict[str, Any] = {"linestyle": "--"} if len(at) > 1 else {"marker": "_", "ms": 12}
            axes.plot(along(at), np.maximum(levels, floor), color=colour, linewidth=0.7, alpha=0.8, **dashes)
        axes.vlines(along(curve.places), low, high, color=colour, alpha=0.55, linewidth=0.8)
        look: dict[str, Any] = {"color": colour, "marker": marker, "mfc": "white", "mew": 0.7, "ms": 2.8}
        every = 1 + len(middle) // _MOST_MARKERS if joined else 1
        axes.plot(along(curve.places), middle, linestyle="-" if joined else "", markevery=every, **look)


def _legend(figure: Figure, readings: Readings) -> None:
    entries = {
        curve.label: Line2D([], [], color=colour, marker=marker, mfc="white")
        for curve, (colour, marker) in zip(readings.curves, _LOOKS, strict=False)
    }
    if any(curve.predicted is not None for curve in readings.curves):
        entries[_prediction_name(readings)] = Line2D([], [], color="0.3", linestyle="--", linewidth=0.7)
    legend_below(figure, entries)


def _prediction_name(readings: Readings) -> str:
    assert readings.prediction is not None
    return f"predicted by {readings.prediction.basis}, level fitted"


def _maps(readings: Readings) -> Figure:
    """A row for each of many curves, such as those of a codebook."""
    curves, (low, high) = readings.curves, _range_db(readings.curves)
    places = np.unique(np.concatenate([curve.places for curve in curves]))

    def row(at: Real, levels: Real) -> Real:
        return np.where(np.isin(places, at), np.interp(places, at, levels), np.nan)

    maps = {
        _TITLES[part]: [row(curve.places, getattr(curve, part)[1]) for curve in curves]
        for part in _parts(readings)
    }
    if len(predicted := [each.predicted for each in curves if each.predicted is not None]) == len(curves):
        title = _prediction_name(readings)
        maps[title[0].upper() + title[1:]] = [np.interp(places, *each) for each in predicted]
    figure = Figure((WIDTH, 0.9 + 1.9 * len(maps)), layout="constrained")
    panels = figure.subplots(len(maps), 1, sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (title, levels) in zip(panels, maps.items(), strict=True):
        mesh = axes.pcolormesh(places, np.arange(len(curves)), levels, vmin=low, vmax=high, rasterized=True)
        axes.set(title=title, ylim=(len(curves) - 0.5, -0.5))
        axes.grid(False)
    names = {index: shortened(curve.label, _ROW_NAME_LETTERS) for index, curve in enumerate(curves)}
    panels[0].yaxis.set_major_locator(MaxNLocator(_MOST_ROW_NAMES, integer=True))
    panels[0].yaxis.set_major_formatter(FuncFormatter(lambda index, _: names.get(round(index), "")))
    label_places(panels[-1], readings.layout)
    figure.colorbar(mesh, ax=panels, label=_POWER, aspect=40)
    return figure
