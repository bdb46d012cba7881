"""A run's result as plain data: what `--json` prints and the capture stores."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from estimators import Channel, Estimate, Path, Probe
from estimators.checks import POOR_DB as POOR_DB
from estimators.checks import decibels, expected_gain_db, gain_db
from testbed.capture.schema import Header
from testbed.results.analysis import Analysis
from testbed.results.bearings import bearings
from testbed.results.blind_spots import with_blind_spots
from testbed.results.truth import Truth, truth_of
from testbed.results.verdict import judge
from testbed.signals.records import Kind

Summary = dict[str, Any]


_FIGURES = (
    "nmse_db",
    "predicted_nmse_db",
    "validation_nmse_db",
    "validation_floor_db",
    "validation_rms_db",
    "beamforming_gain_db",
    "predicted_gain_db",
    "ideal_gain_db",
    "static_db",
    "fit_ratio",
    "phase_error_deg",
    "verdict",
    "path_counts",
    "pattern",
    "measured_design",
    "drift",
    "readings",
)


def bare_summary(status: str, header: Header, path: FilePath | None, kinds: Iterable[Kind]) -> Summary:
    """Every key, for a run with no estimate."""
    counts = Counter(kinds)
    return {
        "status": status,
        "experiment": header.experiment,
        "backend": header.backend,
        "method": header.plan.method,
        "channel_uses": counts[Kind.TRAINING],
        "planned_uses": header.plan.uses,
        "other_probes": {kind.name.lower(): counts[kind] for kind in Kind if kind is not Kind.TRAINING},
        **dict.fromkeys(_FIGURES),
        "coherent": header.system.coherent,
        "objective": header.plan.objective,
        "paths": [],
        "terms": {},
        "ambiguities": [],
        "delays_ns": [],
        "other_methods": {},
        "bench": header.bench and (header.bench.bench.name.strip() or "bench"),
        "seed": header.plan.seed,
        "capture": path and str(path),
        "warnings": [],
        "error": None,
    }


def summarise(status: str, analysis: Analysis, path: FilePath | None) -> Summary:
    header, estimate = analysis.header, analysis.estimate
    kinds = [kind for kind, group in analysis.measurements.items() for _ in group]
    summary = bare_summary(status, header, path, kinds)
    summary |= {"phase_error_deg": analysis.phase_error_deg, "delays_ns": list(analysis.delays_ns)}
    if estimate is None:
        problems = [f"no estimate: {analysis.problem}"] if analysis.problem else []
        summary |= {"readings": _readings(analysis), "warnings": [*analysis.doubts, *problems]}
        return dict(_finite(summary))
    truth = truth_of(header, analysis.calibration)
    summary |= {"method": estimate.method} | _gains(analysis, estimate, truth)
    if estimate.channel is not None:
        summary |= _scores(analysis, estimate, truth) | _model(analysis, estimate)
        summary["other_methods"] = {each.method: _scores(analysis, each, truth) for each in analysis.rivals}
    verdict, warnings = judge(analysis, estimate, summary)
    if verdict == "no signal":
        summary |= {"status": "failed", "error": f"no signal: {warnings.pop()}"}
    summary |= {"verdict": verdict, "warnings": [*analysis.doubts, *warnings]}
    return dict(_finite(with_blind_spots(summary, analysis.blind_spots)))


def _readings(analysis: Analysis) -> Summary | None:
    """The range of the powers under given patterns, which are counted from 1."""
    observations = [each.observation for each in analysis.measurements[Kind.TRAINING]]
    if analysis.header.experiment == "sounding" or not observations:
        return None
    powers = np.array([np.sum(np.abs(each) ** (1 + analysis.system.coherent)) for each in observations])
    return {
        "strongest": int(powers.argmax()) + 1,
        "strongest_db": decibels(powers.max()),
        "mean_db": decibels(powers.mean()),
        "weakest": int(powers.argmin()) + 1,
        "weakest_db": decibels(powers.min()),
    }


def _model(analysis: Analysis, estimate: Estimate) -> Summary:
    drift = estimate.drift
    return {
        "predicted_nmse_db": estimate.predicted_nmse_db,
        "static_db": _static_db(analysis, estimate.channel),
        "fit_ratio": estimate.fit_ratio,
        "path_counts": list(estimate.path_counts),
        "paths": [_path(each) | bearings(analysis, each) for each in estimate.paths],
        "terms": dict(estimate.terms),
        "ambiguities": list(estimate.ambiguities),
        "drift": drift and {"phase_deg": drift.phase_deg, "level_db": drift.level_db},
    }


def _scores(analysis: Analysis, estimate: Estimate, truth: Truth | None) -> Summary:
    validation = analysis.validation(estimate)
    return {
        "nmse_db": truth and truth.nmse_db(estimate),
        "validation_nmse_db": validation and validation.nmse_db,
        "validation_floor_db": validation and validation.floor_db,
        "validation_rms_db": validation and validation.rms_db,
    }


def _gains(analysis: Analysis, estimate: Estimate, truth: Truth | None) -> Summary:
    """What was measured under another estimate's pattern is given apart, as `measured_design`."""
    system, design, pattern = analysis.system, analysis.design, analysis.pattern
    if design is None:
        return {}
    gains: Summary = {"pattern": None if pattern is None else pattern.tolist()}
    if estimate.channel is not None:
        gains["predicted_gain_db"] = _predicted_gain_db(analysis, estimate, design)
    if truth and analysis.header.plan.objective == "power":  # a null of the true channel has no useful floor
        gains["ideal_gain_db"] = truth.ideal_gain_db(system, design)
    designed, random = analysis.measurements[Kind.DESIGNED], analysis.measurements[Kind.RANDOM]
    if not designed or not random or analysis.header.experiment != "sounding":
        return gains
    high, low = ([each.observation for each in group] for group in (designed, random))
    measured = gain_db(high, low, coherent=system.coherent)
    if design is designed[0].probe:
        return gains | {"beamforming_gain_db": measured}
    return gains | {"measured_design": {"method": analysis.header.plan.method, "gain_db": measured}}


