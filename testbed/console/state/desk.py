"""The operator's desk: the chosen bench, the job under way, and all that its worker has reported."""

from __future__ import annotations

import re
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from calibration.tables import Check
from drivers.roles import Integers
from testbed.bench import wiring
from testbed.bench.loading import BenchFile, load_bench
from testbed.campaign import CampaignResult, PointFinished, PointStarted
from testbed.campaign.readings import peak_rows
from testbed.capture.schema import Header
from testbed.console.state.choices import Choices
from testbed.console.state.rf import RfWatch
from testbed.console.state.sweep import Sweep
from testbed.console.state.tasks import Fault as Fault
from testbed.console.state.tasks import Steered
from testbed.console.state.tasks import Task as Task
from testbed.console.state.timeline import Entry, Timeline, Tone
from testbed.console.work import jobs
from testbed.console.work.messages import Ended, Job, Question
from testbed.console.work.worker import Worker
from testbed.events import DeviceChanged, Notice, RfChanged, Started, Step
from testbed.experiments.calibration import calibration_seed
from testbed.experiments.doctor import Finding
from testbed.files.methods import with_methods
from testbed.results.outcome import Outcome

_LOG_LINES = 300
_MOST_PEAKS = 8  # in the log; the campaign's plot has all


class Desk:
    """Only `close` waits. What starts a job raises `ValueError` if its files or settings are bad."""

    def __init__(self, bench: BenchFile, sweep: Sweep | None = None) -> None:
        self.bench, self.sweep = bench, sweep
        self.choices = Choices()
        self.typed: dict[str, str] = {}  # into the blanks of menus
        self.worker, self.rf = Worker(), RfWatch()
        self.task: Task | None = None
        self.paused = self.stopping = False
        self.question: Question | None = None
        self.fault: Fault | None = None
        self.steered: Steered | None = None
        self.live = Timeline()  # of the last run
        self.progress = self.live  # of the job under way, which may be no run
        self.log: deque[Entry] = deque(maxlen=_LOG_LINES)
        self.devices: dict[str, DeviceChanged] = {}
        self.checks: list[Finding | Check] = []
        self.calibrations: dict[str, Path] = {}  # made here, by the bench's source
        self.unfinished: str | None = None  # how to continue the last run or campaign, if it stopped early
        self._off_wanted = False

    def choose(self, bench: BenchFile) -> None:
        if bench.source != self.bench.source:
            self.devices, self.checks = {}, []
        self.bench = bench

    def start_run(self, null: bool = False) -> None:
        bench = self._reloaded().changed({"training.objective": "null"} if null else {})
        request = self.choices.request(bench, self.calibrations.get(bench.source))
        task = Task("run", request.bench, self._ran, partial(self.start_run, null))
        self._start(task, with_methods(partial(jobs.run, request)))
        self.live = self.progress

    def measure(self, patterns: str) -> None:
        """They are named as for the command: a file, `random:N` or `hadamard`."""
        choices = replace(self.choices, method="", uses="")
        request = choices.request(self._reloaded(), self.calibrations.get(self.bench.source))
        task = Task("run", request.bench, self._ran, partial(self.measure, patterns))
        self._start(task, partial(jobs.measure, request, patterns))
        self.live = self.progress

    def steer(self, aim: jobs.Aim) -> None:
        bench = self._with_calibration()
        task = Task("steering", bench, self._was_steered, partial(self.steer, aim))
        self._start(task, partial(jobs.steer, bench, aim))

    def resume(self, path: Path, header: Header) -> None:
        if header.bench is None or "campaign" in header.labels:
            raise ValueError(f"{path} is a point of a campaign: continue that, which restores its position")
        source = header.bench.source
        self.choose(load_bench(source) if Path(source).is_file() else BenchFile(header.bench.text, source))
        task = Task("run", self.bench, self._ran, partial(self.resume, path, header))
        self._start(task, with_methods(partial(jobs.resume, path)))
        self.live = self.progress = Timeline(header, path, step=Step("connecting"))

    def start_campaign(self) -> None:
        assert self.sweep is not None
        campaign = self.sweep.campaign
        task = Task("campaign", campaign.bench, self._swept, self.start_campaign)
        self._start(task, partial(jobs.campaign, campaign.path))

    def examine(self) -> None:
        bench = self.choices.applied_to(self._with_calibration())
        job = partial(jobs.examine, bench, self.choices.seed_number)
        self._start(Task("doctor", bench, self._examined, self.examine), with_methods(job))
        self.checks = []

    def calibrate(self) -> None:
        job = partial(jobs.calibrate, self._reloaded(), calibration_seed(self.choices.seed_number))
        self._start(Task("calibration", self.bench, self._calibrated, self.calibrate), job)
        self.checks = []

    def pause(self, paused: bool) -> None:
        self.paused = paused
        self.worker.order("pause" if paused else "proceed")
        self.note("paused, with RF as it was" if paused else "continued")

    def answer(self) -> None:
        self.question = None
        self.worker.order("done")

    def abort(self) -> None:
        self.stopping, self.paused, self.question = True, False, None
        self.worker.order("abort")

    def turn_off(self) -> None:
        """Abort what is running; and unless that is seen to turn RF off, tell the devices directly."""
        if self.task:
            self._off_wanted = self.task.name != "turning off"
            self.abort()
        elif benches := self.rf.to_turn_off(self.bench):
            task = Task("turning off", self.bench, partial(self._turned_off, benches), self.turn_off)
            self._start(task, partial(jobs.turn_off, benches))

    def note(self, text: str, tone: Tone = "plain", at: float | None = None) -> None:
        self.log.append(Entry(at or time.time(), text, tone))

    def poll(self) -> bool:
        """Take in what the worker has sent, and say whether there was anything."""
        messages = self.worker.messages()
        for at, message in messages:
            if self.task:
                self._take(self.task, at, message)
        return bool(messages)

    def close(self) -> None:
        """Abort what is running, and wait for its last word."""
        self.worker.close()
        self.poll()

    def _reloaded(self) -> BenchFile:
        """So that a file that was mended in another window takes effect."""
        self.bench = load_bench(self.bench.source)
        return self.bench

    def _with_calibration(self) -> BenchFile:
        """The bench, with the calibration that was made here in place of its own."""
        bench, made = self._reloaded(), self.calibrations.get(self.bench.source)
        return bench.changed({"calibration.file": str(made.resolve())} if made else {})

    def _start(self, task: Task, job: Job) -> None:
        self.task, self.paused, self.stopping = task, False, False
        self.progress = Timeline(step=Step("connecting"))
        self.worker.start(job)
        if task.name != "turning off":
            self.fault, self.steered, self.devices = None, None, {}
            self.note(f"{task.name} started on {task.bench.bench.name}")

    def _take(self, task: Task, at: float, message: object) -> None:
        match message:
            case Ended():
                self._end(task, message)
            case RfChanged(state) if task.name != "turning off":
                before = self.rf.state(self.bench)
                self.rf.changed(task.bench, state)
                if self.rf.state(self.bench) != before:
                    self.note(f"RF {state}", "plain" if state == "off" else "warn", at)
            case DeviceChanged(name, _, state, detail):
                known = self.devices.get(name)
                self.devices[name] = replace(known, state=state) if known and state == "closed" else message
                if state == "failed":
                    self.note(f"{name} failed: {detail}", "bad", at)
            case Notice(text, warning):
                self.note(text, "warn" if warning else "plain", at)
            case Question() if not self.stopping:
                self.question = message
            case Finding():
                self.checks = [*self.checks, message]
            case Sweep(campaign):
                self.sweep, self.task = message, replace(task, bench=campaign.bench)
                self.choose(campaign.bench)
            case PointStarted() | PointFinished() if self.sweep:
                self._take_point(self.sweep, at, message)
            case Started(path):
                self.note(f"recording to {path}", at=at)
        self.progress.take(message)

    def _take_point(self, sweep: Sweep, at: float, event: PointStarted | PointFinished) -> None:
        sweep.take(at, event)
        if isinstance(event, PointStarted):
            self.note(f"point {event.index + 1} of {event.total}: {event.label}", at=at)
            self.live = self.progress = Timeline(step=Step("connecting"))
        elif event.index == sweep.current:
            self.live.summary, self.live.step = event.summary, None

    def _end(self, task: Task, ended: Ended) -> None:
        self.task, self.question, self.paused, self.progress.step = None, None, False, None
        if self.sweep:
            self.sweep.current = None
        self.rf.job_ended(task.bench, ended.died)
        if ended.died:
            self.devices = {}
        if ended.error:
            self._stopped(task, ended.error)
        elif ended.result is None:
            self.note(f"{task.name} aborted", "warn")
        else:
            task.finish(task, ended.result)
        must_check = self._off_wanted or (ended.died and task.name != "turning off")
        self._off_wanted = self.stopping = False
        if must_check and self.rf.state(self.bench) != "off":
            self.turn_off()

    def _stopped(self, task: Task, error: str, resumable: bool = True) -> None:
        # The dialog has a key for what the command line would have to type.
        text = re.sub(r" Continue with: irs-testbed .*", "", error)
        self.note(text, "bad")
        title, live = f"The {task.name} stopped", self.live
        if task.name == "run" and resumable and live.header and live.path:
            self.fault = Fault(title, text, "Resume", partial(self.resume, live.path, live.header))
        else:
            self.fault = Fault(title, text, "Resume" if task.name == "campaign" else "Try again", task.again)

    def _ran(self, task: Task, outcome: Outcome) -> None:
        summary = self.live.summary = outcome.summary
        self.unfinished, null = summary["error"], summary["objective"] == "null"
        if outcome.interrupted:
            self.note(f"run aborted after {summary['channel_uses']} channel uses", "warn")
        elif summary["verdict"] == "no signal":  # it has all its probes, so there is nothing to resume
            self._stopped(replace(task, again=partial(self.start_run, null)), summary["error"], False)
        elif summary["error"]:
            self._stopped(task, summary["error"])
        else:
            fit = f", fit {summary['verdict']}" if summary["verdict"] else ""
            self.note(f"run complete{fit}", "warn" if summary["warnings"] else "good")

    def _was_steered(self, task: Task, states: Integers) -> None:
        bench = task.bench.bench
        reflection = wiring.nominal_states(bench)[states]
        self.steered = Steered(wiring.system_of(bench), reflection, bench.starts_emulators)
        self.note("the surface is set", "good")

    def _swept(self, task: Task, result: CampaignResult) -> None:
        self.unfinished = result.error
        if result.interrupted:
            self.note("campaign aborted", "warn")
        elif result.error:
            self._stopped(task, result.error)
        else:
            self.note(f"campaign complete: see {result.plot if result.readings else result.table}", "good")
            for name, peak, predicted, level in peak_rows(result.peaks[:_MOST_PEAKS]):
                self.note(
                    f"{name} peaks at {peak} with {level}" + f", predicted {predicted}" * (predicted != "-")
                )

    def _examined(self, _task: Task, findings: Sequence[Finding]) -> None:
        faults = ", ".join(dict.fromkeys(finding.fault for finding in findings if finding.fault))
        self.note(f"doctor found: {faults}" if faults else "the bench is ready", "bad" if faults else "good")

    def _calibrated(self, task: Task, result: tuple[Path, Sequence[Check]]) -> None:
        path, self.checks = result[0], list(result[1])
        if all(check.passed for check in result[1]):
            self.calibrations[task.bench.source] = path
            self.note(f"saved {path}, which runs of this bench now use", "good")
        else:
            self.note(f"saved {path}. It failed a check, so runs do not use it", "bad")

    def _turned_off(self, benches: Sequence[BenchFile], task: Task, problems: dict[str, list[str]]) -> None:
        for bench in benches:
            self.rf.settled(bench, off=not problems[bench.source])
        if dangers := [danger for each in problems.values() for danger in each]:
            text = f"{'; '.join(dangers)}. Turn these devices off by hand."
            self.note(text, "bad")
            self.fault = Fault("RF may still be on", text, "Try again", task.again)
        else:
            self.note("RF is off", "good")
