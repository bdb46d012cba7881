"""Conduct an experiment into a capture, from its start or from where it stopped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from numpy.typing import ArrayLike

from estimators import Plan, known_methods
from testbed.bench.loading import BenchFile
from testbed.bench.slips import likely_slips
from testbed.capture.reader import Capture, read_capture
from testbed.capture.schema import CaptureError, Header
from testbed.capture.writer import capture_lock, require_space
from testbed.control import RunControl
from testbed.engine.ending import conduct
from testbed.engine.open_bench import OpenBench
from testbed.engine.resuming import rejoin
from testbed.engine.starting import RunRequest, planned_header, requested_header, start
from testbed.errors import InputError
from testbed.events import Notice, Observer, ignore
from testbed.experiments import patterns, sounding
from testbed.experiments.calibration import calibration_for
from testbed.files.outputs import check_capture_name, check_output, new_name
from testbed.results.analysis import Analysis
from testbed.results.outcome import Outcome
from testbed.results.replay import stored_summary
from testbed.rig.station import Station


@dataclass(frozen=True)
class _Experiment:
    """`work` asks for the same probes whenever it is given the same answers, so it can be resumed."""

    work: Callable[[OpenBench], Analysis]
    rows_needed: Callable[[Plan, bool], int]


_EXPERIMENTS = {
    "sounding": _Experiment(lambda bench: sounding.sound(bench, bench.header.plan), sounding.rows_needed),
    "patterns": _Experiment(patterns.measure_listed, patterns.rows_needed),
}


def run(request: RunRequest, observer: Observer = ignore, control: RunControl | None = None) -> Outcome:
    """Sound a bench's channel into a new capture. Bad input raises `ValueError` before RF goes on."""
    return _begin(planned_header(request), request, observer, control)


def measure_patterns(
    request: RunRequest, states: ArrayLike, observer: Observer = ignore, control: RunControl | None = None
) -> Outcome:
    """Record `(T, N)` patterns of state indices, in `Array`'s element order, into a new capture."""
    return _begin(patterns_header(request, states), request, observer, control)


def patterns_header(request: RunRequest, states: ArrayLike) -> Header:
    """Raises `ValueError` if they cannot be measured. No device is touched."""
    header = requested_header(request)
    listed = patterns.checked_patterns(header.system, states)
    return replace(header, plan=plan_of_readings(header, len(listed)), experiment="patterns", patterns=listed)


def plan_of_readings(header: Header, uses: int | None = None) -> Plan:
    """What still applies of the bench's plan when the user chooses the probes."""
    plan = header.plan
    return Plan(paths=plan.paths, uses=uses, seed=plan.seed, objective=plan.objective).checked()


def resume(
    path: Path,
    observer: Observer = ignore,
    control: RunControl | None = None,
    *,
    bench: BenchFile | None = None,
    prepare: Callable[[Station], None] | None = None,
) -> Outcome:
    """`bench` defaults to the run's own file as it is now, which may give new addresses and nothing else."""
    path = Path(path)
    with capture_lock(path):
        capture = read_capture(path)
        if capture.status == "complete" and capture.result:
            observer(Notice(f"{path} is complete already"))
            return Outcome(stored_summary(capture))
        if not capture.header.is_resumable:
            raise CaptureError(
                f"{path}: a program of your own measured it, so there is no plan to continue. "
                "What it holds can be replayed and exported"
            )
        if (method := capture.header.plan.method) not in known_methods():
            raise InputError(f"{path} is a run of method '{method}'. Load its code with --method FILE.py")
        check_output(path, overwrite=True)
        opened = OpenBench(capture.header, observer, control)
        return _conduct(opened, partial(rejoin, opened, capture, bench, prepare), path, capture)


def start_calibrated(bench: OpenBench, request: RunRequest, rows: int) -> None:
    """Open a bench onto a new capture, with the calibration that the request or the bench names."""
    for slip in likely_slips(bench.described):
        bench.observe(Notice(slip, warning=True))
    chosen = partial(
        calibration_for, request.bench, request.calibration, request.seed, bench.observe, bench.control
    )
    start(bench, request, rows, chosen)


def destination(request: RunRequest) -> Path:
    """Where the capture will go. Raises `ValueError` if it must not."""
    path = request.out or new_name(request.bench.bench.name, ".h5")
    check_output(path, request.overwrite, [*files_of(request.bench), request.calibration])
    check_capture_name(path)
    return path


def files_of(bench_file: BenchFile) -> list[str | Path]:
    """The bench file and those that it names, which no output may replace."""
    written = bench_file.written
    named = (written.emulation.scene, written.emulation.scattering, written.calibration.file)
    return [bench_file.source, *(bench_file.beside(name) for name in named if name)]


def _begin(header: Header, request: RunRequest, observer: Observer, control: RunControl | None) -> Outcome:
    path, bench = destination(request), OpenBench(header, observer, control)
    return _conduct(bench, partial(start_calibrated, bench, request), path, name=request.out)


def _conduct(
    bench: OpenBench,
    open_for: Callable[[int], None],
    path: Path,
    earlier: Capture | None = None,
    name: Path | None = None,
) -> Outcome:
    experiment, plan = _EXPERIMENTS[bench.header.experiment], bench.header.plan
    require_space(path.parent, bench.header, experiment.rows_needed(plan, True))

    def work() -> Analysis:
        open_for(experiment.rows_needed(plan, False))
        return experiment.work(bench)

    return conduct(bench, work, earlier, name)
