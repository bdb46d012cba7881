"""Other scripts' measurements, or an export, as a capture with its estimate."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimators import Measurement, Plan, Probe, Weights
from estimators.arrays import Complex
from testbed.bench.patterns import find_patterns, read_patterns
from testbed.bench.surface import Surface, SurfaceOptions, describe_surface
from testbed.capture.provenance import software_versions
from testbed.capture.schema import Header, Row
from testbed.capture.writer import capture_lock, new_capture
from testbed.errors import InputError
from testbed.events import Notice, Observer, Step, ignore
from testbed.exchange import sweeps
from testbed.exchange.bundle import from_bundle, is_bundle
from testbed.exchange.frequencies import Cut, cut_at_carrier
from testbed.exchange.responses import NEEDS_PHASE, check_responses, find_responses
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Note, Sheet
from testbed.files.data.reading import read_file
from testbed.files.outputs import check_output, drafted, new_name
from testbed.results.analysis import Analysis, estimated
from testbed.results.summary import Summary, summarise
from testbed.signals.records import Kind

_FEWEST_PATTERNS = 4
_EXPORT_AGAIN = "Export the capture as NPZ or MAT, and import that"


@dataclass(frozen=True)
class ImportRequest:
    """`holdout` is the share of the different patterns that is kept for validation, drawn by `seed`.

    An export brings its own system, plan and validation probes: only `method` and `paths` apply to it.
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


def import_measurements(request: ImportRequest, observer: Observer = ignore) -> Summary:
    """Each thing that was inferred rather than stated goes to the observer, and into the capture's log."""
    out = request.out or new_name(request.source.stem, ".h5")
    check_output(out, request.overwrite)
    if out.exists() and request.source.exists() and out.samefile(request.source):
        raise InputError(f"{out} is the file to import. Choose another name")
    if not 0 <= request.holdout <= 0.9:
        raise InputError(f"--holdout is a share from 0 to 0.9, not {request.holdout:g}")
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        observer(Notice(text))

    header, rows = _read(request, note)
    header = replace(
        header,
        plan=replace(header.plan, paths=request.paths or header.plan.paths).checked(),
        software=software_versions(),
        labels={**header.labels, "imported_from": request.source.resolve().name},
    )
    observer(Step("estimating"))
    by_kind = {kind: [row.measurement for row in rows if row.kind is kind] for kind in Kind}
    analysis = estimated(Analysis(header, header.system, by_kind), request.method)
    summary = summarise("complete", analysis, out)
    header = replace(header, plan=replace(header.plan, method=summary["method"]))
    with capture_lock(out), drafted(out) as draft, new_capture(draft, header, len(rows), True) as capture:
        for row in rows:
            capture.append(row)
        for text in notes:
            capture.log(text)
        capture.finish(summary)
    return summary


def _read(request: ImportRequest, note: Note) -> tuple[Header, list[Row]]:
    source, sheet = request.source, None
    if source.suffix.lower().startswith(".sigmf"):
        raise InputError(f"{source}: raw IQ is not imported. {_EXPORT_AGAIN}")
    if not source.is_dir():
        sheet, arrays = read_file(source, request.choices.names.values())
        if is_bundle(arrays):
            if request.surface.given:
                note("an export describes its own surface, so the one given is not used")
            return from_bundle(arrays, str(source))
        if any(each.name == "difference_u" for each in sheet.fields):
            raise InputError(f"{source}: it lists an estimate's paths, not measurements. {_EXPORT_AGAIN}")
    if not request.surface.given:
        raise InputError(
            f"{source}: which surface was this measured on? Give --bench NAME|FILE, or --surface "
            "opensourceris, or --elements such as 16x16 with --spacing and --states"
        )
    surface, reflections, cut = (
        _read_folder(request, note) if sheet is None else _read_sheet(sheet, request, note)
    )
    _require_phase(cut.responses, source)
    system, reflections = surface.system(reflections, request.static_path, note)
    held = _held_out(reflections, request)
    plan = Plan("refined", uses=int((~held).sum()), seed=request.seed)
    header = Header(system, plan, "hardware", labels={"carrier_hz": cut.carrier_hz} if cut.carrier_hz else {})
    one, now = np.ones((1, 1), np.complex128), time.time()
    antenna = Weights(one, one)
    return header, [
        Row(
            Kind.VALIDATION if out else Kind.TRAINING,
            now,
            Measurement(Probe(antenna, antenna, pattern), seen),
        )
        for pattern, seen, out in zip(reflections, cut.responses[:, None], held, strict=True)
    ]


def _read_sheet(sheet: Sheet, request: ImportRequest, note: Note) -> tuple[Surface, Complex, Cut]:
    choices = request.choices
    field, responses = find_responses(sheet, choices, note)
    cut = cut_at_carrier(sheet, field, responses, request.surface.carrier, choices, note)
    check_responses(cut.responses, field, cut.rows.tolist())
    surface = describe_surface(request.surface, cut.carrier_hz, note)
    patterns = find_patterns(sheet, surface, choices, besides=field)
    return surface, read_patterns(patterns, surface, choices, note, cut.total, cut.rows), cut


def _read_folder(request: ImportRequest, note: Note) -> tuple[Surface, Complex, Cut]:
    folder, choices = request.source, request.choices
    # The patterns' form does not depend on the carrier, which only the files they belong to can settle.
    outline = describe_surface(request.surface, request.surface.carrier or 1e9, lambda _: None)
    patterns, files = sweeps.pair_with_patterns(
        folder, sweeps.touchstone_files(folder), outline, choices, note
    )
    cut = sweeps.read_sweeps(files, request.surface.carrier, choices.parameter, note)
    surface = describe_surface(request.surface, cut.carrier_hz, note)
    return surface, read_patterns(patterns, surface, choices, note, cut.total, cut.rows), cut


def _require_phase(responses: Complex, source: Path) -> None:
    """A scalar instrument's file may have a column for the phase, and the same value all the way down."""
    strongest = responses[np.abs(responses).argmax()]
    if not 1e-100 < abs(strongest) < 1e100:
        raise InputError(f"{source}: the responses are all zero, or beyond any level")
    if len(responses) >= _FEWEST_PATTERNS and np.abs((responses / strongest).imag).max() < 1e-12:
        raise InputError(f"{source}: every response has the same phase. {NEEDS_PHASE}")


def _held_out(reflections: Complex, request: ImportRequest) -> NDArray[np.bool_]:
    """Whole patterns are held out, so that the fit has seen no repeat of one."""
    numbers: dict[bytes, int] = {}
    pattern = np.array([numbers.setdefault(each.tobytes(), len(numbers)) for each in reflections])
    if len(numbers) < _FEWEST_PATTERNS:
        raise InputError(
            f"{request.source}: {len(numbers)} different patterns, and an estimate needs at least "
            f"{_FEWEST_PATTERNS}; a few dozen random ones are a good start"
        )
    count = min(max(round(request.holdout * len(numbers)), request.holdout > 0), len(numbers) - 2)
    return np.isin(pattern, np.random.default_rng(request.seed).permutation(len(numbers))[:count])
