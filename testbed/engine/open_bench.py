"""An open bench owns the devices, RF, levels, references and the capture. Experiments ask it to measure."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

import numpy as np

from calibration import Calibration
from drivers import DeviceError
from drivers.identities import require_same
from drivers.roles import Integers
from estimators import Measurement, Probe, System
from sims.scene import Scene
from testbed.bench import wiring
from testbed.bench.frequencies import require_frequencies
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.capture.schema import Header
from testbed.capture.writer import CaptureWriter
from testbed.control import RunControl
from testbed.engine.recorder import Recorder
from testbed.errors import InputError
from testbed.events import Event, Notice, Observer, Started, Step
from testbed.results.analysis import Analysis, aligned, embedded_calibration
from testbed.results.blind_spots import blind_spots
from testbed.results.truth import embedded_scene, scene_fields
from testbed.rig.devices import tuning_errors
from testbed.rig.frontend import Frontend
from testbed.rig.idle_keys import require_effective
from testbed.rig.links.direct import DirectLink
from testbed.rig.links.kinds import wired_link
from testbed.rig.links.wired import RadioLink, WiredLink
from testbed.rig.preflight import Survey, survey
from testbed.rig.rack import Rack, locked_rack, unsafe_warning
from testbed.rig.station import Station, open_station
from testbed.signals.readings import Link
from testbed.signals.records import Kind, Setting

BYSTANDERS = ("analyser", "turntable")  # devices that take no part in a probe, unless they are the link


class OpenBench:
    """A bench is opened in steps: `locate`, `connect`, `switch_on`, `begin`. Then it can `measure`.

    However the work ends, what was entered in `devices` is left first, which turns RF off, and then what
    was entered in `files`. Work that keeps a capture ends through `ending.conduct`; other work uses the
    bench as a context manager.
    """

    station: Station
    link: WiredLink

    def __init__(self, header: Header, observer: Observer, control: RunControl | None) -> None:
        self.header, self.control = header, control or RunControl()
        self.devices, self.files = ExitStack(), ExitStack()
        self.calibration = embedded_calibration(header)
        self.frontend = Frontend(header.system, self.calibration)
        self.rack: Rack | None = None
        self.writer: CaptureWriter | None = None
        self.recording: Recorder | None = None
        self.warnings: list[str] = []
        self._observer = observer
        self._connection = ExitStack()
        self._unlogged: list[str] = []
        self._identities: dict[str, dict[str, str]] = {}

    @property
    def described(self) -> Bench:
        """The bench as its file describes it."""
        assert self.header.bench is not None
        return self.header.bench.bench

    @property
    def system(self) -> System:
        """What an estimator may know of the hardware, calibration included."""
        return self.frontend.system

    # Opening

    def use_calibration(self, calibration: Calibration | None) -> None:
        self.calibration, self.frontend = calibration, Frontend(self.header.system, calibration)

    def locate(
        self, bench_file: BenchFile, seed: int, scene: Scene | None = None, *, shared: bool = False
    ) -> Station:
        """Learn the devices' addresses, starting emulators if the bench asks for them."""
        for text in require_effective(bench_file, resuming=bool(self.header.devices)):
            self.observe(Notice(text, warning=True))
        self.station = self.devices.enter_context(open_station(bench_file, seed, scene, shared=shared))
        return self.station

    def lock(self, unused: Sequence[str] = BYSTANDERS) -> Rack:
        """Keep other runs from the devices, none of which is connected yet."""
        return self.lock_only(self.station.addresses_without(*set(unused) - {self.station.bench.link_name}))

    def lock_only(self, names: Iterable[str]) -> Rack:
        """The bench's other devices are left as they are, on or off."""
        addresses = {name: self.station.addresses[name] for name in names}
        self.devices.push(self._connection)
        self.rack = self._connection.enter_context(
            locked_rack(self.station.bench, addresses, self.observe, self.control)
        )
        return self.rack

    def connect(self, unused: Sequence[str] = BYSTANDERS) -> WiredLink:
        """Connect to the devices, with RF still off."""
        self._check_frequencies()
        rack, bench = self.lock(unused), self.station.bench
        rack.open()
        for name, identity in rack.identities().items():  # a calibration connects for each fixture
            if name in self._identities:
                require_same(rack.devices[name], self._identities[name])
            self._identities.setdefault(name, identity)
        if errors := tuning_errors(bench, rack.devices):
            raise InputError(str(errors[0]))
        if self.calibration:
            age = bench.calibration.max_age_days
            for doubt in self.calibration.doubts(rack.identities(), bench.carrier, age):
                self.observe(Notice(doubt, warning=True))
        return self.wire()

    def wire(self) -> WiredLink:
        """The link through the devices that are connected."""
        assert self.rack is not None
        header = self.header
        self.link = wired_link(self.station.bench, self.rack, header.dwell_ms / 1000, header.pilots)
        self.link.observer = self.observe
        if isinstance(self.link, RadioLink):
            if header.has_leakage:
                self.link.take_out_leakage()
            if self.calibration and (gain_db := self.calibration.needed_rx_gain_db) is not None:
                self.link.hold_rx_gain(gain_db)
        return self.link

    def gain_doubts(self) -> list[str]:
        """Once the levels are set: why the calibration may not hold at them."""
        if self.calibration is None or not isinstance(self.link, RadioLink):
            return []
        gain_db = self.link.rx_gain_db
        doubts = self._blind_spots() + self.calibration.unknown_gains()
        if self.calibration.needed_rx_gain_db == gain_db and self.link.wants_more_gain:
            doubts.append(
                f"at the calibration's RX gain of {gain_db:g} dB, the converter's noise costs accuracy. "
                "Calibrate again with the arrays further apart, or at a higher radio.rx_gain"
            )
        return doubts

    def _blind_spots(self) -> list[str]:
        if self.rack is None or not isinstance(self.link, RadioLink):
            return []
        return blind_spots(self.header, self.calibration, (self.link.tx_gain_db, self.link.rx_gain_db))

    def direct_link(self, frontend: Frontend, sitting: int) -> Link:
        """A link with no devices. Each `sitting` at a capture meets new noise."""
        self._check_frequencies()
        scene = embedded_scene(self.header)
        assert scene is not None
        rng = np.random.default_rng([self.header.plan.seed, 2, sitting])
        fields = scene_fields(self.described, scene)
        return DirectLink(self.described, fields, frontend, self.header.dwell_ms / 1000, rng)

    def switch_on(self) -> Survey:
        """Turn RF on, set the levels and find a reference probe. The caller judges what was found."""
        self.link.switch_on()
        return self.survey()

    def survey(self) -> Survey:
        return survey(self.link, self.frontend, np.random.default_rng([self.header.plan.seed, 5]))

    def write_to(self, writer: CaptureWriter) -> None:
        self.writer = writer
        for text in self._unlogged:
            writer.log(text)
        self.observe(Started(writer.path, self.header))

    def recorder(
        self,
        link: Link,
        frontend: Frontend,
        reference: Setting | None = None,
        every: int = 1,
        scatter: float = 0.0,
    ) -> Recorder:
        """A recorder whose rows go nowhere until `begin` is given it."""
        bench = self.described
        every, timed = bench.training.reference_every or every, self.header.backend == "hardware"
        return Recorder(
            link, frontend, wiring.oscillators_of(bench), self.control, reference, every, timed, scatter
        )

    def begin(self, recorder: Recorder) -> None:
        """From here on, each probe goes into the capture."""
        self.recording, recorder.store, recorder.observer = recorder, self.writer, self.observe

    # What experiments ask for

    def step(self, name: str, total: int | None = None) -> None:
        self.observe(Step(name, total))

    def measure(self, kind: Kind, probe: Probe) -> Measurement:
        """One channel use, with the drift that is known so far taken out."""
        return self._recorder().measure(kind, probe)

    @property
    def rows(self) -> int:
        """Where the next experiment's rows begin, for `analysis`."""
        return self._recorder().position

    def analysis(self, first: int = 0) -> Analysis:
        """The rows from `first` on, with drift taken out by the references on both sides of each."""
        recorder = self._recorder()
        recorder.close_block()
        analysis = aligned(self.header, self.frontend, recorder.records, self.calibration, first)
        return replace(analysis, blind_spots=tuple(self._blind_spots()))

    def show(self, states: Integers) -> None:
        """Set the surface, after the last reference that the probes so far need."""
        self._recorder().close_block()
        if self.rack:  # a scene evaluated directly has no surface to set
            self.link.show(states)

    def observe(self, event: Event) -> None:
        """Notices also go into the capture. A warning is given once."""
        if isinstance(event, Notice):
            if event.warning and event.text in self.warnings:
                return
            self.log(event.text)
            if event.warning:
                self.warnings.append(event.text)
        self._observer(event)

    def log(self, text: str) -> None:
        if self.writer:
            self.writer.log(text)
        else:
            self._unlogged.append(text)

    # Closing

    def disconnect(self) -> None:
        """Turn RF off and let go of the devices. Nothing may go on while one of them may still be on."""
        self._connection.close()
        if self.rack and self.rack.unsafe:
            raise DeviceError("bench", self.described.name, unsafe_warning(self.rack.unsafe), "refused")

    def __enter__(self) -> Self:
        self.files.enter_context(self.control.catching_signals())
        return self

    def __exit__(self, *_error: object) -> None:
        with self.files, self.devices:
            self.disconnect()

    def _check_frequencies(self) -> None:
        for warning in require_frequencies(self.described):
            self.observe(Notice(warning, warning=True))

    def _recorder(self) -> Recorder:
        assert self.recording is not None, "the bench has not begun to record"
        return self.recording
