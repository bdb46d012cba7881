"""Open a bench onto a new capture."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from calibration import Calibration, format_calibration
from estimators import resolve_plan
from sims.scene import Scene
from testbed.bench import wiring
from testbed.bench.frequencies import require_frequencies
from testbed.bench.loading import BenchFile
from testbed.capture.provenance import software_versions
from testbed.capture.schema import Header
from testbed.capture.writer import capture_lock, new_capture
from testbed.engine.open_bench import OpenBench
from testbed.engine.recorder import Recorder
from testbed.errors import CheckError, InputError
from testbed.events import Notice
from testbed.files.methods import load_method
from testbed.files.outputs import name_beside, new_name
from testbed.files.scenes import format_scene
from testbed.results.analysis import embedded_calibration
from testbed.rig.emulation import scene_of
from testbed.rig.links.kinds import LINKS
from testbed.rig.preflight import Survey
from testbed.rig.station import Station, missing_library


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

    def __post_init__(self) -> None:
        for name in ("out", "calibration"):  # a script may give them as text, as it does to `open_bench`
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, Path(given) if given else None)


def bench_header(bench_file: BenchFile, seed: int) -> Header:
    """What the bench file alone says. Its plan has not been checked."""
    bench = bench_file.bench
    system, link = wiring.system_of(bench), LINKS[bench.link_kind]
    wiring.control_lines(bench)
    return Header(
        system=system,
        plan=wiring.plan_of(bench, seed),
        backend="emulated" if bench.is_emulated else "hardware",
        bench=bench_file,
        raw_kind=link.raw_kind,
        pilots=link.pilots_for(bench),
        dwell_ms=bench.irs.dwell or 0.0,
        has_focus=bool(bench.vna and not bench.vna.gate_ns),
        has_leakage=bool(bench.radio and bench.is_coherent and (bench.tx.network or bench.rx.network)),
    )


def requested_header(request: RunRequest) -> Header:
    if (request.scene or request.direct) and not request.bench.bench.is_emulated:
        raise InputError(f"{request.bench.source}: a scene applies to emulated benches, and this one is real")
    if request.direct and request.calibration:
        raise InputError("a scene evaluated directly has ideal devices, and takes no calibration")
    require_frequencies(request.bench.bench)
    return replace(bench_header(request.bench, request.seed), labels=request.labels)


def planned_header(request: RunRequest) -> Header:
    """That of a sounding. Raises `ValueError` if the run cannot work. No device is touched."""
    header = requested_header(request)
    method = load_method(header.plan.method, request.bench.beside("."))
    plan = resolve_plan(header.system, replace(header.plan, method=method), recorded=True)
    return replace(header, plan=plan)


def start(
    bench: OpenBench, request: RunRequest, rows: int, calibrated: Callable[[], Calibration | None]
) -> None:
    """Make a capture with room for `rows`, and turn RF on. `calibrated` is asked only if devices are used."""
    described = bench.described
    scene = request.scene or (scene_of(request.bench, request.seed) if described.starts_emulators else None)
    problem = None if request.direct else missing_library(described)
    if problem and not described.starts_emulators:
        raise problem
    if problem:
        bench.observe(Notice(f"{problem.cause}: evaluating the scene directly, with ideal devices"))
    if problem or request.direct:
        bench.header = replace(bench.header, backend="direct", raw_kind="response", pilots=None)
        _embed_scene(bench, scene or scene_of(request.bench, request.seed))
        _create_capture(bench, request, rows)
        bench.begin(bench.recorder(bench.direct_link(bench.frontend, 0), bench.frontend))
        return

    if request.use_calibration and (calibration := calibrated()):
        _embed(bench, calibration)
    # A script keeps its bench open while it does other work, which must not be held to the emulators' core.
    station = bench.locate(request.bench, request.seed, scene, shared=bench.header.experiment == "script")
    if request.prepare:
        request.prepare(station)
    devices = bench.connect().rack.identities()
    emulated = any(identity.get("serial", "").startswith("EMU") for identity in devices.values())
    bench.header = replace(
        bench.header,
        backend="emulated" if station.emulator or emulated else "hardware",
        devices=devices,
    )
    if station.emulator:
        _embed_scene(bench, station.emulator.scene())
    _create_capture(bench, request, rows)
    bench.begin(levelled(bench))


def levelled(bench: OpenBench) -> Recorder:
    found = checked_survey(bench)
    return bench.recorder(bench.link, bench.frontend, found.reference, found.reference_every, found.scatter)


def checked_survey(bench: OpenBench) -> Survey:
    """Turn RF on, and stop if the bench cannot give a true result."""
    bench.step("setting levels")
    found = bench.switch_on()
    found.require_usable()
    try:
        found.require_switching()
    except CheckError as error:
        if bench.header.experiment == "sounding":
            raise
        # Readings are true without it, as they are where a beam pattern turns the surface away.
        bench.observe(Notice(str(error), warning=True))
    if found.clipped:
        radio = bench.described.radio
        gain = "tx_gain" if radio and radio.rx_gain is None else "rx_gain"
        bench.observe(
            Notice(f"the receiver clips, so the pilots are reduced. Lower radio.{gain}", warning=True)
        )
    for doubt in bench.gain_doubts():
        bench.observe(Notice(doubt, warning=True))
    return found


def _embed(bench: OpenBench, calibration: Calibration) -> None:
    """Use it as the capture will hold it, so that a replay applies the very same numbers."""
    dwell_ms = bench.described.irs.dwell
    bench.header = replace(
        bench.header,
        calibration=format_calibration(calibration),
        dwell_ms=(calibration.settling_ms or 0.0) if dwell_ms is None else dwell_ms,
    )
    bench.use_calibration(embedded_calibration(bench.header))


def _embed_scene(bench: OpenBench, scene: Scene) -> None:
    bench.header = replace(bench.header, scene=format_scene(scene), scattering=scene.scattering)


def _create_capture(bench: OpenBench, request: RunRequest, rows: int) -> None:
    bench.header = header = replace(bench.header, software=software_versions())
    out = request.out
    if out and out.exists() and request.overwrite:  # it stays until this capture is complete
        bench.files.enter_context(capture_lock(out))
        out = name_beside(out)
    for tries_left in reversed(range(1 if out else 50)):
        try:
            with bench.control.shielded():
                path = out or new_name(bench.described.name, ".h5")
                bench.write_to(bench.files.enter_context(new_capture(path, header, rows)))
            return
        except ValueError:  # another run, started in the same second, may have taken the name
            if not tries_left:
                raise
            time.sleep(0.02)
