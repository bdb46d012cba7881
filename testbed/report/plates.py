"""What a report's figures share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from estimators.arrays import Real
from testbed.files.figures import LOOKS, WIDTH
from testbed.signals.records import Kind

BLUE, ORANGE, GREEN, PINK = (LOOKS[name][0] for name in ("paper", "refined", "adaptive", "anm"))
GREY = "0.6"

KINDS = {
    Kind.REFERENCE: ("reference", GREY, "o"),
    Kind.TRAINING: ("training", BLUE, "o"),
    Kind.VALIDATION: ("fresh probe", GREEN, "P"),
    Kind.RANDOM: ("random pattern", PINK, "s"),
    Kind.DESIGNED: ("designed pattern", ORANGE, "D"),
}

# The console's marks and colours, so no kind of probe may have a triangle.
ESTIMATED = {"marker": "v", "color": ORANGE, "label": "estimated path"}
TRUE = {"marker": "^", "color": GREEN, "label": "true path"}

_MOST_VECTOR_MARKS = 1500
_ENTRIES_IN_A_ROW = 6  # of a legend under a figure of full width


@dataclass(frozen=True, eq=False)
class Plate:
    figure: Figure
    caption: str


def panels(count: int, height: float, width: float = WIDTH) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def mark(axes: Axes, x: ArrayLike, y: ArrayLike, kind: Kind, **style: Any) -> None:
    """Points in the look of their kind of probe."""
    if count := np.size(x):
        label, colour, marker = KINDS[kind]
        look = {"label": label, "color": colour, "marker": marker, "mew": 0, **style}
        axes.plot(x, y, linestyle="", rasterized=count > _MOST_VECTOR_MARKS, **look)


def flag(axes: Axes, x: ArrayLike, y: ArrayLike, look: Mapping[str, Any], **style: Any) -> None:
    """Paths, in the look `ESTIMATED` or `TRUE`."""
    whole: dict[str, Any] = {"linestyle": "", "ms": 5, "mew": 0.7, **look, **style}
    axes.plot(*np.broadcast_arrays(x, y), **whole)


def legend_below(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = max(round(_ENTRIES_IN_A_ROW * figure.get_figwidth() / WIDTH), 1)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, columnspacing=1.2)


def power_db(power: ArrayLike) -> Real:
    """Zero is left out of a plot."""
    values = np.asarray(power, dtype=np.float64)
    return np.asarray(10 * np.log10(np.where(values > 0, values, np.nan)))
