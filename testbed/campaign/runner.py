"""Measure each point of a campaign that is not complete yet."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

from calibration import format_calibration
from drivers import DeviceError
from testbed.campaign import folder, positions
from testbed.campaign.events import CampaignEvent, CampaignObserver, PointFinished, PointStarted
from testbed.campaign.points import Campaign, Point, describe
from testbed.campaign.results import write_results
from testbed.campaign.table import TABLE, error_of, point_row, write_table
from testbed.capture.reader import read_capture
from testbed.control import RunControl
from testbed.engine.starting import RunRequest
from testbed.errors import CheckError, as_typed
from testbed.events import Notice, RfChanged, Started
from testbed.experiments.calibration import Operator, calibrate, calibration_seed
from testbed.experiments.runs import measure_patterns, resume, run
from testbed.files.outputs import write_text
from testbed.results.outcome import Outcome
from testbed.results.summary import Summary
from testbed.rig.station import Station, missing_libiio, open_station

_TUNING = ("carrier", "generator.frequency")


@dataclass(frozen=True, eq=False)
class CampaignResult:
    """`rows` are the table's, one for each point. `error` says why it is not complete, and what to do.

    Held patterns also give a table of `readings`, perhaps a `polar` plot, and the `peaks` of their curves.
    """

    status: str
    rows: list[Summary]
    table: Path
    plot: Path | None
    error: str | None = None
    interrupted: bool = False
    readings: Path | None = None
    polar: Path | None = None
    peaks: list[Summary] = field(default_factory=list)

    @property
    def exit_code(self) -> int:
        return 130 if self.interrupted else 1 if self.error else 0


def run_campaign(
    campaign: Campaign,
    observer: CampaignObserver | None = None,
    control: RunControl | None = None,
    operator: Operator | None = None,
) -> CampaignResult:
    """`operator(text)` returns once a position is set. Bad input raises `ValueError` before RF goes on.

    A point that fails a check is noted and passed by, since a sweep may well go where there is no signal.
    A device that fails stops the campaign.
    """
    control = control or RunControl()
    _require_means(campaign, operator)
    with folder.claimed(campaign), control.catching_signals():
        sitting = _Sitting(campaign, observer, control, operator)
        interrupted = False
        try:
            cause = sitting.measure_all()
        except KeyboardInterrupt:
            cause, interrupted = "interrupted", True
        except (DeviceError, CheckError) as error:
            cause = str(error)
        with control.shielded():
            return sitting.conclude(cause, interrupted)


def _require_means(campaign: Campaign, operator: Operator | None) -> None:
    if "position" in campaign.axes and not campaign.turntable and operator is None:
        raise ValueError(f"{campaign.path}: its positions need an operator to set them")
    if (campaign.turntable or "tx_gain" in campaign.axes) and (
        problem := missing_libiio(campaign.bench.bench)
    ):
        raise ValueError(f"{campaign.path}: a sweep of angle or level needs the radio's driver: {problem}")


class _Sitting:
    """One stay at the bench. Where things stand when it begins is unknown."""

    def __init__(
        self,
        campaign: Campaign,
        observer: CampaignObserver | None,
        control: RunControl,
        operator: Operator | None,
    ) -> None:
        self._campaign, self._observer, self._control, self._operator = campaign, observer, control, operator
        self._position: float | str | None = None
        self._rf_unknown = False
        for notice in campaign.notices:
            self._observe(notice)
        self._summaries = folder.stored_summaries(campaign, self._observe)
        self._stored = list(zip(campaign.points, self._summaries, strict=True))
        self._rows = [point_row(campaign, point, summary) for point, summary in self._stored]
        complete = (point for point, summary in self._stored if summary and summary["status"] == "complete")
        self._first = next((read_capture(campaign.capture_of(point)).header for point in complete), None)
        self._carriers_begun = {point.bench.bench.carrier for point, summary in self._stored if summary}

    def measure_all(self) -> str | None:
        """Return what stopped it early."""
        campaign, total = self._campaign, len(self._campaign.points)
        if strays := folder.strays(campaign):
            text = f"{len(strays)} captures, such as {strays[0]}, are not of this campaign's points: left out"
            self._observe(Notice(text, warning=True))
        if done := sum(row["status"] == "complete" for row in self._rows):
            self._observe(Notice(f"{done} of {total} points are complete already"))
        for index, (point, stored) in enumerate(self._stored):
            if stored and stored["status"] == "complete":
                self._observe(PointFinished(index, total, point.label, stored))
                continue
            self._control.checkpoint()
            self._observe(PointStarted(index, total, point.label))
            self._move_to(point)
            outcome = self._measure(point)
            summary = outcome.summary | {"error": error_of(outcome.summary)}
            if campaign.held and outcome.analysis:  # from the capture, so that a later sitting finds the same
                summary |= folder.stored_readings(campaign, read_capture(campaign.capture_of(point)))
            with self._control.shielded():
                self._summaries[index] = summary
                self._rows[index] = point_row(campaign, point, summary)
                write_table(campaign, self._rows)
                self._observe(PointFinished(index, total, point.label, summary))
            if self._rf_unknown or (summary["error"] and not outcome.failed_check):
                return f"at {point.label}: {summary['error']}"
        return None

    def conclude(self, cause: str | None, interrupted: bool) -> CampaignResult:
        campaign, rows = self._campaign, self._rows
        write_table(campaign, rows)
        written = write_results(campaign, rows, self._summaries, self._observe)
        left = sum(row["status"] != "complete" for row in rows)
        interrupted = interrupted or (self._control.aborted and cause is not None)
        again = f"irs-testbed campaign {as_typed(campaign.path)}"
        again += f" --out {as_typed(campaign.folder)}" * campaign.folder_was_given
        if cause:
            error = f"{cause.rstrip('.')}. {len(rows) - left} of {len(rows)} points are complete. "
            error += f"Continue with: {again}"
        else:
            error = (
                f"{left} of {len(rows)} points failed a check. Try those again with: {again}" if left else ""
            )
        status = "partial" if interrupted else "failed" if error else "complete"
        table = campaign.folder / TABLE
        return CampaignResult(
            status, rows, table, error=error or None, interrupted=interrupted, **vars(written)
        )

    def _observe(self, event: CampaignEvent) -> None:
        self._rf_unknown |= event == RfChanged("unknown")
        if isinstance(event, Started):  # each point opens its devices anew, and RF is still off
            self._first = self._first or event.header
            folder.require_unswapped(self._first, event.header)
        if self._observer:
            self._observer(event)

    def _move_to(self, point: Point) -> None:
        if point.position is None or point.position == self._position:
            return
        if not point.bench.bench.starts_emulators:
            with open_station(point.bench) as station:
                if self._position is None:
                    positions.require_rf_off(station, self._observe, self._control)
                self._turn(point, station)
        if not self._campaign.turntable:
            assert self._operator is not None
            positions.ask(point.position, self._operator, self._observe, self._campaign.moves)
            self._control.stop_if_aborted()
        self._position = point.position

    def _turn(self, point: Point, station: Station) -> None:
        if self._campaign.turntable:
            assert isinstance(point.position, float)
            angle = 0.0 - point.position if self._campaign.reversed else point.position
            positions.turn(station, angle, self._observe, self._control)

    def _measure(self, point: Point) -> Outcome:
        path = self._campaign.capture_of(point)
        if path.exists():
            # Emulators start again from the capture's scene, which is turned already.
            outcome = resume(path, self._observe, self._control, bench=point.bench)
            if not outcome.failed_check or outcome.analysis or self._rf_unknown:
                return outcome
            cause = str(error_of(outcome.summary)).split(". ")[0]
            kept = folder.set_aside(path)
            self._observe(Notice(f"{cause}. Measuring the point anew; the old capture is {kept}"))
        request = RunRequest(
            point.bench,
            path,
            point.seed,
            point.scene,
            point.calibration or self._made_calibration(point),
            labels=folder.labels_of(self._campaign, point),
        )
        # Each emulated run has a turntable of its own, which starts at zero. Other moves are in the scene.
        if point.bench.bench.starts_emulators and self._campaign.turns_surface:
            request = replace(request, prepare=lambda station: self._turn(point, station))
        if held := self._campaign.held:
            return measure_patterns(request, held.listed, self._observe, self._control)
        return run(request, self._observe, self._control)

    def _made_calibration(self, point: Point) -> Path | None:
        """An emulated bench that needs one makes it once for each carrier, at the bench's own level."""
        bench = point.bench.bench
        if not (bench.calibration.required and bench.is_emulated) or missing_libiio(bench):
            return None
        carrier = describe("carrier", bench.carrier)
        path = self._campaign.folder / f"{carrier.replace(' ', '')}.calibration.json"
        # With no capture beside it, a calibration may be of a bench that was edited since.
        if bench.carrier not in self._carriers_begun or not path.exists():
            self._observe(Notice(f"this bench needs a calibration at {carrier}: making one first"))
            tuning = {key: value for key, value in point.bench.changes.items() if key in _TUNING}
            made = calibrate(
                self._campaign.bench.changed(tuning),
                seed=calibration_seed(self._campaign.seed),
                observer=self._observe,
                control=self._control,
            )
            write_text(path, format_calibration(made))
            self._carriers_begun.add(bench.carrier)
        return path
