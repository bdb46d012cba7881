"""A capture as NPZ, MAT, CSV, hex or SigMF."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from testbed.capture.reader import Capture, read_capture
from testbed.exchange import tables
from testbed.exchange.bundle import to_bundle
from testbed.files.calibrations import read_calibration
from testbed.files.outputs import check_output, drafted, write_csv, write_text
from testbed.results.analysis import analyse_capture, unestimated
from testbed.results.replay import PathChoice, with_paths
from testbed.results.summary import summarise

# What a file with each suffix can hold. The first is its default, but for the CSV of given patterns.
CONTENTS = {
    ".npz": ("everything",),
    ".mat": ("everything",),
    ".csv": ("paths", "readings", "pattern"),
    ".sigmf": ("iq",),
    ".hex": ("pattern",),
    ".txt": ("pattern",),
}
FORMATS = tuple(CONTENTS)


def export_capture(
    capture_path: str | Path,
    out: str | Path,
    method: str | None = None,
    calibration_file: str | Path | None = None,
    overwrite: bool = False,
    what: str | None = None,
    paths: PathChoice = None,
) -> list[str]:
    """Write the format that the suffix of `out` names. Returns warnings about what was written.

    A CSV holds `what`: the "paths", the "readings" or the designed "pattern". The default is the paths of a
    sounding or an import, and the readings of anything else.
    """
    out = Path(out)
    capture = with_paths(read_capture(capture_path), paths)
    what = _contents(capture, out, what)
    if out.exists() and out.samefile(capture.path):
        raise ValueError(f"{out} is the capture itself. Choose another name")
    check_output(out, overwrite, [calibration_file])
    if not capture.kinds:
        raise ValueError(f"{capture.path}: the run recorded no probe, so there is nothing to export")
    warnings = ["the run did not finish: this is what it recorded"] * (capture.status != "complete")

    if what == "iq":
        from testbed.exchange.recording import write_sigmf

        if method or paths or calibration_file:
            raise ValueError("SigMF holds the raw IQ, which no method or calibration changes")
        write_sigmf(capture, out)
        return warnings

    calibration = read_calibration(calibration_file) if calibration_file else None
    if what == "readings":
        if method or paths:
            raise ValueError("the readings are what was measured, which no method changes")
        analysis = unestimated(capture, calibration)
        with drafted(out) as draft:
            write_csv(draft, tables.reading_rows(capture, analysis, warnings.append))
        return [*warnings, *analysis.doubts]

    analysis = analyse_capture(capture, method, calibration)
    summary = summarise(capture.status, analysis, capture.path)
    if what == "pattern":
        write_text(out, tables.pattern_text(analysis, summary, out.suffix.lower(), warnings.append) + "\n")
        return warnings + list(summary["warnings"])
    with drafted(out) as draft:
        if what == "paths":
            write_csv(draft, tables.path_rows(analysis, summary))
        elif out.suffix.lower() == ".mat":
            from scipy.io import savemat

            with draft.open("wb") as file:
                savemat(file, to_bundle(analysis, summary), do_compression=True, oned_as="column")
        else:
            with draft.open("wb") as file:
                np.savez_compressed(file, **to_bundle(analysis, summary))
    return warnings + list(summary["warnings"])


def _contents(capture: Capture, out: Path, what: str | None) -> str:
    if (possible := CONTENTS.get(out.suffix.lower())) is None:
        raise ValueError(f"{out}: the name must end in one of {', '.join(FORMATS)}, which sets the format")
    if what is None:
        return (
            "readings" if "readings" in possible and capture.header.experiment != "sounding" else possible[0]
        )
    if what not in possible:
        suffixes = [suffix for suffix, contents in CONTENTS.items() if what in contents]
        advice = (
            f"end the name in {' or '.join(suffixes)}" if suffixes else "ask for paths, readings or pattern"
        )
        raise ValueError(f"{out} cannot hold {what!r}; {advice}")
    return what
