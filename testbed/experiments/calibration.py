"""Run the calibration procedures on a bench, and choose the calibration that a run uses."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

import numpy as np

from calibration import Calibration
from calibration.arrays import calibrate_arrays
from calibration.levels import calibrate_noise, calibrate_power
from calibration.rig import INSTRUCTIONS, Codes, Fixture, broadside
from calibration.surface import calibrate_surface
from drivers import Analyser
from estimators.arrays import Complex
from estimators.checks import decibels
from estimators.pilots import PERIOD
from testbed.bench import wiring
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.control import RunControl
from testbed.engine.open_bench import BYSTANDERS, OpenBench
from testbed.engine.recorder import Recorder
from testbed.engine.starting import bench_header
from testbed.errors import InputError
from testbed.events import Advanced, Notice, Observer, Step, ignore
from testbed.files.calibrations import read_calibration
from testbed.rig.frontend import plain_setting
from testbed.rig.links.wired import RadioLink, WiredLink
from testbed.rig.preflight import set_levels, survey_repeats
from testbed.signals.readings import FULL_SCALE
from testbed.signals.records import Kind
from testbed.signals.tracking import align

Operator = Callable[[str], None]  # returns once the instruction has been carried out

PROCEDURES = {
    "arrays": calibrate_arrays,
    "surface": calibrate_surface,
    "noise": calibrate_noise,
    "power": calibrate_power,
}
_TONE_COUNTS = 1024
# Facing arrays hear far more than a run does. Smaller pilots let both use one RX gain, and turn no phase.
_BORESIGHT_BACKOFF = 2


def procedures_for(bench: Bench) -> list[str]:
    """Those that this bench has the hardware for."""
    possible = {
        "arrays": bench.is_coherent and (bench.tx.antennas, bench.rx.antennas) != ((1, 1), (1, 1)),
        "surface": bench.is_coherent,
        "noise": bench.gives_phase,
        "power": bench.link_kind == "radio" and bench.analyser is not None,
    }
    return [name for name in PROCEDURES if possible.get(name, True)]


def calibrate(
    bench_file: BenchFile,
    procedures: Sequence[str] | None = None,
    *,
    operator: Operator | None = None,
    keep: Calibration | None = None,
    save: Callable[[Calibration], None] = lambda _calibration: None,
    seed: int = 0,
    observer: Observer = ignore,
    control: RunControl | None = None,
) -> Calibration:
    """Measure a bench through its drivers. What the procedures do not measure is taken from `keep`.

    A real bench needs an `operator`; an emulated one rearranges itself. `save` is called after each
    procedure, so that a later failure does not cost it.
    """
    bench = bench_file.bench
    possible = procedures_for(bench)
    if not possible:
        raise InputError(f"calibrating needs phase, and this [{bench.link_name}] gives power alone")
    for name in procedures or ():
        if name not in possible:
            raise InputError(f"this bench has no procedure {name!r}; it has {', '.join(possible)}")
    if operator is None and not bench.is_emulated:
        raise ValueError(
            "calibrating a real bench needs an operator, to connect what each procedure asks for"
        )
    chosen, rng = possible if procedures is None else procedures, np.random.default_rng([seed, 4])
    with OpenBench(bench_header(bench_file, seed), observer, control) as opened:
        station = opened.locate(bench_file, seed)
        # A wrong address shows before anyone moves an antenna.
        rack = opened.connect(("turntable",) if "power" in chosen else BYSTANDERS).rack
        opened.disconnect()
        calibration = Calibration(datetime.now(UTC), bench.carrier, rack.identities())
        if keep and set(chosen) != set(possible):
            require_match(keep, calibration.devices, bench.carrier)
            calibration = replace(keep, devices={**keep.devices, **calibration.devices})
        rig = _Rig(opened, operator)
        try:
            for name in chosen:
                calibration = PROCEDURES[name](rig, calibration, rng)
                if name == "arrays":
                    calibration = rig.with_gains(calibration)
                save(calibration)
        finally:
            if station.emulator:
                station.emulator.connect("scene")
    return calibration


def require_match(kept: Calibration, devices: Mapping[str, Mapping[str, str]], carrier_hz: float) -> None:
    if mismatches := kept.mismatches(devices, carrier_hz):
        raise InputError(f"the earlier tables cannot be kept: {mismatches[0]}")


def calibration_seed(run_seed: int) -> int:
    """Beyond any run's own, or on emulators a run and its calibration would meet the same noise and drift."""
    return run_seed + 2**32


