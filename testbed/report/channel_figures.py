"""Figures of the estimate: its predictions against measurements, the angle spectra, and the paths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from estimators import Array, Channel, Path, System
from estimators.arrays import Real
from estimators.checks import decibels
from estimators.spectra import angle_spectra
from testbed.files.figures import WIDTH
from testbed.report.findings import Findings
from testbed.report.plates import (
    BLUE,
    ESTIMATED,
    GREEN,
    ORANGE,
    TRUE,
    Plate,
    flag,
    legend_below,
    mark,
    panels,
    power_db,
)
from testbed.signals.records import Kind

_ENDS = {
    "tx": ("departure", "TX departure"),
    "irs": ("difference", "IRS difference"),
    "rx": ("arrival", "RX arrival"),
}
_MOST_MEASUREMENTS = 1024  # in a spectrum
_MARGIN_DB = 10.0


def validation(findings: Findings) -> Plate | None:
    analysis, estimate = findings.analysis, findings.analysis.estimate
    if not estimate or not (fresh := analysis.validation(estimate)) or not estimate.channel.irs.any():
        return None
    aimed = findings.summary["beamforming_gain_db"] is not None
    figure, (left, *right) = panels(1 + aimed, 3.3, WIDTH if aimed else WIDTH / 2)
    unit = np.sqrt(np.mean(np.abs(fresh.measured) ** 2)) or 1.0
    parts = [(np.real, "real part", GREEN, "P"), (np.imag, "imaginary part", BLUE, "o")]
    if not analysis.system.coherent:
        parts = [(np.real, "amplitude", GREEN, "P")]
    for part, label, colour, marker in parts:
        x, y = part(fresh.predicted) / unit, part(fresh.measured) / unit
        mark(left, x, y, Kind.VALIDATION, label=label, color=colour, marker=marker, markersize=3.8, alpha=0.8)
    score = f"NMSE {_db(fresh.nmse_db)}" if fresh.rms_db is None else f"{_db(fresh.rms_db)} rms in power"
    title = f"{'Held-out patterns' if analysis.held_out else 'Fresh probes'}: {score}"
    left.set(xlabel="Predicted (rms = 1)", ylabel="Measured", title=title)
    caption = "Observations that the fit did not see, less the part that the surface does not switch."
    if analysis.held_out:
        caption += " That fit left them out, and the result above is from all patterns."
    for axes in right:
        _designed_against_random(axes, findings, estimate.channel)
        caption += " Right: power under the run's designed beams, over the mean of the random patterns."
    for axes in figure.axes:
        ends = (*axes.get_xlim(), *axes.get_ylim())
        axes.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
        axes.axline((min(ends),) * 2, slope=1, color="0.5", linewidth=0.6, zorder=1.8)
    legend_below(figure)
    coupled = " The predictions include the coupling between elements." * (
        estimate.channel.coupling is not None
    )
    caption += f"{coupled} A perfect prediction lies on the diagonal."
    filled = aimed and findings.summary["objective"] == "null"
    return Plate(
        figure, caption + " A null lies above it, since noise and the estimate's error fill it." * filled
    )


def _designed_against_random(axes: Axes, findings: Findings, channel: Channel) -> None:
    groups = findings.analysis.measurements
    unit = np.mean([findings.powers(each.observation).sum() for each in groups[Kind.RANDOM]]) or 1.0
    for kind, size in ((Kind.RANDOM, 3.4), (Kind.DESIGNED, 5.5)):
        x = power_db([_power(channel.predict(each.probe)) / unit for each in groups[kind]])
        y = power_db([findings.powers(each.observation).sum() / unit for each in groups[kind]])
        mark(axes, x, y, kind, markersize=size)
    name = "Null:" if findings.summary["objective"] == "null" else "Beamforming: gain"
    title = f"{name} {_db(findings.summary['beamforming_gain_db'])}"
    axes.set(xlabel="Predicted power (dB)", ylabel="Measured power (dB)", title=title)


def spectra(findings: Findings) -> Plate | None:
    system, training = findings.analysis.system, findings.analysis.measurements[Kind.TRAINING]
    if findings.is_search or (not findings.is_sounding and not findings.analysis.estimate):
        return None
    chosen = np.sort(np.random.default_rng(0).permutation(len(training))[:_MOST_MEASUREMENTS])
    found = angle_spectra(system, [training[index] for index in chosen], fine=True)
    if not found:
        return None
    rows = 1 if len(found) <= 3 else 2
    columns = -(-len(found) // rows)
    figure = Figure((WIDTH, 0.6 + 1.8 * rows), layout="constrained")
    floor = min(max(min(float(each.power_db.min()) for each in found) - 2, -45.0), -10.0)
    for index, spectrum in enumerate(sorted(found, key=lambda each: list(_ENDS).index(each.array))):
        axes, (end, title) = figure.add_subplot(rows, columns, index + 1), _ENDS[spectrum.array]
        array: Array = getattr(system, spectrum.array)
        axes.plot(spectrum.cosines, spectrum.power_db, color=BLUE, linewidth=0.9, label="matched filter")
        if len(at := _cosines(findings.paths, end, array)[:, spectrum.axis]):
            axes.vlines(at, floor, 0, color=ORANGE, linewidth=0.5, alpha=0.6)
            flag(axes, at, -floor / 25, ESTIMATED)
        if len(at := _cosines(_notable_truth(findings), end, array)[:, spectrum.axis]):
            flag(axes, at, floor * 0.97, TRUE)
        axes.set(xlabel=f"{title}, {'uv'[spectrum.axis]}", xlim=_period(array, spectrum.axis))
        axes.set(ylim=(floor, -floor / 11), ylabel="" if index % columns else "Power (dB)")
    legend_below(figure)
    caption = "Matched-filter spectra of the training, against direction cosine. Each end is scanned "
    caption += "through the other's strongest path, so weak paths can hide under the side lobes."
    return Plate(
        figure, caption + (f" From {len(chosen)} of its probes." if len(chosen) < len(training) else "")
    )


def paths(findings: Findings) -> Plate | None:
    if not (estimated := findings.paths):
        return None
    system, truth = findings.analysis.system, _notable_truth(findings)
    axes_of = {name: [(name, axis) for axis in getattr(system, name).axes] for name in _ENDS}
    outer = axes_of["tx"] + axes_of["rx"]
    views = [axes_of["irs"], *([outer] if len(outer) <= 2 else [axes_of["tx"], axes_of["rx"]])]
    views = [view for view in views if view]
    figure, drawn = panels(len(views), 3.1, WIDTH if len(views) > 1 else WIDTH * 0.6)
    gains, mirrored = _relative_gains(estimated), "mirror image" in findings.summary["ambiguities"]
    colours = ScalarMappable(Normalize(min(gains.min(), -10), 0), "viridis_r")
    for axes, view in zip(drawn, views, strict=True):
        x, y = _coordinates(estimated, view, system)
        if len(view) == 1:
            axes.set(
                ylabel="Gain over the strongest (dB)",
                ylim=(min(gains.min(), _relative_gains(truth or estimated).min()) - 6, 2),
            )
            axes.vlines(x, axes.get_ylim()[0], y, color="0.6", linewidth=0.7)
        shades = colours.to_rgba(gains[::-1])
        axes.scatter(x[::-1], y[::-1], 30, shades, marker=ESTIMATED["marker"], ec="0.15", lw=0.4, zorder=3)
        flag(axes, [], [], ESTIMATED, color="0.4")
        if mirrored and view is axes_of["irs"]:
            image = y if len(view) == 1 else -y
            flag(axes, -x, image, ESTIMATED, label="its mirror image", color="0.4", mfc="none")
        if truth:
            x, y = _coordinates(truth, view, system)
            flag(axes, x, y, TRUE, mfc="none", ms=9)
        for (name, axis), letter in zip(view, "xy", strict=False):
            label, limits = f"{_ENDS[name][1]}, {'uv'[axis]}", _period(getattr(system, name), axis)
            axes.set(**{f"{letter}label": label, f"{letter}lim": np.multiply(limits, 1.05)})
    figure.colorbar(colours, ax=drawn, label="Estimated path's gain (dB)", aspect=28)
    legend_below(figure)
    caption = "The estimated paths. At the surface, only the direction that leaves less the one that arrives "
    caption += "can be measured, and only within the period that the elements' spacing gives."
    caption += " The powers fit the mirror image just as well." * mirrored
    return Plate(figure, caption + " The scene's paths are shown less any far weaker ones." * bool(truth))


def _coordinates(found: Sequence[Path], view: Sequence[tuple[str, int]], system: System) -> list[Real]:
    """Two direction cosines, or one and the gain."""
    cosines = [_cosines(found, _ENDS[name][0], getattr(system, name))[:, axis] for name, axis in view]
    return [*cosines, _relative_gains(found)][:2]


def _cosines(found: Sequence[Path], end: str, array: Array) -> Real:
    return array.wrap(np.reshape([getattr(path, end) for path in found], (-1, 2)))


def _relative_gains(found: Sequence[Path]) -> Real:
    gains = np.array([decibels(abs(path.gain) ** 2) for path in found])
    return np.asarray(gains - gains.max(initial=-np.inf))


def _notable_truth(findings: Findings) -> list[Path]:
    """A ray-traced scene has hundreds of paths, most of them far too weak to matter."""
    truth, least = findings.true_paths, _relative_gains(findings.paths).min(initial=-10) - _MARGIN_DB
    return [path for path, gain in zip(truth, _relative_gains(truth), strict=True) if gain > least]


def _period(array: Array, axis: int) -> tuple[float, float]:
    return -0.5 / array.spacing[axis], 0.5 / array.spacing[axis]


def _power(observation: np.ndarray) -> float:
    return float(np.vdot(observation, observation).real)


def _db(value: float) -> str:
    return f"{value:.1f} dB".replace("-", "−")
