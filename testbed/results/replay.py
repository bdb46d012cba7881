"""A capture's summary: as it was stored, or made again from the raw data."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Literal

from testbed.capture.reader import Capture, read_capture
from testbed.errors import CheckError
from testbed.files.calibrations import read_calibration
from testbed.results.analysis import analyse_capture
from testbed.results.summary import Summary, bare_summary, summarise


def stored_summary(capture: Capture) -> Summary:
    bare = bare_summary(capture.status, capture.header, capture.path, capture.kinds)
    return bare | (capture.result or {}) | {"capture": str(capture.path)}


def replay(
    path: str | Path,
    method: str | None = None,
    calibration_file: Path | None = None,
    paths: tuple[int, int] | Literal["auto"] | None = None,
) -> Summary:
    """Estimate again, perhaps with another method, calibration or counts of paths. It only reads."""
    capture, calibration = (
        read_capture(path),
        read_calibration(calibration_file) if calibration_file else None,
    )
    header = capture.header
    if paths:
        header = replace(header, plan=replace(header.plan, paths=None if paths == "auto" else paths))
        capture = replace(capture, header=header)
    try:
        analysis = analyse_capture(capture, method, calibration)
    except CheckError as error:
        return bare_summary("failed", header, capture.path, capture.kinds) | {"error": str(error)}
    return summarise(capture.status, analysis, capture.path)