def _predicted_gain_db(analysis: Analysis, estimate: Estimate, design: Probe) -> float:
    """A null is no deeper than the estimate's own error, and the noise that it is measured in, let it be."""
    gain = expected_gain_db(analysis.system, estimate.channel, design)
    if analysis.header.plan.objective == "power" or estimate.predicted_nmse_db is None:
        return gain
    static_db = _static_db(analysis, estimate.channel)
    switched_share = 1 if static_db is None else 1 / (1 + 10 ** (static_db / 10))
    validation = analysis.validation(estimate)
    # A link of power alone measures no noise, so the scatter of fresh probes stands in for it.
    noise_db = validation and (validation.nmse_db if validation.floor_db is None else validation.floor_db)
    limits_db = [estimate.predicted_nmse_db, noise_db]
    floor = sum(10 ** (each / 10) for each in limits_db if isinstance(each, float))
    return decibels(10 ** (gain / 10) + switched_share * floor)


def _static_db(analysis: Analysis, channel: Channel) -> float | None:
    """The static path's power over the switched signal of a random pattern."""
    if channel.static is None or not channel.irs.any():
        return None
    patterns = analysis.system.random_reflections(64, np.random.default_rng(0))
    centred = patterns - patterns.mean()
    linear = Channel(channel.tx, channel.rx, channel.irs)
    switched = np.mean([np.sum(np.abs(linear.effective(each)) ** 2) for each in centred])
    return decibels(float(np.sum(np.abs(channel.static) ** 2) / switched))


def _path(path: Path) -> Summary:
    size = abs(path.gain)
    return {
        **{name: list(getattr(path, name)) for name in ("departure", "arrival", "difference")},
        "gain_db": decibels(size**2),
        "phase_deg": math.degrees(math.atan2(path.gain.imag, path.gain.real)),
        "curvature": path.curvature,
        **{
            f"{name}_error": (error := getattr(path, f"{name}_error")) and list(error)
            for name in ("departure", "arrival", "difference")
        },
        "relative_gain_error": path.gain_error / size if path.gain_error is not None and size else None,
    }


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    return int(value) if isinstance(value, np.integer) else value
