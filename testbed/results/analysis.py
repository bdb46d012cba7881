"""From a run's records to its estimate and the checks of it. A live run and a replay end here alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from calibration.files import parse_calibration
from calibration.tables import Calibration
from estimators import Estimate, Measurement, Plan, PlanError, System, estimate_channel
from estimators.checks import Validation, validate
from testbed.bench import wiring
from testbed.capture.reader import Capture, read_capture
from testbed.capture.schema import CaptureError, Header, Row
from testbed.rig.frontend import Frontend
from testbed.signals.readings import demodulator
from testbed.signals.records import Kind
from testbed.signals.tracking import Record, align, measurement_of, require_coherent


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """A capture's measurements by kind, with drift taken out, and what was estimated from its training.

    `rivals` are other methods' estimates from the same probes. `problem` says why there is no estimate.
    `records` and `drift_deg` have an entry for each row, unless the capture was imported.
    """

    header: Header
    system: System
    measurements: dict[Kind, list[Measurement]]
    estimate: Estimate | None = None
    rivals: tuple[Estimate, ...] = ()
    problem: str | None = None
    phase_error_deg: float = 0.0
    calibration: Calibration | None = None
    records: Sequence[Record] = ()
    drift_deg: Sequence[float] = ()

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{len(rows)} {kind.name.lower()}" for kind, rows in self.measurements.items() if rows
        )
        return f"<Analysis of {counts or 'no'} probes: {self.estimate or self.problem or 'no estimate'}>"

    def under(self, plan: Plan) -> Analysis:
        """The same measurements, as those of this plan's training."""
        return replace(self, header=replace(self.header, plan=plan, experiment="sounding"))

    def validation(self, estimate: Estimate) -> Validation | None:
        fresh = self.measurements[Kind.VALIDATION]
        return validate(estimate.channel, fresh) if fresh else None


def analyse_capture(
    capture: Capture | str | Path, method: str | None = None, calibration: Calibration | None = None
) -> Analysis:
    """Estimate again from the raw data, with another method or calibration if one is given."""
    capture = capture if isinstance(capture, Capture) else read_capture(capture)
    analysis = unestimated(capture, calibration)
    if capture.status == "complete":
        return estimated(analysis, method)
    try:
        return estimated(analysis, method)
    except PlanError as error:
        if method is not None and analysis.measurements[Kind.TRAINING]:
            raise
        return replace(analysis, problem=str(error))


def unestimated(capture: Capture, calibration: Calibration | None = None) -> Analysis:
    """A capture's measurements, made again from the raw data."""
    header = capture.header
    if header.bench is None:
        if calibration:
            raise CaptureError(f"{capture.path}: an imported capture holds no device codes to calibrate")
        rows = list(capture.rows())
        by_kind = {kind: [row.measurement for row in rows if row.kind is kind] for kind in Kind}
        analysis = Analysis(header, header.system, by_kind)
    else:
        calibration = calibration or embedded_calibration(header)
        frontend = Frontend(header.system, calibration)
        analysis = aligned(
            header, frontend, [record for _, record in replayed(capture, frontend)], calibration
        )
    return analysis


def embedded_calibration(header: Header) -> Calibration | None:
    return parse_calibration(header.calibration, "the capture's calibration") if header.calibration else None


def replayed(capture: Capture, frontend: Frontend) -> Iterator[tuple[Row, Record]]:
    """Each row, and what its raw data reads as."""
    header = capture.header
    assert header.bench is not None
    assert header.raw_kind is not None
    demodulate = demodulator(header.bench.bench, header.raw_kind, header.pilots)
    for index, row in enumerate(capture.rows()):
        assert row.setting is not None
        assert row.shot is not None
        probe = frontend.probe(row.setting, row.measurement.probe.stage)
        clock = row.time if header.backend == "hardware" else index
        yield row, Record(row.kind, row.epoch, clock, row.setting, probe, demodulate(row.shot))


def aligned(
    header: Header,
    frontend: Frontend,
    records: Sequence[Record],
    calibration: Calibration | None,
    first: int = 0,
) -> Analysis:
    """The records from `first` on as measurements, with no estimate yet.

    The training is aligned only by what was measured before the checks, which are designed from its result.
    """
    assert header.bench is not None
    oscillators = wiring.oscillators_of(header.bench.bench)
    training = align(records[: training_end(records)], oscillators)
    turns = training.turns
    if len(turns) < len(records):
        turns = turns + align(records, oscillators).turns[len(turns) :]
    records, turns = records[first:], turns[first:]
    by_kind: dict[Kind, list[Measurement]] = {kind: [] for kind in Kind}
    for record, turn in zip(records, turns, strict=True):
        by_kind[record.kind].append(measurement_of(record.probe, record.reading, turn))
    return Analysis(
        header,
        replace(frontend.system, model_error=math.hypot(frontend.system.model_error, training.residual)),
        by_kind,
        phase_error_deg=math.degrees(training.residual),
        calibration=calibration,
        records=records,
        drift_deg=[math.degrees(math.atan2(turn[0, 0].imag, turn[0, 0].real)) for turn in turns],
    )


def training_end(records: Sequence[Record]) -> int:
    """The count of records up to the last training probe and the reference that closes it."""
    end = max((index + 1 for index, record in enumerate(records) if record.kind is Kind.TRAINING), default=0)
    closed = 0 < end < len(records) and records[end].kind is Kind.REFERENCE
    return end + (closed and records[end].epoch == records[end - 1].epoch)


def estimated(analysis: Analysis, method: str | None = None) -> Analysis:
    """Raises `CheckError` rather than estimate from a bench that was not coherent."""
    require_coherent(analysis.phase_error_deg)
    system, plan, training = analysis.system, analysis.header.plan, analysis.measurements[Kind.TRAINING]
    estimate, rivals = estimate_channel(system, training, plan, method), []
    if estimate.method == "refined" and analysis.header.experiment == "sounding":
        with suppress(PlanError):  # these probes may not be the whole of the paper's training
            rivals.append(estimate_channel(system, training, plan, "paper"))
    return replace(analysis, estimate=estimate, rivals=tuple(rivals))