def calibration_for(
    bench_file: BenchFile, given: Path | None, seed: int, observer: Observer, control: RunControl
) -> Calibration | None:
    """The file given, or the bench's own; or a new one, if the bench needs one and is emulated."""
    use = bench_file.bench.calibration
    if given or use.file:
        return read_calibration(given or bench_file.beside(str(use.file)))
    if use.required and bench_file.bench.is_emulated:
        observer(Notice("this bench needs a calibration: making one first (--no-calibration skips it)"))
        return calibrate(bench_file, seed=calibration_seed(seed), observer=observer, control=control)
    if use.required:
        observer(
            Notice("this bench needs a calibration, and has none. Run: irs-testbed calibrate", warning=True)
        )
    return None


class _Rig:
    """An open bench as the procedures see it. Devices are opened anew for each fixture."""

    _link: WiredLink
    _fixture: Fixture

    def __init__(self, bench: OpenBench, operator: Operator | None) -> None:
        self.system = bench.system
        self._bench, self._operator = bench, operator
        self._dwell_s = bench.header.dwell_ms / 1000
        self._reference_every = 1

    @contextmanager
    def connected(self, fixture: Fixture) -> Iterator[None]:
        self.rearrange(fixture)
        try:
            self._link = link = self._bench.connect(("turntable",) if fixture == "analyser" else BYSTANDERS)
            link.dwell_s = self._dwell_s
            link.switch_on()
            rest = plain_setting(*broadside(self.system))
            if fixture in ("boresight", "surface"):
                if isinstance(link, RadioLink):
                    set_levels(
                        link, self._bench.frontend, [rest], _BORESIGHT_BACKOFF * (fixture == "boresight")
                    )
                found = survey_repeats(link, rest)
                found.require_usable()
                self._reference_every = min(found.reference_every, 4)
            yield
        finally:
            self._bench.disconnect()

    def with_gains(self, calibration: Calibration) -> Calibration:
        """Those that the last fixture was measured at."""
        link = cast(RadioLink, self._link)
        return replace(calibration, tx_gain_db=link.tx_gain_db, rx_gain_db=link.rx_gain_db)

    def rearrange(self, fixture: Fixture) -> None:
        self._fixture = fixture
        if self._bench.station.emulator:
            self._bench.observe(Notice(f"{INSTRUCTIONS[fixture]} (emulated)"))
            self._bench.station.emulator.connect("terminated" if fixture == "blocked" else fixture)
        elif self._operator:
            self._operator(INSTRUCTIONS[fixture])
        self._bench.control.stop_if_aborted()

    def responses(self, settings: Sequence[Codes], reference: Codes | None) -> Complex:
        self._bench.observe(Step(f"calibrating: {self._fixture}", len(settings)))
        oscillators = replace(wiring.oscillators_of(self._bench.described), rx_alike=False, tx_alike=False)
        recorder = Recorder(
            self._link,
            self._bench.frontend,
            oscillators,
            self._bench.control,
            reference and plain_setting(*reference),
            self._reference_every,
            timed=self._bench.station.emulator is None,
        )
        for codes in settings:
            recorder.measure_setting(Kind.TRAINING, plain_setting(*codes))
            self._bench.observe(Advanced())
        recorder.close_block()
        turns = align(recorder.records, oscillators).turns
        pairs = zip(recorder.records, turns, strict=True)
        return np.array(
            [r.reading.response * turns[-1] / turn for r, turn in pairs if r.kind is Kind.TRAINING]
        )

    def amplitude_after(self, before: Codes | None, after: Codes, wait_ms: float) -> float:
        link = self._link
        link.dwell_s = wait_ms / 1000
        if before:
            link.acquire_once(plain_setting(*before))
            time.sleep(2 * link.dwell_s + 0.005)
        _, reading = (link.acquire_once if before else link.acquire)(plain_setting(*after))
        link.dwell_s = self._dwell_s
        return math.sqrt(reading.power)

    def use_dwell(self, dwell_ms: float) -> None:
        self._link.dwell_s = self._dwell_s = max(self._dwell_s, dwell_ms / 1000)

    def noise_dbfs(self, setting: Codes) -> float:
        _, reading = self._link.acquire_once(plain_setting(*setting))
        if self._bench.described.vna:
            return decibels(reading.noise_cov[0, 0].real) - self._bench.described.loss_db
        return decibels(((reading.noise_counts or 0) / FULL_SCALE) ** 2)

    def tone_dbm(self, below_db: float) -> float:
        link, bench = cast(RadioLink, self._link), self._bench.described
        assert bench.radio is not None
        analyser, span = cast(Analyser, link.rack.devices["analyser"]), bench.radio.sample_rate
        tone = np.zeros_like(link.pilots)
        tone[0] = np.round(_TONE_COUNTS * np.exp(2j * np.pi * np.arange(PERIOD) / 16))
        link.set_gains(max(bench.radio.tx_gain - below_db, -89.75), link.rx_gain_db)

        def measure() -> float:
            link.transmitter.transmit(tone)
            return analyser.peak(bench.carrier, span)[1]

        return link.rack.attempt(measure) - link.tx_gain_db - decibels((_TONE_COUNTS / FULL_SCALE) ** 2)
