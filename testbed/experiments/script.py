"""A user's own experiment: a bench that stays open while a program or a notebook asks it to measure."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers import DeviceError
from estimators import Measurement, Probe, System, resolve_plan
from sims.scene import Scene
from testbed.bench import wiring
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.training import BUDGET, making_way
from testbed.control import RunControl
from testbed.engine import exits
from testbed.engine.ending import conduct
from testbed.engine.open_bench import OpenBench
from testbed.engine.starting import RunRequest, requested_header
from testbed.errors import CheckError, InputError, printable
from testbed.events import Event, Notice, Observer
from testbed.experiments import patterns as listed
from testbed.experiments import sounding
from testbed.experiments.runs import destination, plan_of_readings, start_calibrated
from testbed.files.methods import load_method
from testbed.files.scenes import read_scene
from testbed.results.analysis import Analysis
from testbed.results.outcome import Outcome
from testbed.results.summary import summarise
from testbed.rig.asking import nearest_probe
from testbed.rig.preflight import find_delays
from testbed.signals.records import Kind

_FIRST_ROWS = 256  # the capture grows when they are used up


def open_bench(
    bench: str | Path | BenchFile,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    changes: Mapping[str, Any] | None = None,
    scene: str | Path | Scene | None = None,
    calibration: str | Path | None = None,
    use_calibration: bool = True,
    direct: bool = False,
    observer: Observer | None = None,
) -> LiveBench:
    """Connect to a built-in bench or a bench file, turn RF on and set the levels.

    All that is measured goes into the capture `out`, by default a new name in the working folder. `changes`
    are settings on top of the file's, such as `{"irs.dwell": "5 ms"}`. Use the bench in a `with` block, or
    `close` it. One that is still open when the program exits is closed then.
    """
    request = RunRequest(
        (bench if isinstance(bench, BenchFile) else load_bench(bench)).changed(changes or {}),
        None if out is None else Path(out).expanduser(),
        seed,
        read_scene(scene) if isinstance(scene, str | Path) else scene,
        None if calibration is None else Path(calibration),
        use_calibration,
        direct,
        overwrite,
    )
    return LiveBench(request, observer or _log_notices)


class LiveBench:
    """What `open_bench` returns. A failing device, a failed check or Ctrl-C in one of its calls closes it.

    `measure(precoder, combiner, reflection)` is one channel use, and returns the `q` observations.
    """

    def __init__(self, request: RunRequest, observer: Observer) -> None:
        header = requested_header(request)
        plan = plan_of_readings(header)
        destination(request)
        self.measure = _Meter(self)
        self._name = request.out and request.out.absolute()  # a notebook may change its folder
        self._bench = OpenBench(replace(header, plan=plan, experiment="script"), observer, RunControl())
        self._outcome: Outcome | None = None
        self._soundings = 0
        exits.close_at_exit(self.close)
        with self._closing_on_failure(BaseException):
            start_calibrated(self._bench, replace(request, out=self._name), _FIRST_ROWS)
        bench = self._bench
        if bench.rack and bench.recording:
            rng = np.random.default_rng([request.seed, 7])
            bench.recording.after_change = lambda: find_delays(bench.link, bench.frontend, rng)
        assert self._bench.writer is not None
        self._bench.writer.path = self._bench.writer.path.absolute()

    @property
    def system(self) -> System:
        """The sizes, networks and surface states, as estimators take them."""
        return self._bench.system

    @property
    def capture(self) -> Path:
        """The file that holds all that was measured."""
        assert self._bench.writer is not None
        return Path(self._outcome.summary["capture"]) if self._outcome else self._bench.writer.path

    @property
    def closed(self) -> bool:
        return self._outcome is not None

    def sweep(
        self, patterns: ArrayLike, precoder: ArrayLike | None = None, combiner: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Measure `(T, N)` state indices, in `Array`'s element order, and return `(T, RX chains)`.

        Arrays of antennas look straight ahead, unless beams are given.
        """
        states, (tx, rx) = listed.checked_patterns(self.system, patterns), listed.resting_beams(self.system)
        if precoder is not None or combiner is not None:
            probe = self._nearest(
                tx.matrix if precoder is None else precoder,
                rx.matrix if combiner is None else combiner,
                self._bench.frontend.asking_for(states[0]),
            )
            tx, rx = probe.tx, probe.rx
        with self._undisturbed():
            measured = listed.sweep(self._bench, states, tx, rx).measurements[Kind.TRAINING]
        return np.array([each.observation for each in measured])

    def sound(self, method: str | None = None, **options: Any) -> Outcome:
        """Train, estimate, check and beamform, as `irs-testbed run` does. The options are those of `Plan`."""
        bench_file = self._bench.header.bench
        assert bench_file is not None
        chosen = method and load_method(method)
        described = making_way(bench_file, chosen, has_budget=bool(options.keys() & set(BUDGET))).bench
        plan = wiring.plan_of(described, self._bench.header.plan.seed + self._soundings)
        name = chosen or load_method(plan.method, bench_file.beside("."))
        plan = resolve_plan(self.system, replace(plan, method=name, **options), recorded=True)
        self._soundings += 1
        with self._undisturbed():
            analysis = sounding.sound(self._bench, plan)
            summary = summarise("complete", analysis, self.capture)
        return Outcome(summary, analysis, failed_check=bool(summary["error"]))

    def show(self, pattern: ArrayLike) -> None:
        """Set the surface to `(N,)` state indices. It keeps them until the next call, or past the end."""
        states = listed.checked_patterns(self.system, pattern)
        if len(states) > 1:
            raise InputError(f"show takes one pattern, not {len(states)}; sweep measures several")
        with self._working() as bench:
            bench.show(states[0])

    def close(self) -> Outcome:
        """Turn RF off and finish the capture. Raises `DeviceError` if a device may still be on."""
        return self._end(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self._end(error)

    def __repr__(self) -> str:
        return printable(f"<{self._description()}>")

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._description())}</p>"

    def _description(self) -> str:
        system, (across, down) = self.system, self.system.irs.shape
        return (
            f"{self._bench.described.name} ({self._bench.header.backend}), "
            f"{'closed' if self.closed else 'open with RF on'}: {across}×{down} elements of "
            f"{len(system.irs_states or ())} states, {system.tx.size} TX and {system.rx.size} RX antennas, "
            f"capture {self.capture}"
        )

    def _answer(self, probe: Probe) -> Measurement:
        with self._working() as bench:
            return bench.measure(Kind.TRAINING, probe)

    def _nearest(self, precoder: ArrayLike, combiner: ArrayLike, reflection: ArrayLike) -> Probe:
        probe, doubt = nearest_probe(self.system, precoder, combiner, reflection)
        if doubt and doubt not in self._bench.warnings and not self.closed:
            self._bench.observe(Notice(doubt, warning=True))
        return probe

    @contextmanager
    def _working(self) -> Iterator[OpenBench]:
        if self._outcome:
            why = self._outcome.summary["error"]
            raise InputError(f"this bench is closed{f' ({why})' if why else ''}. Open it again")
        assert self._bench.recording is not None
        self._bench.recording.attended = True
        with self._closing_on_failure(KeyboardInterrupt, DeviceError, CheckError, OSError):
            yield self._bench

    @contextmanager
    def _undisturbed(self) -> Iterator[None]:
        """The user may have moved things before this call, but the channel must hold still through it."""
        with self._working() as bench:
            assert bench.recording is not None
            bench.recording.catch_up()
            bench.recording.attended = False
            yield

    @contextmanager
    def _closing_on_failure(self, *failures: type[BaseException]) -> Iterator[None]:
        try:
            with self._bench.control.catching_signals():
                try:
                    yield
                    self._bench.control.stop_if_aborted()
                except failures as error:
                    self._end(error)
                    raise
        finally:
            if self._outcome:  # only now are the signals' handlers ours to give back
                exits.forget(self.close)

    def _end(self, error: BaseException | None) -> Outcome:
        bench = self._bench

        def last_work() -> Analysis:
            if isinstance(error, DeviceError | CheckError):
                raise error
            if (error and not isinstance(error, SystemExit)) or bench.recording is None:
                raise KeyboardInterrupt
            bench.recording.attended = True
            return bench.analysis()

        if self._outcome is None:
            self._outcome = conduct(bench, last_work, name=self._name)
            exits.forget(self.close)
            bench.disconnect()  # which raises if a device may still be on
        return self._outcome


class _Meter:
    """`LiveBench.measure`. `sound_channel` asks through `answer`, which tells what was really applied."""

    def __init__(self, bench: LiveBench) -> None:
        self._bench = bench

    def __call__(self, precoder: ArrayLike, combiner: ArrayLike, reflection: ArrayLike) -> NDArray[Any]:
        """`combinerᴴ (G diag(reflection) F + static) precoder`, for shapes `(K,)`, `(M, q)` and `(N,)`."""
        return self.answer(self._bench._nearest(precoder, combiner, reflection)).observation.copy()

    def answer(self, probe: Probe) -> Measurement:
        return self._bench._answer(probe)


def _log_notices(event: Event) -> None:
    if isinstance(event, Notice):
        level = logging.WARNING if event.warning else logging.INFO
        logging.getLogger("irs_testbed").log(level, printable(event.text))
