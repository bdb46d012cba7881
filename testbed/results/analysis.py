"""From a run's records to its estimate and the checks of it. A live run and a replay end here alike."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from calibration.files import parse_calibration
from calibration.tables import Calibration
from drivers.roles import Integers
from estimators import (
    Estimate,
    Measurement,
    Plan,
    PlanError,
    Probe,
    System,
    design_beams,
    estimate_channel,
    known_methods,
)
from estimators.checks import Check, Validation, check_estimate
from testbed.bench import wiring
from testbed.capture.reader import Capture, read_capture
from testbed.capture.schema import CaptureError, Header, Row
from testbed.results.blind_spots import blind_spots
from testbed.rig.frontend import Frontend
from testbed.signals.readings import demodulator
from testbed.signals.records import Kind
from testbed.signals.sweeps import focus_of, focused_records
from testbed.signals.tracking import Record, align, measurement_of, require_coherent

_FEWEST_TO_ESTIMATE = 4  # different patterns; one path has about as many unknowns
_FEWEST_TO_HOLD_OUT = 20  # so that four are checked
_MOST_HELD_OUT = 24  # as many as a sounding measures for its check


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """A capture's measurements by kind, with drift taken out, and what was estimated from its training.

    `rivals` are other methods' estimates from the same probes. `problem` says why there is no estimate.
    `records` and `drift_deg` have an entry for each row, unless the capture was imported. `doubts` are
    warnings about how it was analysed. `held_out` checks an estimate that has no fresh probes. `delays_ns`
    are those at which the surface was found in whole sweeps. `blind_spots` are errors that no check shows.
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
    doubts: tuple[str, ...] = ()
    held_out: Check | None = None
    delays_ns: tuple[float, ...] = ()
    blind_spots: tuple[str, ...] = ()

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{len(rows)} {kind.name.lower()}" for kind, rows in self.measurements.items() if rows
        )
        return f"<Analysis of {counts or 'no'} probes: {self.estimate or self.problem or 'no estimate'}>"

    def under(self, plan: Plan) -> Analysis:
        """The same measurements, as those of this plan's training."""
        return replace(self, header=replace(self.header, plan=plan, experiment="sounding"))

    def check(self, estimate: Estimate) -> Check | None:
        """What probes that the estimate has not seen say of it."""
        return self._own_check if estimate is self.estimate else self._check(estimate)

    @cached_property
    def _own_check(self) -> Check | None:
        """The scores, the verdict and a report all ask for it."""
        return self._check(self.estimate) if self.estimate else None

    def _check(self, estimate: Estimate) -> Check | None:
        fresh = self.measurements[Kind.VALIDATION]
        if estimate.channel is None:
            return None
        return check_estimate(self.system, estimate, fresh) if fresh else self.held_out

    def validation(self, estimate: Estimate) -> Validation | None:
        check = self.check(estimate)
        return check.validation if check else None

    @cached_property
    def design(self) -> Probe | None:
        """The estimate's best pattern and beams, as they were measured if they were."""
        estimate, measured = self.estimate, self.measurements[Kind.DESIGNED]
        if estimate is None or estimate.verdict == "no signal":
            return None
        if measured and self.header.experiment == "sounding" and estimate.method == self.header.plan.method:
            return measured[0].probe
        return estimate.probe or design_beams(self.system, estimate.channel, self.header.plan.objective).probe

    @cached_property
    def pattern(self) -> Integers | None:
        """The designed pattern as state indices, in `Array`'s element order."""
        design, states = self.design, self.system.states
        if design is None or states is None:
            return None
        if self.header.bench is None:
            return np.asarray(np.abs(design.reflection[:, None] - states).argmin(axis=1), np.int64)
        for record in self.records:
            if record.probe is design:
                return record.setting.states
        return Frontend(self.header.system, self.calibration).states(design.reflection)


