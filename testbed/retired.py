"""Names of release 0.1 that the project no longer uses. `testbed.moved` leads their old imports here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from calibration import Calibration
from testbed.bench.surface import Surface
from testbed.capture.reader import Capture
from testbed.capture.schema import Header
from testbed.engine.ending import conduct
from testbed.engine.open_bench import OpenBench
from testbed.engine.recorder import Recorder
from testbed.engine.starting import checked_survey
from testbed.events import Observer
from testbed.exchange.sweep_files import paired_table
from testbed.experiments.sounding import sound
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note
from testbed.results.analysis import Analysis, embedded_calibration
from testbed.results.outcome import Outcome
from testbed.rig.frontend import Frontend
from testbed.rig.links.wired import WiredLink
from testbed.rig.preflight import Survey
from testbed.rig.station import Station


class Execution(OpenBench):
    def open_link(self, station: Station) -> WiredLink:
        self.station = station
        self.use_calibration(embedded_calibration(self.header))
        return self.connect()

    def record(self, recorder: Recorder, frontend: Frontend, calibration: Calibration | None) -> Analysis:
        self.begin(recorder)
        return sequence(recorder, self.header, frontend, calibration, self.observe)

    def conduct(self, work: Callable[[], Analysis], earlier: Capture | None = None) -> Outcome:
        return conduct(self, work, earlier)


def surveyed(execution: Execution, link: WiredLink, frontend: Frontend) -> Survey:
    execution.link, execution.frontend = link, frontend
    return checked_survey(execution)


def sequence(
    recorder: Recorder,
    header: Header,
    frontend: Frontend,
    calibration: Calibration | None,
    observer: Observer,
) -> Analysis:
    bench = OpenBench(header, observer, None)
    bench.recording, bench.frontend, bench.calibration = recorder, frontend, calibration
    return sound(bench, header.plan)


def pair_with_patterns(
    folder: Path, files: Sequence[Path], surface: Surface, choices: Choices, note: Note
) -> tuple[Field, list[Path]]:
    return paired_table(folder, files, surface, choices, note)[1:]
