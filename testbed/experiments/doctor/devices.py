"""The checks that need no RF: libraries, frequencies, each device and the calibration."""

from __future__ import annotations

from collections.abc import Iterator

from drivers import DeviceError
from testbed.bench.frequencies import plan_error, range_errors, sideband_doubts
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.capture.provenance import software_versions
from testbed.engine.open_bench import OpenBench
from testbed.experiments.doctor.findings import Finding, failed
from testbed.files.calibrations import read_calibration
from testbed.rig.devices import libraries_of, tuning_errors
from testbed.rig.rack import Rack


def check_libraries(bench: Bench) -> Finding:
    versions = software_versions()
    for library in libraries_of(bench):
        if problem := library.problem():
            remedy = f"Install {library.name}: docs/real-hardware.md says how"
            return Finding("libraries", "fail", problem, f"no {library.name}", remedy)
        if library.version:
            versions[library.name] = library.version()
    listed = ", ".join(f"{name} {number}" for name, number in versions.items())
    if "not installed" in versions.values():
        return Finding("libraries", "fail", listed, "missing library", "Install irs-testbed again with pip")
    return Finding("libraries", "pass", listed)


def check_frequencies(bench: Bench) -> list[Finding]:
    """Nothing, if all is well."""
    errors = filter(None, (plan_error(bench), *range_errors(bench)))
    doubts = (Finding("frequencies", "warn", doubt) for doubt in sideband_doubts(bench))
    return [*(failed("frequencies", error) for error in errors), *doubts]


def check_device(bench: Bench, rack: Rack, name: str) -> Finding:
    device = rack.devices[name]
    try:
        rack.open(name)
    except DeviceError as error:
        detail = f"{device.address}: {error.cause}"
        if error.problem == "missing channel":
            fault = "one-channel Pluto" if "Pluto" in error.cause else "missing channel"
            return Finding(name, "fail", detail, fault, "Enable the second channel, or use only channel 0")
        if error.problem == "refused":
            return Finding(name, "fail", detail, "device refuses", "Mend that, then run doctor again")
        table = bench.table_of(name)
        return Finding(
            name, "fail", detail, "wrong port", f"Correct {table}.address, or plug in and power the device"
        )
    if errors := tuning_errors(bench, {name: device}):
        return failed(name, errors[0])
    identity = device.identity()
    return Finding(
        name, "pass", f"{identity.get('model')}, serial {identity.get('serial')}, at {device.address}"
    )


def check_calibration(bench_file: BenchFile, opened: OpenBench, rack: Rack) -> Iterator[Finding]:
    """The signal is then checked through it, at the gain that a run would take from it."""
    bench, again = bench_file.bench, "Run: irs-testbed calibrate"
    if bench.calibration.file:
        try:
            calibration = read_calibration(bench_file.beside(bench.calibration.file))
            opened.use_calibration(calibration)
        except ValueError as error:
            yield Finding("calibration", "fail", str(error), "unusable calibration", again)
            return
        if doubts := calibration.doubts(rack.identities(), bench.carrier, bench.calibration.max_age_days):
            yield Finding("calibration", "warn", "; ".join(doubts), remedy=again)
        else:
            yield Finding("calibration", "pass", f"made on {calibration.created:%Y-%m-%d} with these devices")
    elif bench.calibration.required and not bench.is_emulated:
        yield Finding(
            "calibration", "warn", "this bench needs one, and names no calibration.file", remedy=again
        )
