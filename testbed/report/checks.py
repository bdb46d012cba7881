"""A capture's checks, each with what was found and the limit that it is held to."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import NamedTuple

from estimators.checks import decibels
from testbed.report.findings import Findings, coherence_of
from testbed.results.summary import POOR_DB
from testbed.results.wording import in_db
from testbed.signals.records import Kind
from testbed.signals.tracking import MOST_PHASE_ERROR_DEG

_LEAST_NOISE_COUNTS = 1.0  # rms; below it the converter's steps are a large part of the noise
_MOST_GAIN_ERROR_DB = 3.0


class Check(NamedTuple):
    """`outcome` is pass, warn, fail or untested."""

    outcome: str
    name: str
    found: str
    limit: str


def checks_of(findings: Findings) -> list[Check]:
    return [*_recording(findings), *_estimate(findings), *_calibration(findings)]


def _judged(passed: bool, otherwise: str = "fail") -> str:
    return "pass" if passed else otherwise


def _recording(findings: Findings) -> Iterator[Check]:
    summary, analysis = findings.summary, findings.analysis
    if findings.bench:
        uses = "{status}, {channel_uses} of {planned_uses} channel uses".format_map(summary)
        yield Check(_judged(summary["status"] == "complete"), "Run", uses, "complete")
    if findings.capture.header.raw_kind == "iq" and analysis.records:
        peak = max(record.reading.peak or 0 for record in analysis.records)
        found = f"peak {decibels(peak**2):.1f} dBFS"
        found += f"; {findings.backoffs} probes backed off" if findings.backoffs else ""
        yield Check(_judged(not findings.backoffs, "warn"), "Headroom", found, "training at full pilots")
        noise = statistics.median(record.reading.noise_counts or 0 for record in analysis.records)
        yield Check(
            _judged(noise >= _LEAST_NOISE_COUNTS, "warn"),
            "Noise at the converter",
            f"{noise:.1f} counts rms",
            f"at least {_LEAST_NOISE_COUNTS:g} count",
        )
    limit = f"at most {MOST_PHASE_ERROR_DEG:g}°"
    if analysis.records and analysis.measurements[Kind.REFERENCE] and analysis.measurements[Kind.TRAINING]:
        error = analysis.phase_error_deg
        yield Check(_judged(error <= MOST_PHASE_ERROR_DEG), "Coherence", coherence_of(findings), limit)
    else:
        yield Check("untested", "Coherence", "no reference probes among the training", limit)


def _estimate(findings: Findings) -> Iterator[Check]:
    summary, estimate = findings.summary, findings.analysis.estimate
    verdict = estimate.verdict if estimate else "no estimate"
    ratio = "" if summary["fit_ratio"] is None else f", residual {summary['fit_ratio']:.2f} times the noise"
    outcome = {"ok": "pass", "unchecked": "untested"}.get(verdict, "fail")
    yield Check(outcome, "Fit", verdict + ratio, "a signal, and a residual near the noise")

    nmse, limit = summary["validation_nmse_db"], f"at most {POOR_DB:g} dB"
    if nmse is None:
        yield Check("untested", "Fresh probes", "none were predicted", limit)
    else:
        outcome = _judged(nmse <= POOR_DB, "warn" if summary["verdict"] == "unchecked" else "fail")
        yield Check(outcome, "Fresh probes", f"NMSE {in_db(nmse)}", limit)

    measured, predicted = summary["beamforming_gain_db"], summary["predicted_gain_db"]
    limit = f"within {_MOST_GAIN_ERROR_DB:g} dB of the prediction"
    if measured is None or predicted is None:
        yield Check("untested", "Beamforming gain", "no designed pattern was measured", limit)
    else:
        outcome = _judged(abs(measured - predicted) <= _MOST_GAIN_ERROR_DB, "warn")
        yield Check(outcome, "Beamforming gain", f"{in_db(measured)}, predicted {in_db(predicted)}", limit)


def calibration_checks(findings: Findings) -> list[Check]:
    """A figure with no limit has no outcome."""
    calibration = findings.analysis.calibration
    return [
        Check(
            _judged(check.passed) if check.limits else "",
            check.name,
            f"{round(check.value, 2) + 0:g} {check.unit}".replace(" °", "°"),
            check.limits,
        )
        for check in (calibration.checks if calibration else ())
    ]


def _calibration(findings: Findings) -> Iterator[Check]:
    if checks := [check for check in calibration_checks(findings) if check.outcome]:
        failed = [check.name for check in checks if check.outcome == "fail"]
        found = f"failed: {'; '.join(failed)}" if failed else f"{len(checks)} checks passed"
        yield Check(_judged(not failed), "Calibration", found, "each within its limit")