def analyse_capture(
    capture: Capture | str | Path, method: str | None = None, calibration: Calibration | None = None
) -> Analysis:
    """Estimate again from the raw data, with another method or calibration if one is given."""
    capture = capture if isinstance(capture, Capture) else read_capture(capture)
    analysis = unestimated(capture, calibration)
    is_sounding = capture.header.experiment == "sounding"
    if capture.status == "complete" and is_sounding:
        return estimated(analysis, method)
    try:
        return estimated(analysis if is_sounding else _with_held_out(analysis, method), method)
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
        return imported(header, capture.rows())
    calibration, bench = calibration or embedded_calibration(header), header.bench.bench
    frontend = Frontend(header.system, calibration)
    analysis = aligned(header, frontend, [record for _, record in replayed(capture, frontend)], calibration)
    row = next(capture.rows(), None) if calibration and header.raw_kind == "iq" else None
    gains_db = (row.shot.tx_gain_db, row.shot.rx_gain_db) if row and row.shot else None
    unseen = tuple(blind_spots(header, calibration, gains_db))
    age = bench.calibration.max_age_days
    doubts = calibration.doubts(header.devices, bench.carrier, age, header.created) if calibration else []
    return replace(analysis, doubts=(*doubts, *unseen), blind_spots=unseen)


def imported(header: Header, rows: Iterable[Row]) -> Analysis:
    """Rows that have no raw data and no references. Their order is all that is known of their time."""
    by_kind: dict[Kind, list[Measurement]] = {kind: [] for kind in Kind}
    for number, row in enumerate(rows):
        by_kind[row.kind].append(replace(row.measurement, time=number))
    doubts, delays_ns = (tuple(header.labels.get(name, ())) for name in ("doubts", "delays_ns"))
    return Analysis(header, header.system, by_kind, doubts=doubts, delays_ns=delays_ns)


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
    trained = [record.reading for record in records[first:] if record.kind is Kind.TRAINING]
    focus = focus_of(header.bench.bench, trained)
    records, oscillators = focused_records(records, focus), wiring.oscillators_of(header.bench.bench)
    training = align(records[: training_end(records)], oscillators)
    turns = training.turns
    if len(turns) < len(records):
        turns = turns + align(records, oscillators).turns[len(turns) :]
    records, turns = records[first:], turns[first:]
    by_kind: dict[Kind, list[Measurement]] = {kind: [] for kind in Kind}
    for record, turn in zip(records, turns, strict=True):
        by_kind[record.kind].append(measurement_of(record.probe, record.reading, turn))
    model_error = math.hypot(frontend.system.model_error, training.residual, training.level_residual)
    return Analysis(
        header,
        replace(frontend.system, model_error=model_error),
        by_kind,
        phase_error_deg=math.degrees(training.residual),
        calibration=calibration,
        records=records,
        delays_ns=tuple(delay * 1e9 for delay in focus.delays_s) if focus else (),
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
    if doubt := _why_refined(plan, method):
        analysis, method = replace(analysis, doubts=(*analysis.doubts, doubt)), "refined"
    estimate, rivals = estimate_channel(system, training, plan, method), []
    if estimate.method == "refined" and analysis.header.experiment == "sounding" and system.coherent:
        with suppress(PlanError):  # these probes may not be the whole of the paper's training
            rivals.append(estimate_channel(system, training, plan, "paper"))
    return replace(analysis, estimate=estimate, rivals=tuple(rivals))


def _why_refined(plan: Plan, method: str | None) -> str | None:
    """Why the estimate is that of `refined`, and must be called so, though another was asked for."""
    if method == "adaptive" and plan.method != method:
        return (
            f"adaptive chooses its own probes, and these are {plan.method}'s, so this is refined's estimate"
        )
    if method is None and plan.method not in known_methods():
        return f"method '{plan.method}' is not loaded, so this is refined's estimate. Give --method FILE.py"
    return None


def _with_held_out(analysis: Analysis, method: str | None) -> Analysis:
    """Where nothing was measured for a check, fit to all but a fifth of the patterns, and check on those."""
    rows = [replace(each, time=index) for index, each in enumerate(analysis.measurements[Kind.TRAINING])]
    patterns = list(dict.fromkeys(each.probe.reflection.tobytes() for each in rows))
    if len(patterns) < _FEWEST_TO_ESTIMATE:
        raise PlanError(f"{len(patterns)} different patterns are too few; start with a few dozen random ones")
    if analysis.measurements[Kind.VALIDATION] or len(patterns) < _FEWEST_TO_HOLD_OUT:
        return analysis
    order = np.random.default_rng(analysis.header.plan.seed).permutation(len(patterns))
    held = {patterns[index] for index in order[: min(len(patterns) // 5, _MOST_HELD_OUT)]}
    fitted = [each for each in rows if each.probe.reflection.tobytes() not in held]
    unseen = [each for each in rows if each.probe.reflection.tobytes() in held]
    estimate = estimate_channel(analysis.system, fitted, analysis.header.plan, method)
    return replace(analysis, held_out=check_estimate(analysis.system, estimate, unseen))
