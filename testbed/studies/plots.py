"""A study's results as figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from testbed.files.figures import LOOKS, SPARE_LOOKS, WIDTH, journal_style
from testbed.studies.statistics import FAILURE_DB, Interval, Summary
from testbed.studies.study_file import Study

_AXES = {
    "pnr": "PNR (dB)",
    "uses": "Budget (channel uses)",
    "stage1_uses": "Stage 1 channel uses",
    "stage2_patterns": "Stage 2 patterns",
    "snr": "Switched signal over noise (dB)",
    "echo": "Echo over switched signal (dB)",
}
_PARAMETERS = {
    "departure": "TX direction",
    "arrival": "RX direction",
    "difference_u": "IRS difference, u",
    "difference_v": "IRS difference, v",
    "gain": "Path gain",
}
_MEASURES = {"nmse": "NMSE (dB)", "loss": "Loss against the best pattern (dB)"}
_GAIN_TICKS = (0, -0.5, -1, -2, -3, -5, -10, -20, -30, -50)  # on an axis that is linear down to -1 dB
_WIDE_SWEEP = 8  # from the fewest readings to the most, beyond which their axis is logarithmic
_LEGEND_CHARACTERS = 120  # that fit across a figure, with about eight for each entry's line


@dataclass(frozen=True)
class _Curve:
    label: str
    colour: str
    marker: str
    summaries: Sequence[Summary]

    def draw(self, axes: Axes, intervals: Sequence[Interval | None], *, bound: bool = False) -> None:
        points = [summary.point for summary in self.summaries]
        value, low, high = np.array([interval or (math.nan,) * 3 for interval in intervals]).T
        axes.plot(points, value, **self._style(bound), marker="" if bound else self.marker, mfc="white")
        if not bound:
            axes.fill_between(points, low, high, color=self.colour, alpha=0.14, linewidth=0)

    def draw_failures(self, axes: Axes, shift: float) -> None:
        """With bars set side by side, by `shift` of the sweep's width: bands near zero would all overlap."""
        points = np.array([summary.point for summary in self.summaries])
        value, low, high = np.array([summary.failures for summary in self.summaries]).T
        axes.plot(points, value, **self._style(bound=False), marker=self.marker, mfc="white")
        axes.vlines(points + shift * np.ptp(points), low, high, color=self.colour, alpha=0.45, linewidth=0.8)

    def draw_gain(self, medians: Axes, lows: Axes, by_readings: bool) -> None:
        """By the readings that were really taken, since a method may not follow the budget."""
        points = [one.channel_uses if by_readings else one.point for one in self.summaries]
        value, least, most = -np.array([one.medians["loss"] for one in self.summaries]).T
        style: dict[str, Any] = self._style(bound=False) | {"marker": self.marker, "mfc": "white"}
        medians.plot(points, value, **style)
        medians.fill_between(points, most, least, color=self.colour, alpha=0.14, linewidth=0)
        lows.plot(points, [-(one.high_loss or 0.0) for one in self.summaries], **style)

    def draw_distribution(self, axes: Axes, name: str) -> None:
        if values := [one.errors[name] for one in self.summaries[0].outcomes if name in one.errors]:
            axes.ecdf(values, **self._style(bound=name == "bound"))

    def has(self, name: str) -> bool:
        return any(name in summary.medians for summary in self.summaries)

    def _style(self, bound: bool) -> dict[str, Any]:
        if bound:
            return {
                "label": f"bound for {self.label}",
                "color": self.colour,
                "linestyle": "--",
                "linewidth": 0.8,
            }
        return {"label": f"{self.label} (n = {len(self.summaries[0].outcomes)})", "color": self.colour}


def write_plots(folder: Path, study: Study, summaries: Sequence[Summary]) -> None:
    """`nmse`, `gain` and `parameters`, as PNG, SVG and PDF: curves along a sweep, or else distributions."""
    curves = [curve for curve in _curves(study, summaries) if curve.summaries]
    parameters = [name for name in _PARAMETERS if any(curve.has(name) for curve in curves)]
    swept, axis, figures = len(study.points) > 1, _AXES[study.axis], {}
    with journal_style():
        if fits := [curve for curve in curves if curve.has("nmse")]:
            figures["nmse"] = _nmse_curves(fits, axis) if swept else _distributions(fits, ["nmse"])
        if designs := [curve for curve in curves if curve.has("loss")]:
            figures["gain"] = (
                _gain_curves(designs, study.axis) if swept else _distributions(designs, ["loss"])
            )
        if parameters:
            figures["parameters"] = (
                _parameter_curves(curves, parameters, axis) if swept else _distributions(curves, parameters)
            )
        for name, figure in figures.items():
            _save(figure, study.title, folder / name)


