"""Continue a run from its first probe not recorded, if the bench and the channel are as they were."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from testbed.bench import wiring
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.schema import Bench
from testbed.capture.reader import Capture
from testbed.capture.schema import CaptureError, Row
from testbed.capture.writer import continued_capture
from testbed.engine.open_bench import OpenBench
from testbed.engine.recorder import Recorder
from testbed.engine.starting import levelled
from testbed.errors import CheckError
from testbed.events import Notice
from testbed.results.analysis import replayed
from testbed.results.blind_spots import blind_spots, is_mirrored
from testbed.results.truth import embedded_scene
from testbed.rig.links.wired import WiredLink
from testbed.rig.preflight import find_delays, survey_repeats
from testbed.rig.station import Station
from testbed.signals.readings import Shot
from testbed.signals.records import Kind
from testbed.signals.tracking import Record, align

_RECHECKS = 6  # of the strongest probes, and as many again from all through the run
_LEAST_TOLERANCE = 0.02  # of a response's amplitude
_ERROR_MARGIN = 4.0  # times the rms error that drift and the model leave: how far a response may move
_NOISE_MARGIN = 5.0  # times the noise power of both readings, which noise exceeds once in 150 or less often
_MOST_MOVED = 0.4  # of the rechecked probes; one or two may be spoilt, while a move changes most of them
_SPARE_ROWS = 32  # for the references that open a new epoch; the capture grows if it needs more
_MAY_DIFFER = ("address", "control", "faults", "timeout", "name", "limits", "visa_library", "calibration")
_ONLY_DESCRIBE = ("source", "to")  # where the antennas stand may be written down later
_NEW_RUN = "Put it back as it was, or start a new run"


def rejoin(
    bench: OpenBench,
    capture: Capture,
    bench_file: BenchFile | None,
    prepare: Callable[[Station], None] | None,
    rows_in_all: int,
) -> None:
    """Open a bench onto its earlier capture, whose rows then answer the experiment's first probes."""
    header, bench_file = capture.header, _current_bench(capture, bench_file)
    if is_mirrored(header):
        raise CaptureError(f"{capture.path}: {blind_spots(header)[0]}")
    rows: list[Row] = []
    records: list[Record] = []
    last_shot = None
    for row, record in replayed(capture, bench.frontend):
        rows.append(replace(row, shot=None))
        records.append(record)
        last_shot = row.shot
    sitting = 1 + len(capture.events) + len(rows)  # new noise each time

    if header.backend == "direct":
        recorder = bench.recorder(bench.direct_link(bench.frontend, sitting), bench.frontend)
    else:
        scene = embedded_scene(header) if bench_file.bench.starts_emulators else None
        station = bench.locate(bench_file, header.plan.seed + (sitting << 33), scene)
        if prepare:
            prepare(station)
        _require_same_devices(capture, bench.connect())
        recorder = _as_before(bench, records, last_shot) if last_shot else levelled(bench)

    with bench.control.shielded():
        room = max(rows_in_all - len(rows), 0) + _SPARE_ROWS
        bench.write_to(bench.files.enter_context(continued_capture(capture, room)))
    bench.observe(Notice(f"resumed after {capture.kinds.count(Kind.TRAINING)} channel uses"))
    recorder.continue_from(records, rows)
    bench.begin(recorder)


def _as_before(bench: OpenBench, records: Sequence[Record], last: Shot) -> Recorder:
    """Restore the levels and the reference, and measure some probes again, recording nothing."""
    bench.step("checking the channel")
    link, reference = bench.link, records[0].setting
    link.adopt_levels(last)
    link.switch_on()
    find_delays(link, bench.frontend, np.random.default_rng([bench.header.plan.seed, 7]))
    found = survey_repeats(link, reference)
    found.require_usable()
    _require_same_channel(bench, records, found.scatter)
    return bench.recorder(link, bench.frontend, reference, found.reference_every, found.scatter)


def _require_same_channel(bench: OpenBench, records: Sequence[Record], scatter: float) -> None:
    """Compare the strongest probes, and some from all through the run, with what they gave before."""
    probes = [index for index, record in enumerate(records) if record.kind is not Kind.REFERENCE] or [0]
    strongest = sorted(probes, key=lambda index: -records[index].reading.power)[:_RECHECKS]
    chosen = sorted({*strongest, *probes[:: math.ceil(len(probes) / _RECHECKS)]})
    again = bench.recorder(bench.link, bench.frontend, records[0].setting, 2, scatter)
    again.continue_from(records, [])
    for index in chosen:
        again.measure_setting(Kind.VALIDATION, records[index].setting)
    again.close_block()

    alignment = align(again.records, wiring.oscillators_of(bench.described))
    fresh = [
        index
        for index in range(len(records), len(again.records))
        if again.records[index].kind is Kind.VALIDATION
    ]
    error = math.hypot(alignment.residual, alignment.level_residual, bench.header.system.model_error)
    tolerance = max(_LEAST_TOLERANCE, _ERROR_MARGIN * error)
    excess = []
    for pair in zip(chosen, fresh, strict=True):
        readings = [again.records[index].reading for index in pair]
        then, now = (
            reading.response / alignment.turns[index] for reading, index in zip(readings, pair, strict=True)
        )
        noise = sum(np.trace(reading.noise_cov).real for reading in readings) * then.shape[1]
        if not readings[0].coherent:
            now = now * np.exp(1j * np.angle(np.vdot(now, then)))
            noise += 2 * scatter**2 * max(readings[0].power, records[0].reading.power)
        allowed = _NOISE_MARGIN * noise + tolerance**2 * readings[0].power
        excess.append(np.sum(np.abs(now - then) ** 2) / allowed)
    if np.mean(np.greater(excess, 1)) > _MOST_MOVED:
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
    unused = set(then.bystanders)
    return _differences(then.model_dump(exclude=unused), now.model_dump(exclude=unused))


def _differences(then: Any, now: Any, key: str = "") -> list[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        names = sorted((then.keys() | now.keys()) - {*_MAY_DIFFER, *_ONLY_DESCRIBE})
        return [
            found for name in names for found in _differences(then.get(name), now.get(name), f"{key}.{name}")
        ]
    return [] if then == now else [key.lstrip(".")]
