"""A run's result as plain data: what `--json` prints and the capture stores."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from estimators import Channel, Estimate, Path, design_beams
from estimators.checks import decibels, expected_gain_db, gain_db
from testbed.capture.schema import Header
from testbed.results.analysis import Analysis
from testbed.results.truth import embedded_scene, has_known_scale, scene_channel
from testbed.signals.records import Kind

Summary = dict[str, Any]

POOR_DB = -10.0
_MOST_GAIN_ERROR_DB = 3.0

_IMPORT_ADVICE = "Check the import's --order, --states and --carrier, and that the phase did not drift"
_FIGURES = (
    "nmse_db",
    "predicted_nmse_db",
    "validation_nmse_db",
    "validation_floor_db",
    "beamforming_gain_db",
    "predicted_gain_db",
    "ideal_gain_db",
    "static_db",
    "fit_ratio",
    "phase_error_deg",
    "verdict",
    "path_counts",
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
        "paths": [],
        "other_methods": {},
        "bench": header.bench and header.bench.bench.name,
        "seed": header.plan.seed,
        "capture": path and str(path),
        "warnings": [],
        "error": None,
    }


def summarise(status: str, analysis: Analysis, path: FilePath | None) -> Summary:
    header, estimate = analysis.header, analysis.estimate
    kinds = [kind for kind, group in analysis.measurements.items() for _ in group]
    summary = bare_summary(status, header, path, kinds) | {"phase_error_deg": analysis.phase_error_deg}
    if estimate is None:
        return summary | {"warnings": [f"no estimate: {analysis.problem}"] if analysis.problem else []}
    scene = embedded_scene(header)
    truth = scene_channel(header.bench.bench, scene) if header.bench and scene else None
    summary |= _scores(analysis, estimate, truth) | _gains(analysis, estimate, truth)
    summary |= {
        "method": estimate.method,
        "predicted_nmse_db": estimate.predicted_nmse_db,
        "static_db": _static_db(analysis, estimate.channel),
        "fit_ratio": estimate.fit_ratio,
        "path_counts": list(estimate.path_counts),
        "paths": [_path(each) for each in estimate.paths],
        "other_methods": {rival.method: _scores(analysis, rival, truth) for rival in analysis.rivals},
    }
    verdict, warnings = _judge(estimate, summary)
    if verdict == "no signal":
        summary |= {"status": "failed", "error": f"no signal: {warnings.pop()}"}
    summary |= {"verdict": verdict, "warnings": warnings}
    return dict(_finite(summary))


def _scores(analysis: Analysis, estimate: Estimate, truth: Channel | None) -> Summary:
    embedded = analysis.header.calibration is not None
    free_scale = not has_known_scale(analysis.header) or embedded != (analysis.calibration is not None)
    validation = analysis.validation(estimate)
    known = truth is not None and truth.irs.any()
    return {
        "nmse_db": decibels(estimate.channel.nmse(truth, free_scale=free_scale)) if truth and known else None,
        "validation_nmse_db": validation and validation.nmse_db,
        "validation_floor_db": validation and validation.floor_db,
    }


def _gains(analysis: Analysis, estimate: Estimate, truth: Channel | None) -> Summary:
    designed, random = analysis.measurements[Kind.DESIGNED], analysis.measurements[Kind.RANDOM]
    if not designed or not random:
        return {}
    system = analysis.system
    return {
        "beamforming_gain_db": gain_db([m.observation for m in designed], [m.observation for m in random]),
        "predicted_gain_db": expected_gain_db(system, estimate.channel, designed[0].probe),
        "ideal_gain_db": truth and expected_gain_db(system, truth, design_beams(system, truth).probe),
    }


def _static_db(analysis: Analysis, channel: Channel) -> float | None:
    """The static path's power over the switched signal of a random pattern."""
    if channel.static is None or not channel.irs.any():
        return None
    patterns = analysis.system.random_reflections(64, np.random.default_rng(0))
    centred = patterns - patterns.mean()
    switched = np.mean([np.sum(np.abs(channel.effective(each) - channel.static) ** 2) for each in centred])
    return decibels(float(np.sum(np.abs(channel.static) ** 2) / switched))


def _judge(estimate: Estimate, summary: Summary) -> tuple[str, list[str]]:
    """Fresh probes overrule a fit that thinks well of itself."""
    validation, floor = summary["validation_nmse_db"], summary["validation_floor_db"]
    if summary["status"] != "complete" and validation is None:
        return "unchecked", ["the run stopped before its estimate could be checked"]
    if estimate.verdict == "no signal":
        advice = _IMPORT_ADVICE if summary["bench"] is None else "Run: irs-testbed doctor"
        return "no signal", [f"no path through the surface stands out from the noise. {advice}"]
    if validation is not None and validation > POOR_DB:
        noisy = floor is not None and floor > validation - 7
        cause = "noise hides whether it is right" if noisy else "do not rely on it"
        advice = (
            "Raise the TX level or radio.samples"
            if noisy
            else "Try --method adaptive with more --uses, or a calibration"
        )
        if summary["bench"] is None and not noisy:
            advice = _IMPORT_ADVICE
        warning = f"the estimate predicts fresh probes to only {validation:.1f} dB: {cause}. {advice}"
        return "unchecked" if noisy else "poor fit", [warning]
    measured, predicted = summary["beamforming_gain_db"], summary["predicted_gain_db"]
    if measured is not None and abs(measured - predicted) > _MOST_GAIN_ERROR_DB:
        return "poor fit", [
            f"the designed pattern gains {measured:.1f} dB, not the {predicted:.1f} dB predicted"
        ]
    if estimate.verdict == "poor fit":
        return "poor fit", [
            "the paths leave much more unexplained than noise would, so their errors are rough"
        ]
    return estimate.verdict if validation is None else "ok", []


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
