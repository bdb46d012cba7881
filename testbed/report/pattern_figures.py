"""Figures of what was applied: the surface's patterns, and the entries that Stage 1 sampled."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from estimators.arrays import Complex
from estimators.paper import sampling_order
from testbed.files.figures import WIDTH
from testbed.report.findings import Findings
from testbed.report.plates import BLUE, Plate, panels
from testbed.signals.records import Kind

_MOST_USES = 512
_OFF = 0.25  # of the strongest element's amplitude


def patterns(findings: Findings) -> Plate | None:
    training = [each.probe.reflection for each in findings.analysis.measurements[Kind.TRAINING]]
    if not training:
        return None
    designed, surface = _designed(findings), findings.analysis.system.irs
    on = _OFF * max(float(np.abs(each).max()) for each in training)
    if len(surface.axes) == 2:
        uses = sorted({0, len(training) // 2, len(training) - 1})
        shown = {
            f"{'Training, use' if findings.is_sounding else 'Pattern'} {use + 1}": training[use]
            for use in uses
        } | designed
        tall = min(surface.shape[1] / surface.shape[0], 2)
        figure, drawn = panels(len(shown), 0.75 + 1.4 * max(tall, 0.7), 1 + (WIDTH - 1) * len(shown) / 4)
        for axes, (title, pattern) in zip(drawn, shown.items(), strict=True):
            image = _phases(axes, pattern.reshape(surface.shape).T, on, "equal")
            axes.set(title=title, xlabel="Element, across")
        drawn[0].set_ylabel("Element, down")
        caption = "The phase of each element's reflection in some of the patterns."
    else:
        figure = Figure((WIDTH, 2.4), layout="constrained")
        ratios = [14] + [1] * len(designed)
        drawn = list(figure.subplots(1, len(ratios), sharey=True, squeeze=False, width_ratios=ratios)[0])
        image = _phases(drawn[0], np.transpose(training[:: 1 + len(training) // _MOST_USES]), on, "auto")
        image.set_extent((0.5, len(training) + 0.5, surface.size - 0.5, -0.5))
        drawn[0].set(
            title="Training" if findings.is_sounding else "Measured", xlabel="Channel use", ylabel="Element"
        )
        for axes, (title, pattern) in zip(drawn[1:], designed.items(), strict=True):
            _phases(axes, pattern[:, None], on, "auto")
            axes.set(title=title.replace(" ", "\n"), xticks=[])
        caption = "The phase of each element's reflection, for each channel use."
    figure.colorbar(image, ax=drawn, label="Phase (°)", ticks=range(-180, 181, 90), pad=0.02)
    if any((np.abs(each) < on).any() for each in training):
        caption += " Hatched elements are off."
    return Plate(figure, caption)


def sampling(findings: Findings) -> Plate | None:
    header, system = findings.capture.header, findings.capture.header.system
    two_stage = findings.bench and header.plan.method in ("paper", "refined") and header.plan.stage1_uses
    if not two_stage or min(system.tx.size, system.rx.size) == 1 or not findings.summary["channel_uses"]:
        return None
    order = sampling_order(system, header.plan)
    sampled = (order > 0) & (order <= findings.summary["channel_uses"])
    figure, (axes,) = panels(1, 2.4, 2.6)
    axes.imshow(
        sampled, cmap=ListedColormap(["0.95", BLUE]), vmin=0, vmax=1, interpolation="none", aspect="auto"
    )
    axes.set(xlabel="TX feature", ylabel="RX feature")
    _as_grid(axes)
    return Plate(
        figure,
        f"Stage 1 sampled the {sampled.sum()} dark entries of the {sampled.size} in the transformed channel.",
    )


def _designed(findings: Findings) -> dict[str, Complex]:
    analysis, applied = findings.analysis, findings.analysis.measurements[Kind.DESIGNED]
    name = (
        "Found" if findings.is_search else "Null" if findings.summary["objective"] == "null" else "Designed"
    )
    if design := analysis.design:
        measured = any(each.probe is design for each in applied)
        return {name + ", not measured" * (not measured): design.reflection}
    return {name: applied[0].probe.reflection} if applied else {}


def _phases(axes: Axes, reflections: Complex, on: float, aspect: str) -> AxesImage:
    axes.patch.set(hatch="/////", edgecolor="0.8")
    phases = np.ma.masked_where(np.abs(reflections) < on, np.angle(reflections, deg=True))
    image = axes.imshow(phases, cmap="twilight", vmin=-180, vmax=180, interpolation="none")
    axes.set(aspect=aspect)
    _as_grid(axes)
    return image


def _as_grid(axes: Axes) -> None:
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
