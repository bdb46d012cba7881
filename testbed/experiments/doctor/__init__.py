"""Find what is wrong with a bench, from its libraries to its coherence, and say what to do about it."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial

from drivers import DeviceError
from testbed.bench.frequencies import plan_error, range_errors
from testbed.bench.loading import BenchFile
from testbed.bench.slips import likely_slips
from testbed.control import RunControl
from testbed.engine.open_bench import OpenBench
from testbed.engine.starting import RunRequest, planned_header
from testbed.events import Observer, ignore
from testbed.experiments.doctor.alone import check_alone
from testbed.experiments.doctor.devices import (
    check_calibration,
    check_device,
    check_frequencies,
    check_libraries,
)
from testbed.experiments.doctor.findings import Finding, warned
from testbed.experiments.doctor.signal import check_signal
from testbed.rig.station import missing_library

__all__ = ["Finding", "examine"]


def examine(
    bench_file: BenchFile,
    report: Callable[[Finding], None] = lambda _finding: None,
    *,
    seed: int = 0,
    observer: Observer = ignore,
    control: RunControl | None = None,
    only: str | None = None,
) -> list[Finding]:
    """Check a bench, calling `report` with each finding as it is made. RF is on for a second or so.

    With `only`, that one device is checked, and RF stays off.
    """
    control, findings = control or RunControl(), []
    with control.catching_signals():
        examined = _examine if only is None else partial(check_alone, only=only)
        checks = examined(bench_file, seed, observer, control)
        try:
            for finding in checks:
                findings.append(finding)
                report(finding)
        finally:
            checks.close()
    return findings


def _examine(
    bench_file: BenchFile, seed: int, observer: Observer, control: RunControl
) -> Generator[Finding, None, None]:
    bench = bench_file.bench
    frequencies = check_frequencies(bench)
    if plan_error(bench) or range_errors(bench):
        yield from frequencies
        yield Finding("devices", "skipped", "they cannot work at these frequencies")
        return
    header = planned_header(RunRequest(bench_file, seed=seed))
    yield check_libraries(bench)
    yield from frequencies
    yield from (Finding("bench file", "warn", slip) for slip in likely_slips(bench))
    if missing := missing_library(bench):
        yield Finding("devices", "skipped", f"the {missing.name} needs its library")
        return
    opened = OpenBench(header, observer, control)
    try:
        with opened:
            opened.locate(bench_file, seed)
            rack = opened.lock(unused=())
            opened.step("checking devices")
            devices = [check_device(bench, rack, name) for name in rack.devices]
            yield from devices
            yield from warned(opened.warnings)
            yield from check_calibration(bench_file, opened, rack)
            if any(each.status == "fail" and each.check not in bench.bystanders for each in devices):
                yield Finding("signal", "skipped", "RF stays off until every device is ready")
            else:
                opened.step("checking the signal")
                yield from check_signal(opened)
    except DeviceError as error:
        yield Finding(error.name, "fail", str(error), "device fault", "Mend that, then run doctor again")
    yield from warned(opened.warnings)
