"""Other scripts' measurements, or an export, as a capture with its estimate."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimators import Measurement, Plan, PlanError, Probe, Weights
from estimators.checks import POOR_DB
from testbed.bench.surface import SurfaceOptions
from testbed.capture.provenance import software_versions
from testbed.capture.reader import read_capture
from testbed.capture.schema import CaptureError, Header, Row
from testbed.capture.writer import capture_lock, new_capture
from testbed.errors import InputError
from testbed.events import Notice, Observer, Step, ignore
from testbed.exchange.bundle import from_bundle, is_bundle
from testbed.exchange.responses import ROLES
from testbed.exchange.sources import Measured, Reader
from testbed.files.data.choices import Choices, reworded
from testbed.files.data.fields import Note
from testbed.files.data.reading import read_file
from testbed.files.outputs import check_capture_name, check_output, drafted, new_name
from testbed.results.analysis import estimated, imported
from testbed.results.summary import Summary, summarise
from testbed.signals.records import Kind

_FEWEST_PATTERNS = 4
_ROUNDING = 1e-12  # of the strongest response
_EXPORT_AGAIN = "Export the capture as NPZ or MAT, or its readings as CSV, and import that"
_IN_PYTHON = {
    **{
        f"--{role}": f"choices.names['{role}']"
        for role in (*ROLES, "patterns", "frequency", "files", "number")
    },
    **{
        f"--{key}": f"surface.irs['{key}']"
        for key in ("elements", "spacing", "pitch", "order", "mirror", "control", "tiles")
    },
    **{
        f"--{name}": f"choices.{name.replace('-', '_')}"
        for name in ("parameter", "first-state", "first-number", "transposed", "table", "where", "unit")
    },
    **{f"--{name}": name for name in ("holdout", "method", "paths", "seed")},
    "--subcarrier-spacing": "choices.subcarrier_hz",
    "--surface": "surface.irs['model']",
    "--bench": "surface.bench",
    "--states": "surface.states",
    "--carrier": "surface.carrier_hz",
}

Imported = tuple[Header, list[Row]]


@dataclass(frozen=True)
class ImportRequest:
    """`holdout` is the share of the different patterns that is kept for validation, drawn by `seed`.

    An export brings its own system, plan and validation probes: only `method` and `paths` apply to it.
    Messages name the fields of this request, unless it comes from the `command_line`.
    """

    source: Path
    out: Path | None = None
    surface: SurfaceOptions = field(default_factory=SurfaceOptions)
    choices: Choices = field(default_factory=Choices)
    method: str | None = None
    paths: tuple[int, int] | None = None
    static_path: bool = True
    holdout: float = 0.2
    seed: int = 0
    overwrite: bool = False
    command_line: bool = False


def import_measurements(request: ImportRequest, observer: Observer = ignore) -> Summary:
    """Each thing that was inferred rather than stated goes to the observer, and into the capture's log."""
    spellings = {} if request.command_line else _IN_PYTHON
    table = request.choices.table
    choices = replace(request.choices, table=Path(table) if table else None)
    try:
        return _import(replace(request, source=Path(request.source), choices=choices), observer, spellings)
    except InputError as error:
        raise InputError(reworded(str(error), spellings)) from None


def _import(request: ImportRequest, observer: Observer, spellings: Mapping[str, str]) -> Summary:
    out = _checked_output(request)
    notes: list[str] = []
    doubts: list[str] = []

    def note(text: str) -> None:
        if (text := reworded(text, spellings)) not in notes:
            notes.append(text)
            observer(Notice(text))

    read = _read(request, Reader(request.surface, request.choices, note, doubts.append, observer))
    observer(Step("estimating"))
    header, rows = _rows_of(read, request, note) if isinstance(read, Measured) else read
    summary = _summary((header, rows), request, out)
    if isinstance(read, Measured) and header.system.coherent and _fits_nothing(summary):
        powers = _rows_of(
            replace(read, frames=replace(read.frames, responses=None, delays_s=())), request, note
        )
        if from_powers := _summary_if_ok(powers, request, out):
            doubts.append(
                "the phases fit no channel and the powers do, so the phases are noise: fitted the powers"
            )
            (header, rows), summary = powers, from_powers
    summary["warnings"] = [reworded(text, spellings) for text in [*doubts, *summary["warnings"]]]
    summary["error"] = summary["error"] and reworded(summary["error"], spellings)

    labels = {**header.labels, "imported_from": request.source.resolve().name} | (
        {"doubts": doubts} if doubts else {}
    )
    plan = replace(header.plan, method=summary["method"], paths=request.paths or header.plan.paths)
    header = replace(header, plan=plan.checked(), software=software_versions(), labels=labels)
    with capture_lock(out), drafted(out) as draft, new_capture(draft, header, len(rows), True) as capture:
        for row in rows:
            capture.append(row)
        for text in notes + doubts:
            capture.log(text)
        capture.finish(summary)
    return summary


