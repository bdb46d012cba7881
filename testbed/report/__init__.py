"""A capture as one self-contained HTML page, with its figures also as PDF, SVG or PNG."""

from __future__ import annotations

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from testbed.files.figures import journal_style
from testbed.files.outputs import check_output, drafted, write_text
from testbed.report import channel_figures, pattern_figures, signal_figures
from testbed.report.findings import Findings, examine
from testbed.report.page import page
from testbed.results.replay import PathChoice

__all__ = ["write_report"]

_FIGURES = {
    "validation": channel_figures.validation,
    "spectra": channel_figures.spectra,
    "paths": channel_figures.paths,
    "patterns": pattern_figures.patterns,
    "sampling": pattern_figures.sampling,
    "levels": signal_figures.levels,
    "iq": signal_figures.iq,
    "trace": signal_figures.trace,
    "drift": signal_figures.drift,
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def write_report(
    capture_path: str | Path,
    out: str | Path,
    *,
    method: str | None = None,
    figures: str | Path | None = None,
    figure_format: str = "pdf",
    overwrite: bool = False,
    calibration: str | Path | None = None,
    paths: PathChoice = None,
) -> list[Path]:
    """Estimate again from the raw data, and write the page. Returns the files written, the page first.

    `figures` is a folder, which also gets each figure as a file of its own. `calibration` is a file that
    takes the place of the run's.
    """
    folder, file = (None if each is None else Path(each) for each in (figures, calibration))
    return report_on(Path(capture_path), Path(out), method, file, folder, figure_format, overwrite, paths)[1]


def report_on(
    capture: Path,
    out: Path,
    method: str | None,
    calibration: Path | None,
    folder: Path | None,
    figure_format: str,
    overwrite: bool,
    paths: PathChoice = None,
) -> tuple[Findings, list[Path]]:
    """`write_report`, for a caller that also wants what the page says."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"{out}: a report's name must end in .html. For PDF, SVG or PNG figures, add --figures DIR"
        )
    if figure_format not in _UNDATED:
        raise ValueError(f"figures are written as pdf, svg or png, not {figure_format!r}")
    if folder and folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Give the name of a folder for the figures")
    check_output(out, overwrite, [capture, calibration])
    findings = examine(capture, method, calibration, paths)

    with journal_style():
        plates = {name: plate for name, draw in _FIGURES.items() if (plate := draw(findings))}
        files = {name: folder / f"{name}.{figure_format}" for name in plates} if folder else {}
        for file in files.values():
            file.parent.mkdir(parents=True, exist_ok=True)
            check_output(file, overwrite, [capture, calibration])
        with matplotlib.rc_context({"svg.fonttype": "path"}):  # the reader may lack the font
            images = {name: (_rendered(plate.figure, "svg"), plate.caption) for name, plate in plates.items()}
        for name, file in files.items():
            with drafted(file) as draft:
                draft.write_bytes(_rendered(plates[name].figure, figure_format))
    write_text(out, page(findings, images))
    return findings, [out, *files.values()]


def _rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=300, metadata=_UNDATED[kind])
    figure.set_layout_engine("none")  # laying out is the slow part, and once is enough
    return buffer.getvalue()
