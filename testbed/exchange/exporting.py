"""A capture as NPZ, MAT, CSV or SigMF."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from testbed.capture.reader import read_capture
from testbed.exchange.bundle import to_bundle
from testbed.files.calibrations import read_calibration
from testbed.files.outputs import check_output, drafted
from testbed.results.analysis import Analysis, analyse_capture
from testbed.results.summary import Summary, summarise

FORMATS = (".npz", ".mat", ".csv", ".sigmf")

_DIRECTIONS = {"depart": "departure", "difference": "difference", "arrive": "arrival"}


def export_capture(
    capture_path: str | Path,
    out: str | Path,
    method: str | None = None,
    calibration_file: str | Path | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write the format that the suffix of `out` names. Returns warnings about what was written."""
    out = Path(out)
    suffix = out.suffix.lower()
    if suffix not in FORMATS:
        raise ValueError(f"{out}: the name must end in one of {', '.join(FORMATS)}, which sets the format")
    capture = read_capture(capture_path)
    check_output(out, overwrite)
    if out.exists() and out.samefile(capture.path):
        raise ValueError(f"{out} is the capture itself. Choose another name")
    if not capture.kinds:
        raise ValueError(f"{capture.path}: the run recorded no probe, so there is nothing to export")
    warnings = [] if capture.status == "complete" else ["the run did not finish: this is what it recorded"]

    if suffix == ".sigmf":
        from testbed.exchange.recording import write_sigmf

        if method or calibration_file:
            raise ValueError("SigMF holds the raw IQ, which --method and --calibration do not change")
        write_sigmf(capture, out)
        return warnings

    calibration = read_calibration(calibration_file) if calibration_file else None
    analysis = analyse_capture(capture, method, calibration)
    summary = summarise(capture.status, analysis, capture.path)
    with drafted(out) as draft:
        if suffix == ".csv":
            _write_paths(analysis, summary, draft)
        elif suffix == ".mat":
            from scipy.io import savemat

            with draft.open("wb") as file:
                savemat(file, to_bundle(analysis, summary), do_compression=True, oned_as="column")
        else:
            with draft.open("wb") as file:
                np.savez_compressed(file, **to_bundle(analysis, summary))
    return warnings + list(summary["warnings"])


def _write_paths(analysis: Analysis, summary: Summary, path: Path) -> None:
    if not summary["paths"]:
        cause = analysis.problem or f"method '{summary['method']}' gives none here"
        raise ValueError(
            f"{summary['capture']}: there are no paths to write: {cause}. "
            "Try --method refined, or export the probes as NPZ or MAT"
        )
    rows = []
    for each in summary["paths"]:
        row = {name: each[name] for name in ("gain_db", "phase_deg")}
        for suffix in ("", "_error"):
            for column, key in _DIRECTIONS.items():
                u, v = each[key + suffix] or (None, None)
                row |= {f"{column}_u{suffix}": u, f"{column}_v{suffix}": v}
        rows.append(row | {name: each[name] for name in ("relative_gain_error", "curvature")})
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
