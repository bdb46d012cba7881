"""Start a run."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from calibration import Calibration, format_calibration
from drivers import DeviceError
from estimators import resolve_plan
from estimators.pilots import make_pilots
from sims.inputs import InputError
from sims.scene import Scene
from sims.scene_file import format_scene
from testbed.analysis import Analysis, embedded_calibration
from testbed.bench import wiring
from testbed.bench.loading import BenchFile
from testbed.calibrating import calibration_for
from testbed.capture.schema import Header
from testbed.capture.writer import new_capture, require_space
from testbed.control import RunControl
from testbed.emulation import scene_of
from testbed.events import Notice, Observer, Step, ignore
from testbed.execution import Execution, Outcome
from testbed.frontend import Frontend
from testbed.links.readings import PILOT_RMS
from testbed.links.wired import WiredLink
from testbed.outputs import check_output, new_name
from testbed.preflight import Survey, survey
from testbed.sequencer import rows_needed
from testbed.station import Station, missing_libiio, open_station

_LIBRARIES = ("irs-testbed", "numpy", "h5py", "pyadi-iio", "pylibiio", "pyserial", "pyvisa", "pyvisa-py")


@dataclass(frozen=True)
class RunRequest:
    """`out` defaults to a new name in the working folder. `scene` replaces that of an emulated bench.

    `direct` evaluates the scene with no devices. `prepare` is called once the bench's addresses are known,
    with RF off: a campaign turns its table there. `labels` are stored in the capture.
    """

    bench: BenchFile
    out: Path | None = None
    seed: int = 0
    scene: Scene | None = None
    calibration: Path | None = None
    use_calibration: bool = True
    direct: bool = False
    overwrite: bool = False
    labels: Mapping[str, Any] = field(default_factory=dict)
    prepare: Callable[[Station], None] | None = None


def run(request: RunRequest, observer: Observer = ignore, control: RunControl | None = None) -> Outcome:
    """Sound a bench's channel into a new capture. Bad input raises `ValueError` before RF goes on."""
    header, path = planned_header(request), request.out or new_name(request.bench.bench.name, ".h5")
    check_output(path, request.overwrite)
    require_space(path.parent, header, rows_needed(header.plan, worst_case=True))
    execution = Execution(header, observer, control)
    return execution.conduct(lambda: _start(execution, request, path))


def surveyed(execution: Execution, link: WiredLink, frontend: Frontend) -> Survey:
    """Turn RF on, and stop if the bench cannot give a true result."""
    execution.observe(Step("setting levels"))
    link.switch_on()
    found = survey(link, frontend, np.random.default_rng([execution.header.plan.seed, 5]))
    found.require_usable()
    found.require_switching()
    if found.clipped:
        execution.observe(
            Notice("the receiver clips, so the pilots are reduced. Lower radio.rx_gain", warning=True)
        )
    return found


def planned_header(request: RunRequest) -> Header:
    """Raises `ValueError` if the run cannot work. No device is touched."""
    bench = request.bench.bench
    if (request.scene or request.direct) and not bench.is_emulated:
        raise InputError(f"{request.bench.source}: a scene applies to emulated benches, and this one is real")
    if request.direct and request.calibration:
        raise InputError("a scene evaluated directly has ideal devices, and takes no calibration")
    system = wiring.system_of(bench)
    wiring.control_lines(bench)
    return Header(
        system=system,
        plan=resolve_plan(system, wiring.plan_of(bench, request.seed)),
        backend="emulated" if bench.is_emulated else "hardware",
        bench=request.bench,
        raw_kind="trace" if bench.vna else "iq",
        pilots=None if bench.vna else make_pilots(system.tx_chains, PILOT_RMS),
        dwell_ms=bench.irs.dwell or 0.0,
        labels=request.labels,
    )


def _start(execution: Execution, request: RunRequest, path: Path) -> Analysis:
    bench = request.bench.bench
    scene = request.scene or (scene_of(request.bench, request.seed) if bench.starts_emulators else None)
    problem = None if request.direct else missing_libiio(bench)
    if problem and not bench.starts_emulators:
        raise DeviceError("radio", bench.addresses["radio"], problem, "refused")
    if problem:
        execution.observe(Notice(f"{problem}: evaluating the scene directly, with ideal devices"))
    if problem or request.direct:
        return _start_direct(execution, request, scene or scene_of(request.bench, request.seed), path)

    calibration = _calibration(execution, request)
    frontend = Frontend(execution.header.system, calibration)
    station = execution.devices.enter_context(open_station(request.bench, request.seed, scene))
    if request.prepare:
        request.prepare(station)
    link = execution.open_link(station)
    devices = link.rack.identities()
    emulated = any(identity.get("serial", "").startswith("EMU") for identity in devices.values())
    execution.header = replace(
        execution.header,
        backend="emulated" if station.emulator or emulated else "hardware",
        devices=devices,
        scene=format_scene(station.emulator.scene()) if station.emulator else None,
    )
    _create(execution, request, path)
    found = surveyed(execution, link, frontend)
    recorder = execution.recorder(link, frontend, found.reference, found.reference_every)
    return execution.record(recorder, frontend, calibration)


def _start_direct(execution: Execution, request: RunRequest, scene: Scene, path: Path) -> Analysis:
    execution.header = replace(
        execution.header, backend="direct", raw_kind="response", pilots=None, scene=format_scene(scene)
    )
    _create(execution, request, path)
    frontend = Frontend(execution.header.system)
    return execution.record(execution.recorder(execution.direct_link(frontend, 0), frontend), frontend, None)


def _calibration(execution: Execution, request: RunRequest) -> Calibration | None:
    """As the capture will hold it, so that a replay applies the very same numbers."""
    if request.use_calibration and (
        found := calibration_for(
            request.bench, request.calibration, request.seed, execution.observe, execution.control
        )
    ):
        dwell_ms = request.bench.bench.irs.dwell
        execution.header = replace(
            execution.header,
            calibration=format_calibration(found),
            dwell_ms=(found.settling_ms or 0.0) if dwell_ms is None else dwell_ms,
        )
    return embedded_calibration(execution.header)


def _create(execution: Execution, request: RunRequest, path: Path) -> None:
    execution.header = header = replace(execution.header, software=software_versions())
    rows = rows_needed(header.plan, worst_case=False)
    for tries_left in reversed(range(1 if request.out else 50)):
        try:
            with execution.control.shielded():
                writer = execution.files.enter_context(new_capture(path, header, rows, request.overwrite))
                execution.write_to(writer)
            return
        except ValueError:  # another run, started in the same second, may have taken the name
            if not tries_left:
                raise
            time.sleep(0.02)
            path = new_name(request.bench.bench.name, ".h5")


def software_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "not installed"
    return versions