def _checked_output(request: ImportRequest) -> Path:
    source = request.source
    out = Path(request.out or new_name(source.stem, ".h5"))
    check_output(out, request.overwrite, [request.choices.table])
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"{out} is the file to import. Choose another name")
    if out.exists() and source.is_dir() and out.parent.samefile(source):
        try:
            read_capture(out)
        except CaptureError:
            raise InputError(f"{out} is one of the files to import. Choose another name") from None
    check_capture_name(out)
    if not 0 <= request.holdout <= 0.9:
        raise InputError(f"the value of --holdout is a share from 0 to 0.9, not {request.holdout:g}")
    return out


def _read(request: ImportRequest, reader: Reader) -> Measured | Imported:
    source, sheet = request.source, None
    if source.suffix.lower().startswith(".sigmf"):
        raise InputError(f"{source}: raw IQ is not imported. {_EXPORT_AGAIN}")
    if not source.is_dir():
        sheet, arrays = read_file(source, request.choices.names.values())
        if is_bundle(arrays):
            if request.choices.names or request.choices.where:
                raise InputError(f"{source}: an export is imported whole, so nothing in it can be named")
            if request.surface.given:
                reader.note("an export describes its own surface, so the one given is not used")
            reader.note("took the element order to be the export's own: by columns, from the top left")
            return from_bundle(arrays, str(source))
        if any(each.name == "difference_u" for each in sheet.fields):
            raise InputError(f"{source}: it lists an estimate's paths, not measurements. {_EXPORT_AGAIN}")
    if not request.surface.given:
        raise InputError(
            f"{source}: which surface was this measured on? Give --bench, or --surface as opensourceris, "
            "or --elements with --spacing and --states"
        )
    measured = reader.folder(source) if sheet is None else reader.sheet(sheet)
    return _checked(measured, source, reader.note)


def _checked(measured: Measured, source: Path, note: Note) -> Measured:
    """A scalar instrument's file may have a column for the phase, and the same value all the way down."""
    if (count := len(measured.reflections)) < _FEWEST_PATTERNS:
        raise InputError(
            f"{source}: {count} different patterns, and an estimate needs at least {_FEWEST_PATTERNS}; "
            "a few dozen random ones are a good start"
        )
    frames = measured.frames
    responses = np.sqrt(frames.powers) if frames.responses is None else frames.responses
    strongest = responses[np.abs(responses).argmax()]
    if not 1e-100 < abs(strongest) < 1e100:
        raise InputError(f"{source}: the responses are all zero, or beyond any level")
    relative = responses / strongest
    if np.abs(relative - 1).max() < _ROUNDING:
        raise InputError(f"{source}: every response has the same phase and level, whatever the pattern")
    if frames.responses is None or np.abs(relative.imag).max() > _ROUNDING:
        return measured
    if relative.real.min() < 0:
        raise InputError(
            f"{source}: the responses have signs and no other phase, so one of their parts is missing"
        )
    note("took the responses as power alone, since they all have the same phase")
    return replace(measured, frames=replace(frames, responses=None, delays_s=()))


def _rows_of(measured: Measured, request: ImportRequest, note: Note) -> Imported:
    surface, frames = measured.surface, measured.frames
    system, reflections = surface.system(measured.reflections, request.static_path, note)
    held = _held_out(len(reflections), request)[measured.patterns]
    labels = {"carrier_hz": measured.carrier_hz, "delays_ns": [1e9 * each for each in frames.delays_s]}
    header = Header(
        replace(system, coherent=frames.responses is not None),
        Plan("refined", uses=int((~held).sum()), seed=request.seed),
        "hardware",
        labels={name: value for name, value in labels.items() if value},
        surface=surface.irs_table(measured.reflections, measured.is_hex),
    )
    observations = frames.powers + 0j if frames.responses is None else frames.responses
    one, now = np.ones((1, 1), np.complex128), time.time()
    probes = [Probe(Weights(one, one), Weights(one, one), each) for each in reflections]
    return header, [
        Row(Kind.VALIDATION if out else Kind.TRAINING, now, Measurement(probes[pattern], seen))
        for pattern, seen, out in zip(measured.patterns, observations[:, None], held, strict=True)
    ]


def _held_out(patterns: int, request: ImportRequest) -> NDArray[np.bool_]:
    """Whole patterns are held out, so that the fit has seen no repeat of one."""
    count = min(max(round(request.holdout * patterns), request.holdout > 0), patterns - 2)
    return np.isin(np.arange(patterns), np.random.default_rng(request.seed).permutation(patterns)[:count])


def _summary(data: Imported, request: ImportRequest, out: Path) -> Summary:
    header, rows = data
    header = replace(header, plan=replace(header.plan, paths=request.paths or header.plan.paths).checked())
    return summarise("complete", estimated(imported(header, rows), request.method), out)


def _fits_nothing(summary: Summary) -> bool:
    return bool(summary["verdict"] == "no signal" or (summary["validation_nmse_db"] or -np.inf) > POOR_DB)


def _summary_if_ok(data: Imported, request: ImportRequest, out: Path) -> Summary | None:
    try:
        summary = _summary(data, request, out)
    except PlanError:  # the method that was asked for needs phase
        return None
    return summary if summary["verdict"] == "ok" else None
