"""A capture's checks, each with what was found and the limit that it is held to."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import NamedTuple

from estimators.checks import decibels
from testbed.report.findings import Findings, coherence_of
from testbed.results.summary import POOR_DB, Summary
from testbed.results.verdict import gain_shortfall
from testbed.results.wording import in_db
from testbed.signals.records import Kind
from testbed.signals.tracking import MOST_PHASE_ERROR_DEG

_LEAST_NOISE_COUNTS = 1.0  # rms; below it the converter's steps are a large part of the noise
_OUTCOMES = {"ok": "pass", "unchecked": "untested"}  # any other verdict fails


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
        script = summary["experiment"] == "script" or not summary["planned_uses"]
        planned = "" if script else f" of {summary['planned_uses']}"
        uses = f"{summary['status']}, {summary['channel_uses']}{planned} channel uses"
        yield Check(_judged(summary["status"] == "complete"), "Run", uses, "complete")
    if findings.capture.header.raw_kind == "iq" and analysis.records:
        peak = max(record.reading.peak or 0 for record in analysis.records)
        found = f"peak {decibels(peak**2):.1f} dBFS"
        found += f"; {findings.backoffs} probes backed off" if findings.backoffs else ""
        yield Check(_judged(not findings.backoffs, "warn"), "Headroom", found, "training at full pilots")
    if noises := [
        each.reading.noise_counts for each in analysis.records if each.reading.noise_counts is not None
    ]:
        noise = statistics.median(noises)
        yield Check(
            _judged(noise >= _LEAST_NOISE_COUNTS, "warn"),
            "Noise at the converter",
            f"{noise:.1f} counts rms",
            f"at least {_LEAST_NOISE_COUNTS:g} count",
        )
    if not analysis.system.coherent:
        return
    limit = f"at most {MOST_PHASE_ERROR_DEG:g}°"
    if analysis.records and analysis.measurements[Kind.REFERENCE] and analysis.measurements[Kind.TRAINING]:
        error = analysis.phase_error_deg
        yield Check(_judged(error <= MOST_PHASE_ERROR_DEG), "Coherence", coherence_of(findings), limit)
    else:
        yield Check("untested", "Coherence", "no reference probes among the training", limit)


def _estimate(findings: Findings) -> Iterator[Check]:
    """The first row has the summary's verdict, and the others what it was made from."""
    summary, estimate = findings.summary, findings.analysis.estimate
    if estimate is None and not findings.is_sounding:
        yield Check("untested", "Fit", "no estimate", "enough patterns for one")
        return
    verdict = summary["verdict"] or "no estimate"
    ratio = "" if summary["fit_ratio"] is None else f", residual {summary['fit_ratio']:.2f} times the noise"
    limit = "a signal, a residual near the noise, and the checks below"
    if findings.is_search:
        limit = "a pattern that does better than random ones"
    yield Check(_OUTCOMES.get(verdict, "fail"), "Fit", verdict + ratio, limit)
    if not findings.is_search:
        yield from (_fresh_probes(findings), _gain(findings.summary))


def _fresh_probes(findings: Findings) -> Check:
    analysis, limit = findings.analysis, f"at most {POOR_DB:g} dB"
    name = "Held-out patterns" if analysis.held_out else "Fresh probes"
    if not (check := analysis.estimate and analysis.check(analysis.estimate)):
        return Check("untested", name, "none were predicted", limit)
    validation = check.validation
    found = f"NMSE {in_db(validation.nmse_db)}"
    found += "" if validation.rms_db is None else f", power {in_db(validation.rms_db)} rms"
    limit += (
        "" if check.expected_db is None else f", and not far over the expected {in_db(check.expected_db)}"
    )
    passed = check.reason is None and validation.nmse_db <= POOR_DB
    return Check(_judged(passed, "warn" if check.verdict == "unchecked" else "fail"), name, found, limit)


def _gain(summary: Summary) -> Check:
    measured, predicted = summary["beamforming_gain_db"], summary["predicted_gain_db"]
    name, limit = "Beamforming gain", "near the prediction"
    if summary["objective"] == "null":
        name, limit = "Null", "about as deep as the estimate's error allows"
    if measured is None or predicted is None:
        return Check("untested", name, "this estimate's pattern was not measured", limit)
    outcome = _judged(not gain_shortfall(summary), "warn" if summary["verdict"] == "unchecked" else "fail")
    return Check(outcome, name, f"{in_db(measured)}, predicted {in_db(predicted)}", limit)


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