def _curves(study: Study, summaries: Sequence[Summary]) -> Iterator[_Curve]:
    looks = {method.name: LOOKS[method.name] for method in study.methods if method.name in LOOKS}
    spares = iter([*SPARE_LOOKS, *(look for name, look in LOOKS.items() if name not in looks)])
    for method in study.methods:
        colour, marker = looks.pop(method.name) if method.name in looks else next(spares)
        yield _Curve(method.title, colour, marker, [one for one in summaries if one.method == method.title])


def _nmse_curves(curves: Sequence[_Curve], axis: str) -> Figure:
    figure = Figure((WIDTH, 3.1), layout="constrained")
    medians, means, failures = figure.subplots(1, 3, sharex=True)
    means.sharey(medians)
    for index, curve in enumerate(curves):
        for name in filter(curve.has, ("nmse", "bound")):
            curve.draw(medians, [one.medians.get(name) for one in curve.summaries], bound=name == "bound")
            curve.draw(means, [one.means.get(name) for one in curve.summaries], bound=name == "bound")
        curve.draw_failures(failures, shift=(index - (len(curves) - 1) / 2) / 70)
    medians.set(xlabel=axis, ylabel="Median NMSE (dB)")
    means.set(xlabel=axis, ylabel="Mean NMSE (dB)")
    failures.set(xlabel=axis, ylabel=f"Trials above −{-FAILURE_DB:g} dB")
    failures.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _gain_curves(curves: Sequence[_Curve], axis: str) -> Figure:
    figure, by_readings = Figure((WIDTH, 3.3), layout="constrained"), axis == "uses"
    medians, lows = figure.subplots(1, 2, sharex=True, sharey=True)
    medians.set_yscale("symlog", linthresh=1, linscale=0.6)
    for curve in curves:
        curve.draw_gain(medians, lows, by_readings)
    readings = [summary.channel_uses for curve in curves for summary in curve.summaries]
    if by_readings and max(readings) > _WIDE_SWEEP * min(readings):
        medians.set_xscale("log", base=2)
        medians.xaxis.set(major_locator=LogLocator(2, numticks=10), major_formatter="{x:.0f}")
    medians.yaxis.set(major_locator=FixedLocator(_GAIN_TICKS), minor_locator=NullLocator())
    medians.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    medians.set_ylim(min(1.2 * lows.dataLim.y0, 1.2 * medians.dataLim.y0, -0.6), 0.1)
    label = "Readings" if by_readings else _AXES[axis]
    medians.set(title="Median", xlabel=label, ylabel="Gain against the best pattern (dB)")
    lows.set(title="Reached in nine trials of ten", xlabel=label)
    return figure


def _parameter_curves(curves: Sequence[_Curve], names: Sequence[str], axis: str) -> Figure:
    figure = Figure((WIDTH, 4.4), layout="constrained")
    medians, means = figure.subplots(2, len(names), sharex=True, squeeze=False)
    for name, above, below in zip(names, medians, means, strict=True):
        for curve in (curve for curve in curves if curve.has(name)):
            curve.draw(above, [one.medians.get(name) for one in curve.summaries])
            curve.draw(below, [one.means.get(name) for one in curve.summaries])
        above.set_title(_PARAMETERS[name])
        below.set_xlabel(axis)
    medians[0].set_ylabel("Median squared error (dB)")
    means[0].set_ylabel("Mean squared error (dB)")
    return figure


def _distributions(curves: Sequence[_Curve], names: Sequence[str]) -> Figure:
    figure = Figure((WIDTH, 3.1), layout="constrained")
    (panels,) = figure.subplots(1, len(names), sharey=True, squeeze=False)
    for name, axes in zip(names, panels, strict=True):
        for curve in curves:
            for drawn in (name, "bound") if name == "nmse" else (name,):
                curve.draw_distribution(axes, drawn)
        axes.set(title=_PARAMETERS.get(name, ""), xlabel=_MEASURES.get(name, "Squared error (dB)"))
    panels[0].set_ylabel("Trials at or below")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _save(figure: Figure, title: str, stem: Path) -> None:
    for axes in (axes for axes in figure.axes if axes.get_xscale() == "linear"):
        axes.xaxis.set_major_locator(MaxNLocator(10 if len(figure.axes) == 1 else 5, steps=[1, 2, 4, 5, 10]))
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.get_lines()}
    columns = min(len(lines), 4, max(_LEGEND_CHARACTERS // (8 + max(map(len, lines))), 1))
    figure.set_figheight(figure.get_figheight() + 0.18 * max(math.ceil(len(lines) / columns) - 2, 0))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns)
    if title:
        figure.suptitle(title, fontsize=10, wrap=True)
    figure.savefig(stem.with_suffix(".png"), dpi=200)
    figure.set_layout_engine("none")  # laying out is the slow part, and once is enough
    figure.savefig(stem.with_suffix(".svg"), metadata={"Date": None})
    figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
