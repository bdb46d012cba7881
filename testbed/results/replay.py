"""A capture's summary: as it was stored, or made again from the raw data."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Literal

from testbed.capture.reader import Capture, read_capture
from testbed.errors import CheckError
from testbed.files.calibrations import read_calibration
from testbed.results.analysis import analyse_capture
from testbed.results.blind_spots import blind_spots, with_blind_spots
from testbed.results.summary import Summary, bare_summary, summarise

PathChoice = tuple[int, int] | Literal["auto"] | None  # None keeps the run's own


def with_paths(capture: Capture, paths: PathChoice) -> Capture:
    """The capture, to be estimated with these counts of paths."""
    if not paths:
        return capture
    plan = replace(capture.header.plan, paths=None if paths == "auto" else paths)
    return replace(capture, header=replace(capture.header, plan=plan))


def stored_summary(capture: Capture) -> Summary:
    bare = bare_summary(capture.status, capture.header, capture.path, capture.kinds)
    stored = bare | (capture.result or {}) | {"capture": str(capture.path)}
    return with_blind_spots(stored, blind_spots(capture.header))


def replay(
    path: str | Path,
    method: str | None = None,
    calibration_file: Path | None = None,
    paths: PathChoice = None,
) -> Summary:
    """Estimate again, perhaps with another method, calibration or counts of paths. It only reads."""
    capture = with_paths(read_capture(path), paths)
    calibration = read_calibration(calibration_file) if calibration_file else None
    try:
        analysis = analyse_capture(capture, method, calibration)
    except CheckError as error:
        return bare_summary("failed", capture.header, capture.path, capture.kinds) | {"error": str(error)}
    return summarise(capture.status, analysis, capture.path)
