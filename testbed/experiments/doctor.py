"""Find what is wrong with a bench, from its libraries to its coherence, and say what to do about it."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Literal, cast

from drivers import DeviceError, Source, Supply
from drivers.irs import OpenSourceRis
from testbed.bench import wiring
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.capture.provenance import software_versions
from testbed.control import RunControl
from testbed.engine.open_bench import BYSTANDERS, OpenBench
from testbed.engine.starting import RunRequest, planned_header
from testbed.errors import CheckError
from testbed.events import Observer, ignore
from testbed.files.calibrations import read_calibration
from testbed.rig.devices import libraries_of
from testbed.rig.frontend import Frontend
from testbed.rig.preflight import clipping_error
from testbed.rig.rack import Rack
from testbed.rig.station import missing_library
from testbed.signals.tracking import require_coherent

_LEAST_BIAS_A = 1e-3
_LEAST_VEXT = 4.0


@dataclass(frozen=True)
class Finding:
    """`fault` is a short name for what failed, and `remedy` what to do about it."""

    check: str
    status: Literal["pass", "warn", "fail", "skipped"]
    detail: str
    fault: str | None = None
    remedy: str | None = None


def examine(
    bench_file: BenchFile,
    report: Callable[[Finding], None] = lambda _finding: None,
    *,
    seed: int = 0,
    observer: Observer = ignore,
    control: RunControl | None = None,
) -> list[Finding]:
    """Check a bench, calling `report` with each finding as it is made. RF is on for a second or so."""
    control, findings = control or RunControl(), []
    with control.catching_signals():
        checks = _examine(bench_file, seed, observer, control)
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
    header = planned_header(RunRequest(bench_file, seed=seed))
    yield _libraries(bench)
    if missing := missing_library(bench):
        yield Finding("devices", "skipped", f"the {missing.name} needs its library")
        return
    try:
        with OpenBench(header, observer, control) as opened:
            opened.locate(bench_file, seed)
            rack = opened.lock(unused=())
            opened.step("checking devices")
            devices = [_device(rack, name) for name in rack.devices]
            yield from devices
            yield from _calibration(bench_file, rack)
            if any(each.status == "fail" and each.check not in BYSTANDERS for each in devices):
                yield Finding("signal", "skipped", "RF stays off until every device answers")
            else:
                opened.step("checking the signal")
                yield from _signal(opened)
    except DeviceError as error:
        yield Finding(error.name, "fail", str(error), "device fault", "Mend that, then run doctor again")


def _libraries(bench: Bench) -> Finding:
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


def _device(rack: Rack, name: str) -> Finding:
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
        table = "irs" if name.startswith("irs") else name.replace("_network", ".network")
        return Finding(
            name, "fail", detail, "wrong port", f"Correct {table}.address, or plug in and power the device"
        )
    identity = device.identity()
    return Finding(
        name, "pass", f"{identity.get('model')}, serial {identity.get('serial')}, at {device.address}"
    )


def _calibration(bench_file: BenchFile, rack: Rack) -> Iterator[Finding]:
    bench, again = bench_file.bench, "Run: irs-testbed calibrate"
    if bench.calibration.file:
        try:
            calibration = read_calibration(bench_file.beside(bench.calibration.file))
            Frontend(wiring.system_of(bench), calibration)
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


def _signal(opened: OpenBench) -> Iterator[Finding]:
    link = opened.wire()
    bench, rack = link.bench, link.rack
    link.switch_on()
    if bench.generator:
        if not rack.attempt(cast(Source, rack.devices["generator"]).is_on):
            remedy = (
                "Clear its interlock or reverse-power trip, and check that its RF output can be turned on"
            )
            yield Finding("LO", "fail", "the generator's output stays off", "generator off", remedy)
            yield Finding("signal", "skipped", "the converters have no LO")
            return
        yield Finding(
            "LO", "pass", f"{bench.generator.frequency / 1e9:g} GHz at {bench.generator.power:g} dBm"
        )
    biases = list(_bias(bench, rack))
    yield from biases

    found = opened.survey()
    level = f"the strongest probe is {found.snr_db:.0f} dB over the noise"
    level += link.levels and f", with {link.levels}"
    try:
        found.require_signal()
        yield _failed("level", clipping_error()) if found.clipped else Finding("level", "pass", level)
    except CheckError as error:
        yield _failed("coherence" if found.offset_hz else "level", error)
        return

    switching = f"patterns move the signal {found.switching_db:.0f} dB more than repeats do"
    yield _checked("surface", found.require_switching, switching)
    steadiness = f"the phase moves {found.step_deg:.2f}° rms between captures"
    yield _checked("coherence", lambda: require_coherent(found.step_deg), steadiness)


def _bias(bench: Bench, rack: Rack) -> Iterator[Finding]:
    if bench.supply:
        volts, amperes = rack.attempt(cast(Supply, rack.devices["supply"]).measure)
        detail = f"{volts:.2f} V, {amperes * 1e3:.0f} mA"
        if volts < 0.9 * bench.supply.voltage:
            remedy = "Look for a short, or raise supply.current_limit"
            yield Finding("bias", "fail", f"{detail}: the supply is limiting", "unpowered surface", remedy)
        elif amperes < _LEAST_BIAS_A:
            # A varactor surface draws next to nothing, so the signal has the last word.
            remedy = "Check the leads from the supply to the surface, and supply.channel"
            yield Finding("bias", "warn", f"{detail}: the surface draws no current", remedy=remedy)
        else:
            yield Finding("bias", "pass", detail)
    for name, board in rack.devices.items():
        if isinstance(board, OpenSourceRis):
            volts = rack.attempt(board.supply_volts)
            if volts < _LEAST_VEXT:  # USB alone may power it, so again the signal has the last word
                yield Finding(
                    f"{name} supply", "warn", f"{volts:.2f} V external", remedy="Connect its supply"
                )
            else:
                yield Finding(f"{name} supply", "pass", f"{volts:.2f} V external")


def _failed(check: str, error: CheckError) -> Finding:
    return Finding(check, "fail", error.cause, error.fault, error.remedy)


def _checked(check: str, require: Callable[[], None], detail: str) -> Finding:
    try:
        require()
    except CheckError as error:
        return _failed(check, error)
    return Finding(check, "pass", detail)
