"""What the worker can be asked to do: the calls that the command line makes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from calibration import format_calibration
from calibration.tables import Check
from drivers.roles import Integers
from testbed.bench.loading import BenchFile
from testbed.bench.pattern_files import load_patterns
from testbed.campaign import CampaignResult, run_campaign
from testbed.console.state.sweep import Sweep
from testbed.console.work.messages import Hooks
from testbed.engine.starting import RunRequest
from testbed.events import Notice
from testbed.experiments import calibration as calibrating
from testbed.experiments import doctor, runs, steering
from testbed.experiments.pattern_sets import named_patterns
from testbed.files.outputs import check_output, new_name, write_text
from testbed.results.outcome import Outcome
from testbed.rig import rack


@dataclass(frozen=True)
class Aim:
    """What to steer by: a capture's design, a pattern or its file, or else two directions."""

    capture: Path | None = None
    pattern: str | None = None
    source: str | None = None
    to: str | None = None


def run(request: RunRequest, hooks: Hooks) -> Outcome:
    return replace(runs.run(request, hooks.observer, hooks.control), analysis=None)


def measure(request: RunRequest, name: str, hooks: Hooks) -> Outcome:
    patterns = named_patterns(
        name, request.bench.bench, request.seed, lambda text: hooks.observer(Notice(text))
    )
    if patterns.labels:
        request = replace(request, labels={"pattern_labels": list(patterns.labels)})
    outcome = runs.measure_patterns(request, patterns.states, hooks.observer, hooks.control)
    return replace(outcome, analysis=None)


def steer(bench: BenchFile, aim: Aim, hooks: Hooks) -> Integers:
    if aim.capture:
        states = steering.designed_pattern(
            aim.capture, bench, lambda text: hooks.observer(Notice(text, warning=True))
        )
    elif aim.pattern is not None:
        states = load_patterns(aim.pattern, bench.bench, lambda text: hooks.observer(Notice(text))).states
    else:
        states = steering.steered_pattern(bench, aim.source, aim.to)
    steering.steer(bench, states, hooks.observer, hooks.control)
    return states.ravel()


def resume(path: Path, hooks: Hooks) -> Outcome:
    return replace(runs.resume(path, hooks.observer, hooks.control), analysis=None)


def examine(bench: BenchFile, seed: int, hooks: Hooks) -> list[doctor.Finding]:
    return doctor.examine(bench, hooks.observer, seed=seed, observer=hooks.observer, control=hooks.control)


def calibrate(bench: BenchFile, seed: int, hooks: Hooks) -> tuple[Path, Sequence[Check]]:
    path = new_name(bench.bench.name, ".calibration.json")
    check_output(path, overwrite=False)
    calibration = calibrating.calibrate(
        bench, operator=hooks.operator, seed=seed, observer=hooks.observer, control=hooks.control
    )
    write_text(path, format_calibration(calibration))
    return path, calibration.checks


def campaign(path: Path, hooks: Hooks) -> CampaignResult:
    """The file as it is now, which the console is sent first."""
    hooks.observer(sweep := Sweep.load(path))
    return run_campaign(sweep.campaign, hooks.observer, hooks.control, hooks.operator)


def turn_off(benches: Sequence[BenchFile], hooks: Hooks) -> dict[str, list[str]]:
    """For each bench, by its source, why any device may still be on."""
    return {each.source: rack.turn_off(each.bench, hooks.observer) for each in benches}
