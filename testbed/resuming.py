"""Continue a run from its first probe not recorded, if the bench and the channel are as they were."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from testbed.analysis import Analysis, embedded_calibration, replayed
from testbed.bench import wiring
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.schema import Bench
from testbed.capture.reader import Capture, read_capture
from testbed.capture.schema import CaptureError, Kind, Row
from testbed.capture.writer import capture_lock, continued_capture, require_space
from testbed.control import RunControl
from testbed.events import Notice, Observer, Step, ignore
from testbed.execution import Execution, Outcome
from testbed.frontend import Frontend
from testbed.links.readings import Link, Shot
from testbed.links.wired import RadioLink, WiredLink
from testbed.preflight import CheckError, survey_repeats
from testbed.recorder import Recorder
from testbed.runs import surveyed
from testbed.sequencer import rows_needed
from testbed.station import Station, open_station
from testbed.tracking import Record, align
from testbed.truth import embedded_scene

_RECHECKS = 6
_LEAST_TOLERANCE = 0.02  # of a response's amplitude
_MAY_DIFFER = ("address", "control", "faults", "timeout", "name", "limits", "visa_library", "calibration")
_NEW_RUN = "Put it back as it was, or start a new run"


def resume(
    path: Path,
    observer: Observer = ignore,
    control: RunControl | None = None,
    *,
    bench: BenchFile | None = None,
    prepare: Callable[[Station], None] | None = None,
) -> Outcome:
    """`bench` defaults to the run's own file as it is now, which may give new addresses and nothing else."""
    with capture_lock(path):
        capture = read_capture(path)
        if capture.status == "complete" and capture.result:
            observer(Notice(f"{path} is complete already"))
            return Outcome(capture.result | {"capture": str(path)})
        require_space(path.parent, capture.header, rows_needed(capture.header.plan, worst_case=True))
        execution = Execution(capture.header, observer, control)
        return execution.conduct(
            lambda: _continue(execution, capture, _current_bench(capture, bench), prepare),
            capture,
        )


def _continue(
    execution: Execution, capture: Capture, bench_file: BenchFile, prepare: Callable[[Station], None] | None
) -> Analysis:
    header, calibration = capture.header, embedded_calibration(capture.header)
    frontend = Frontend(header.system, calibration)
    rows: list[Row] = []
    records: list[Record] = []
    last_shot = None
    for row, record in replayed(capture, frontend):
        rows.append(replace(row, shot=None))
        records.append(record)
        last_shot = row.shot
    sitting = 1 + len(capture.events) + len(rows)  # new noise each time

    if header.backend == "direct":
        recorder = execution.recorder(execution.direct_link(frontend, sitting), frontend)
    else:
        scene = embedded_scene(header) if bench_file.bench.starts_emulators else None
        station = execution.devices.enter_context(
            open_station(bench_file, header.plan.seed + (sitting << 33), scene)
        )
        if prepare:
            prepare(station)
        link = execution.open_link(station)
        _require_same_devices(capture, link)
        if last_shot:
            recorder = _rejoined(execution, link, frontend, records, last_shot)
        else:
            found = surveyed(execution, link, frontend)
            recorder = execution.recorder(link, frontend, found.reference, found.reference_every)

    with execution.control.shielded():
        room = max(rows_needed(header.plan, worst_case=False) - len(rows), 0) + 32
        execution.write_to(execution.files.enter_context(continued_capture(capture, room)))
    execution.observe(Notice(f"resumed after {capture.kinds.count(Kind.TRAINING)} channel uses"))
    recorder.continue_from(records, rows)
    return execution.record(recorder, frontend, calibration)


def _rejoined(
    execution: Execution, link: WiredLink, frontend: Frontend, records: Sequence[Record], last: Shot
) -> Recorder:
    """Restore the levels and the reference, and measure some probes again, recording nothing."""
    execution.observe(Step("checking the channel"))
    if isinstance(link, RadioLink):
        link.tx_gain_db, link.rx_gain_db = last.tx_gain_db, last.rx_gain_db
    link.switch_on()
    reference = records[0].setting
    found = survey_repeats(link, reference)
    found.require_usable()
    _require_same_channel(execution, link, frontend, records)
    return execution.recorder(link, frontend, reference, found.reference_every)


def _require_same_channel(
    execution: Execution, link: Link, frontend: Frontend, records: Sequence[Record]
) -> None:
    """Compare the strongest probes, and some from all through the run, with what they gave before."""
    assert execution.header.bench is not None
    probes = [index for index, record in enumerate(records) if record.kind is not Kind.REFERENCE] or [0]
    strongest = sorted(probes, key=lambda index: -records[index].reading.power)[:_RECHECKS]
    chosen = sorted({*strongest, *probes[:: math.ceil(len(probes) / _RECHECKS)]})
    again = execution.recorder(link, frontend, records[0].setting, 2)
    again.continue_from(records, [])
    for index in chosen:
        again.measure_setting(Kind.VALIDATION, records[index].setting)
    again.close_block()

    alignment = align(again.records, wiring.oscillators_of(execution.header.bench.bench))
    fresh = [
        index
        for index in range(len(records), len(again.records))
        if again.records[index].kind is Kind.VALIDATION
    ]
    tolerance = max(_LEAST_TOLERANCE, 4 * math.hypot(alignment.residual, execution.header.system.model_error))
    excess = []
    for pair in zip(chosen, fresh, strict=True):
        readings = [again.records[index].reading for index in pair]
        then, now = (
            reading.response / alignment.turns[index] for reading, index in zip(readings, pair, strict=True)
        )
        noise = sum(np.trace(reading.noise_cov).real for reading in readings) * then.shape[1]
        excess.append(np.sum(np.abs(now - then) ** 2) / (5 * noise + tolerance**2 * readings[0].power))
    if np.mean(np.greater(excess, 1)) > 0.4:
        raise CheckError(
            "the channel has changed", "probes of this run no longer give what they gave", _NEW_RUN
        )


def _require_same_devices(capture: Capture, link: WiredLink) -> None:
    for name, now in link.rack.identities().items():
        then = capture.header.devices.get(name, {})
        if any(then.get(key) != now.get(key) for key in ("model", "serial")):
            cause = (
                f"{name} was {then.get('model')} {then.get('serial')}, and is {now['model']} {now['serial']}"
            )
            raise CheckError("the bench has changed", cause, _NEW_RUN)


def _current_bench(capture: Capture, given: BenchFile | None) -> BenchFile:
    stored = capture.header.bench
    if stored is None:
        raise CaptureError(f"{capture.path}: an imported capture has no bench to continue on")
    if given is None and (stored.is_built_in or not Path(stored.source).is_file()):
        return stored
    current = (given or load_bench(stored.source)).changed(stored.changes)
    if keys := bench_differences(stored.bench, current.bench):
        raise CheckError(
            "the bench has changed", f"{current.source} now differs in {', '.join(keys)}", _NEW_RUN
        )
    if stored.bench.is_emulated != current.bench.is_emulated:
        raise CheckError("the bench has changed", "only one of the two is emulated", _NEW_RUN)
    return current


def bench_differences(then: Bench, now: Bench) -> list[str]:
    """The keys that differ, of those that bear on what is measured."""
    unused = {"analyser", "turntable"}
    return _differences(then.model_dump(exclude=unused), now.model_dump(exclude=unused))


def _differences(then: Any, now: Any, key: str = "") -> list[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        names = sorted((then.keys() | now.keys()) - set(_MAY_DIFFER))
        return [
            found for name in names for found in _differences(then.get(name), now.get(name), f"{key}.{name}")
        ]
    return [] if then == now else [key.lstrip(".")]
