"""The checks that need no RF: libraries, frequencies, each device and the calibration."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from drivers import DeviceError
from drivers.irs import OpenSourceRis, TemplateBoard
from testbed.bench.frequencies import plan_error, range_errors, sideband_doubts
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.capture.provenance import software_versions
from testbed.engine.open_bench import OpenBench
from testbed.experiments.doctor.findings import Finding, failed
from testbed.files.calibrations import read_calibration
from testbed.rig.devices import libraries_of, tuning_errors
from testbed.rig.rack import Rack

_LEAST_VEXT = 4.0
_SHOWN = ("serial", "correction")  # of an identity
# What keeps a device from opening, where its address is not to blame. Its error says how to mend it.
_FAULTS = {
    "refused": "device refuses",
    "missing library": "missing library",
    "no firmware": "firmware not running",
}


def check_libraries(bench: Bench, only: Collection[str] | None = None) -> Finding:
    versions = software_versions()
    for library in libraries_of(bench, only):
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
            remedy = None if name == "supply" else "Enable the second channel, or use only channel 0"
            return Finding(name, "fail", detail, fault, remedy)
        if error.problem in _FAULTS:
            return Finding(name, "fail", detail, _FAULTS[error.problem], "Mend that, then run doctor again")
        table = bench.table_of(name)
        return Finding(
            name, "fail", detail, "wrong port", f"Correct {table}.address, or plug in and power the device"
        )
    if errors := tuning_errors(bench, {name: device}):
        return failed(name, errors[0])
    if isinstance(device, TemplateBoard) and not device.answers:
        detail = f"{device.address} opens, but only the signal can show that a board is there"
        return Finding(
            name, "warn", detail, remedy="Give irs.template an acknowledgement or an identity_query"
        )
    identity = device.identity()
    listed = [identity.get("model"), *(f"{key} {identity[key]}" for key in _SHOWN if identity.get(key))]
    return Finding(name, "pass", f"{', '.join(map(str, listed))}, at {device.address}")


def check_board_supply(rack: Rack, name: str) -> Iterator[Finding]:
    if isinstance(board := rack.devices[name], OpenSourceRis):
        volts = rack.attempt(board.supply_volts)
        if volts < _LEAST_VEXT:  # USB alone may power it, so the signal has the last word
            yield Finding(f"{name} supply", "warn", f"{volts:.2f} V external", remedy="Connect its supply")
        else:
            yield Finding(f"{name} supply", "pass", f"{volts:.2f} V external")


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
