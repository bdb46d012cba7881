"""What held patterns read at each point, and the curves and peaks that the readings make."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import Measurement
from estimators.arrays import Real
from estimators.checks import decibels
from testbed.campaign.held import Held
from testbed.campaign.layout import layout_of
from testbed.campaign.points import Campaign, Point
from testbed.campaign.prediction import Prediction
from testbed.campaign.table import settings_of
from testbed.results.summary import Summary
from testbed.results.wording import in_db

_PREDICTED_ANGLES = 721  # every half degree of a whole turn; a campaign's own steps are far coarser


@dataclass(frozen=True, eq=False)
class Curve:
    """One pattern at one setting. Levels are `(3, places)` in dB: the least, median and most of the repeats.

    `predicted` is `(2, count)`: places of its own, and the level at each.
    """

    label: str
    places: Real
    total: Real
    switched: Real | None
    predicted: Real | None

    @property
    def beam(self) -> Real:
        """The median level of the surface's own signal, as nearly as the bench can tell it."""
        return np.asarray((self.total if self.switched is None else self.switched)[1])


def readings_of(held: Held, measurements: Sequence[Measurement]) -> list[Summary]:
    """For each pattern its power in dB: in all, of the part that the surface switches, and of the noise.

    That part is half the difference from the pattern's opposite, in which the room's echoes cancel.
    """
    paired, readings = held.opposites is not None, []
    for index, name in enumerate(held.names):
        own = measurements[index * (1 + paired)]
        total, switched = own.observation.real, None
        if paired:
            total = np.abs(own.observation) ** 2
            switched = np.abs(own.observation - measurements[2 * index + 1].observation) ** 2 / 4
        noise = None if own.noise_cov is None else own.noise_cov.diagonal().real
        powers = {"total_db": total, "switched_db": switched, "noise_db": noise}
        levels = {key: decibels(p.sum()) if p is not None and p.any() else None for key, p in powers.items()}
        readings.append({"pattern": name, **levels})
    return readings


class Readings:
    """A campaign's readings so far. One level, fitted to them all, puts the prediction in their unit."""

    def __init__(
        self, campaign: Campaign, summaries: Sequence[Summary | None], prediction: Prediction | None
    ) -> None:
        assert campaign.held is not None
        self.campaign, self.layout, self.prediction = campaign, layout_of(campaign), prediction
        self._names = campaign.held.names
        self._beam_key = campaign.held.beam_key
        self._points: dict[Point, list[Summary]] = {
            point: summary["readings"]
            for point, summary in zip(campaign.points, summaries, strict=True)
            if summary and summary.get("readings")
        }
        self._gain = self._fitted_gain() if prediction and self._points else math.nan
        self.curves = self._curves()

    def rows(self) -> list[Summary]:
        """One for each pattern at each point that is complete."""
        rows = []
        for point, readings in self._points.items():
            settings = settings_of(point) | {"repeat": point.repeat}
            for reading, level in zip(readings, self._predicted_db(point, point.position), strict=True):
                rows.append(settings | reading | {"predicted_db": None if np.isnan(level) else float(level)})
        return rows

    def peaks(self) -> list[Summary]:
        """Where each curve is highest, along an angle or the carrier."""
        if not self.layout.is_angle and self.layout.along != "carrier":
            return []
        unit, scale = ("deg", 1.0) if self.layout.is_angle else ("hz", 1e9)
        return [
            {
                "pattern": curve.label,
                f"peak_{unit}": peak_of(curve.places, curve.beam) * scale,
                f"predicted_peak_{unit}": None
                if curve.predicted is None
                else peak_of(*curve.predicted) * scale,
                "peak_db": float(np.nanmax(curve.beam)),
            }
            for curve in self.curves
            if np.isfinite(curve.beam).any()
        ]

    def _levels(self, point: Point, key: str) -> Real:
        return np.array([reading[key] for reading in self._points[point]], np.float64)

    def _fitted_gain(self) -> float:
        """By least squares on amplitudes, so that the main lobes decide it and the nulls do not."""
        assert self.prediction is not None
        measured = 10 ** (np.array([self._levels(point, self._beam_key) for point in self._points]) / 20)
        predicted = np.sqrt([self.prediction.powers(point, point.position) for point in self._points])
        known = np.isfinite(measured * predicted) & (predicted > 0)
        if not known.any():
            return math.nan
        return float(measured[known] @ predicted[known] / (predicted[known] @ predicted[known])) ** 2

    def _predicted_db(self, point: Point, position: float | str | None) -> Real:
        if self.prediction is None:
            return np.full(len(self._names), np.nan)
        powers = self._gain * self.prediction.powers(point, position)
        return np.asarray(10 * np.log10(np.maximum(powers, 1e-30)))

    def _curves(self) -> list[Curve]:
        groups: dict[str, dict[float, list[Point]]] = defaultdict(lambda: defaultdict(list))
        for point in self._points:
            groups[self.layout.label(point)][self.layout.place(point)].append(point)
        curves = []
        for setting, group in groups.items():
            places = np.array(sorted(group), np.float64)
            repeats = [group[place] for place in places]
            total, switched = (self._spread(repeats, key) for key in ("total_db", "switched_db"))
            at, predicted = self._prediction_along(places, [points[0] for points in repeats])
            for index, name in enumerate(self._names):
                curves.append(
                    Curve(
                        ", ".join(filter(None, (name, setting))),
                        places,
                        total[..., index],
                        switched[..., index] if self._beam_key == "switched_db" else None,
                        np.array([at, predicted[:, index]]) if np.isfinite(predicted).any() else None,
                    )
                )
        return curves

    def _spread(self, repeats: Sequence[Sequence[Point]], key: str) -> Real:
        levels = [[self._levels(point, key) for point in points] for points in repeats]
        return np.stack([np.percentile(each, (0, 50, 100), axis=0) for each in levels], axis=1)

    def _prediction_along(self, places: Real, points: Sequence[Point]) -> tuple[Real, Real]:
        if not self.layout.is_angle or self.prediction is None:
            return places, np.array([self._predicted_db(point, point.position) for point in points])
        angles = np.linspace(places[0], places[-1], _PREDICTED_ANGLES)
        return angles, np.array([self._predicted_db(points[0], float(angle)) for angle in angles])


def peak_of(places: Real, levels_db: Real) -> float:
    """The top of a parabola through the highest level and its neighbours, as a main lobe is in decibels."""
    top = int(np.nanargmax(levels_db))
    near = slice(top - 1, top + 2)
    if not 0 < top < len(places) - 1 or not np.isfinite(levels_db[near]).all():
        return float(places[top])
    curvature, slope, _ = np.polyfit(places[near] - places[top], levels_db[near], 2)
    return float(places[top] - slope / (2 * curvature)) if curvature < 0 else float(places[top])


def peak_rows(peaks: Sequence[Summary]) -> list[tuple[str, str, str, str]]:
    """For each of `Readings.peaks`: the pattern, where its peak lies and was predicted, and its level."""

    def place(peak: Summary, key: str) -> str:
        degrees, hertz = peak.get(f"{key}_deg"), peak.get(f"{key}_hz")
        return f"{hertz / 1e9:.3f} GHz" if hertz else "-" if degrees is None else f"{degrees:+z.1f}°"

    return [
        (each["pattern"], place(each, "peak"), place(each, "predicted_peak"), in_db(each["peak_db"]))
        for each in peaks
    ]
