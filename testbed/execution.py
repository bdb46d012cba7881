"""What starting and resuming a run share. However a run ends, RF goes off and the capture is kept."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import numpy as np

from calibration import Calibration
from drivers import DeviceError
from testbed.analysis import Analysis, embedded_calibration
from testbed.bench import wiring
from testbed.capture.reader import Capture
from testbed.capture.schema import CaptureError, Header
from testbed.capture.writer import CaptureWriter
from testbed.control import RunControl
from testbed.events import Event, Notice, Observer, Started
from testbed.frontend import Frontend, Setting
from testbed.links.direct import DirectLink
from testbed.links.readings import Link
from testbed.links.wired import WiredLink, wired_link
from testbed.preflight import CheckError
from testbed.rack import Rack, locked_rack, unsafe_warning
from testbed.recorder import Recorder
from testbed.sequencer import sequence
from testbed.station import Station
from testbed.summary import Summary, bare_summary, summarise
from testbed.truth import embedded_scene, scene_fields


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended. `summary["error"]` says why it is not complete, and what to do next."""

    summary: Summary
    analysis: Analysis | None = None
    interrupted: bool = False
    failed_check: bool = False  # rather than a device or the disk

    @property
    def exit_code(self) -> int:
        return 130 if self.interrupted else 1 if self.summary["error"] else 0


class Execution:
    """One sitting at a bench. What is entered in `devices` is left before what is entered in `files`."""

    def __init__(self, header: Header, observer: Observer, control: RunControl | None) -> None:
        self.header, self.control = header, control or RunControl()
        self.devices, self.files = ExitStack(), ExitStack()
        self._observer = observer
        self._rack: Rack | None = None
        self._writer: CaptureWriter | None = None
        self._recorder: Recorder | None = None
        self._unlogged: list[str] = []
        self._warnings: list[str] = []

    def observe(self, event: Event) -> None:
        """Notices also go into the capture."""
        if isinstance(event, Notice):
            self._log(event.text)
            if event.warning:
                self._warnings.append(event.text)
        self._observer(event)

    def open_link(self, station: Station) -> WiredLink:
        """Connect to the devices, with RF still off."""
        addresses = station.addresses_without("analyser", "turntable")
        self._rack = self.devices.enter_context(
            locked_rack(station.bench, addresses, self.observe, self.control)
        )
        self._rack.open()
        if calibration := embedded_calibration(self.header):
            bench = station.bench
            for doubt in calibration.doubts(
                self._rack.identities(), bench.carrier, bench.calibration.max_age_days
            ):
                self.observe(Notice(doubt, warning=True))
        return wired_link(station.bench, self._rack, self.header.dwell_ms / 1000, self.header.pilots)

    def direct_link(self, frontend: Frontend, sitting: int) -> Link:
        header, scene = self.header, embedded_scene(self.header)
        assert header.bench is not None
        assert scene is not None
        bench, rng = header.bench.bench, np.random.default_rng([header.plan.seed, 2, sitting])
        fields = scene_fields(bench, scene)
        return DirectLink(bench, fields, frontend, header.dwell_ms / 1000, rng)

    def write_to(self, writer: CaptureWriter) -> None:
        self._writer = writer
        for text in self._unlogged:
            writer.log(text)
        self.observe(Started(writer.path, self.header))

    def recorder(
        self, link: Link, frontend: Frontend, reference: Setting | None = None, every: int = 1
    ) -> Recorder:
        assert self.header.bench is not None
        bench = self.header.bench.bench
        every, timed = bench.training.reference_every or every, self.header.backend == "hardware"
        return Recorder(link, frontend, wiring.oscillators_of(bench), self.control, reference, every, timed)

    def record(self, recorder: Recorder, frontend: Frontend, calibration: Calibration | None) -> Analysis:
        assert self._writer is not None
        self._recorder, recorder.store, recorder.observer = recorder, self._writer, self.observe
        return sequence(recorder, self.header, frontend, calibration, self.observe)

    def conduct(self, work: Callable[[], Analysis], earlier: Capture | None = None) -> Outcome:
        """Do the work, then turn RF off and store how it ended. Only bad input is raised.

        `earlier` is the capture that the work continues.
        """
        with self.control.catching_signals(), self.files:
            try:
                with self.devices:
                    analysis = work()
                assert self._writer is not None
                summary = summarise("complete", analysis, self._writer.path)
                outcome = Outcome(summary, analysis, failed_check=bool(summary["error"]))
            except KeyboardInterrupt:
                outcome = Outcome(self._stopped("partial", "interrupted", earlier), interrupted=True)
            except CheckError as error:
                outcome = Outcome(
                    self._stopped("failed", str(error), earlier, error.may_pass), failed_check=True
                )
            except (DeviceError, OSError, CaptureError) as error:
                if self._writer is None and not isinstance(error, DeviceError):
                    raise
                outcome = Outcome(self._stopped("failed", str(error), earlier))
            return self._finish(outcome)

    def _stopped(self, status: str, cause: str, earlier: Capture | None, resumable: bool = True) -> Summary:
        if self._rack:
            self._rack.close()
        capture, kinds = self._writer or earlier, earlier.kinds if earlier else ()
        if self._recorder:
            kinds = tuple(record.kind for record in self._recorder.records)
        sentences = [cause.rstrip(".")]
        if self._rack and not self._rack.unsafe:
            sentences.append("RF is off" if self._rack.surely_off else "RF was not turned on")
        if capture and resumable:
            sentences.append(f"Continue with: irs-testbed resume {shlex.quote(str(capture.path))}")
        summary = bare_summary(status, self.header, capture.path if capture else None, kinds)
        return summary | {"error": ". ".join(sentences)}

    def _finish(self, outcome: Outcome) -> Outcome:
        summary = outcome.summary
        with self.control.shielded():
            summary["warnings"] = self._warnings + summary["warnings"]
            if self._rack and self._rack.unsafe:
                summary["error"] = "\n".join(
                    filter(None, [summary["error"], unsafe_warning(self._rack.unsafe)])
                )
            with suppress(OSError, CaptureError):  # a full disk must not hide how the run ended
                if summary["error"]:
                    self._log(summary["error"])
                if self._writer and not outcome.interrupted:
                    self._writer.finish(summary)
        return outcome

    def _log(self, text: str) -> None:
        if self._writer:
            self._writer.log(text)
        else:
            self._unlogged.append(text)
