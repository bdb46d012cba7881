"""Links through the drivers: pilots between radios, or sweeps of a network analyser."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from drivers import Beamformer, DeviceError, NetworkAnalyser, Radio
from drivers.roles import Integers
from estimators.arrays import Complex
from estimators.delays import Focus
from estimators.pilots import make_pilots
from estimators.traces import trace_noise
from testbed.bench.schema import Bench
from testbed.events import Event, Observer, ignore
from testbed.rig.boards import Boards
from testbed.rig.frontend import OFF
from testbed.rig.links.leakage import Leakage
from testbed.rig.links.retakes import Retakes, Take
from testbed.rig.rack import Rack
from testbed.signals.readings import (
    PILOT_RMS,
    RawKind,
    Reading,
    Shot,
    as_complex,
    demodulator,
    moved_down,
    sent_pilots,
)
from testbed.signals.records import Setting
from testbed.signals.spoilage import Inspector, inspect_sweep

MOST_BACKOFF = 5  # beyond it, rounding to DAC counts makes the chains' pilots leak into each other
_NOISE_POINTS = 400  # repeated, to know a sweep's noise within 5%
_CONVERTER_NOISE = 1.5  # in counts squared, of which about half is the converter's
_WORTHWHILE_DB = 3.0


class WiredLink(ABC):
    """What every kind of link does before a capture: steer the networks, set the surface, and wait."""

    raw_kind: RawKind
    pilots: Complex | None
    focus: Focus | None = None  # through which whole sweeps are read

    def __init__(self, bench: Bench, rack: Rack, dwell_s: float, pilots: Complex | None = None) -> None:
        self.bench, self.rack, self.dwell_s = bench, rack, dwell_s
        self.pilots = self.pilots_for(bench) if pilots is None else pilots
        self.observer: Observer = ignore
        self.retakes = Retakes(self._tell)
        self._boards = Boards(bench, rack)
        self._demodulate = demodulator(bench, self.raw_kind, self.pilots)

    @staticmethod
    def pilots_for(bench: Bench) -> Complex | None:
        """The waveforms that this kind of link sends, if it makes its own."""
        return None

    @property
    def breaks(self) -> int:
        return sum(self.rack.reconnections[name] for name in (self.bench.link_name, "rx_radio", "rx_network"))

    @property
    def levels(self) -> str:
        """The levels that the link has chosen for itself, in words."""
        return ""

    def adopt_levels(self, shot: Shot) -> None:  # noqa: B027
        """Before `switch_on`: take the levels of an earlier capture, if the link chooses its own."""

    @abstractmethod
    def switch_on(self) -> None: ...

    @abstractmethod
    def acquire(self, setting: Setting) -> tuple[Shot, Reading]: ...

    def acquire_once(self, setting: Setting) -> tuple[Shot, Reading]:
        """A single capture, at the level of the last one."""
        return self.acquire(setting)

    def show(self, states: Integers) -> None:
        self._boards.show(states)

    def _tell(self, event: Event) -> None:
        self.observer(event)

    def _capture(
        self, setting: Setting, read: Callable[[], NDArray[Any]], shown: bool = True
    ) -> NDArray[Any]:
        """Unless it is to be `shown`, the surface is left as it is."""
        devices = self.rack.devices
        steps = self._boards.steps(setting.states) if shown else []
        for name, codes in (("tx_network", setting.tx_codes), ("rx_network", setting.rx_codes)):
            if name in devices:
                steps.append(partial(cast(Beamformer, devices[name]).steer, codes))

        def capture() -> NDArray[Any]:
            self.rack.together(steps)
            self.rack.wait(self.dwell_s * shown)
            return read()

        return self.rack.attempt(capture)


class RadioLink(WiredLink):
    """Gains stay fixed through a run, since they turn the phase. A probe that would clip is sent with
    smaller pilots instead. A spoilt capture is taken again, and `leakage` is taken out of each."""

    raw_kind: RawKind = "iq"
    pilots: Complex

    def __init__(self, bench: Bench, rack: Rack, dwell_s: float, pilots: Complex | None = None) -> None:
        assert bench.radio is not None
        super().__init__(bench, rack, dwell_s, pilots)
        self._radio = bench.radio
        self.transmitter = cast(Radio, rack.devices["radio"])
        self.receiver = cast(Radio, rack.devices.get("rx_radio", self.transmitter))
        self.tx_gain_db = bench.radio.tx_gain
        low, high = self.receiver.RX_GAIN_DB
        self.rx_gain_db = (low + high) // 2 if bench.radio.rx_gain is None else bench.radio.rx_gain
        self.chooses_gains = bench.radio.rx_gain is None
        self.leakage: Leakage | None = None
        self._backoff = 0
        self._offset = 0.0
        self._ceiling = 1.0  # lowered if the front end is seen to clip before the ADC does

    @cached_property
    def _inspector(self) -> Inspector:
        return Inspector(self.pilots)

    @staticmethod
    def pilots_for(bench: Bench) -> Complex | None:
        return make_pilots(len(bench.tx.channels), PILOT_RMS)

    @property
    def levels(self) -> str:
        return f"TX gain {self.tx_gain_db:g} dB and RX gain {self.rx_gain_db:g} dB"

    def adopt_levels(self, shot: Shot) -> None:
        self.tx_gain_db, self.rx_gain_db, self._offset = shot.tx_gain_db, shot.rx_gain_db, shot.offset

    def hold_rx_gain(self, gain_db: float) -> None:
        """Before `switch_on`: use this gain rather than choose one, unless the bench fixes its own."""
        low, high = self.receiver.RX_GAIN_DB
        if self.chooses_gains and low <= gain_db <= high:
            self.rx_gain_db, self.chooses_gains = gain_db, False

    @property
    def wants_more_gain(self) -> bool:
        """Whether the converter's own noise is most of what it hears, and more RX gain could change that."""
        noise = self.retakes.usual_noise
        has_more = self.rx_gain_db < self.receiver.RX_GAIN_DB[1] - _WORTHWHILE_DB
        return has_more and noise is not None and bool(noise.max() < _CONVERTER_NOISE)

    def take_out_leakage(self) -> None:
        self.leakage = Leakage(self.bench, self._tell)

    def switch_on(self) -> None:
        radios = {radio.name: radio for radio in (self.receiver, self.transmitter)}
        self.rack.switch_on({name: partial(self._start, radio) for name, radio in radios.items()})

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        if (tx_gain_db, rx_gain_db) != (self.tx_gain_db, self.rx_gain_db):
            self.retakes.forget()
            if self.leakage:
                self.leakage.forget()
        self.tx_gain_db, self.rx_gain_db = tx_gain_db, rx_gain_db
        self.rack.attempt(lambda: self.transmitter.set_tx_gain(tx_gain_db))
        self.rack.attempt(lambda: self.receiver.set_rx_gain(rx_gain_db))

    def acquire(self, setting: Setting) -> tuple[Shot, Reading]:
        if self.leakage is None:
            return self._unclipped(partial(self.acquire_at, setting))
        self.leakage.keep_up(partial(self._listen, setting), lambda: self.breaks)
        shot, reading = self._unclipped(partial(self.acquire_at, setting))
        self.leakage.count(reading)
        return shot, reading

    def acquire_once(self, setting: Setting) -> tuple[Shot, Reading]:
        return self.acquire_at(setting, self._backoff)

    def acquire_at(self, setting: Setting, backoff: int, shown: bool = True) -> tuple[Shot, Reading]:
        if backoff != self._backoff:
            self._backoff = backoff
            self.rack.attempt(self._transmit)
        antennas = np.ones(len(self.bench.rx.all_channels), dtype=np.int64)
        antennas[: setting.rx_codes.shape[1]] = np.sum(setting.rx_codes != OFF, axis=0)
        taken = self.retakes.clean(partial(self._take, setting, shown), antennas)
        return taken.shot, taken.reading

    def _unclipped(self, acquire_at: Callable[[int], tuple[Shot, Reading]]) -> tuple[Shot, Reading]:
        """With the largest pilots that do not clip."""
        shot, reading = acquire_at(self._backoff)
        assert reading.peak is not None
        spare = math.floor(math.log2(0.9 * self._ceiling / max(reading.peak, 1e-3)))
        if self._backoff and spare > 0 and not reading.clipped:
            shot, reading = acquire_at(max(self._backoff - spare, 0))
        while reading.clipped and self._backoff < MOST_BACKOFF:
            self._ceiling = min(self._ceiling, reading.peak or 1.0)
            shot, reading = acquire_at(self._backoff + 1)
        return shot, reading

    def _listen(self, setting: Setting) -> Reading:
        """What is left with every antenna off."""
        tx_codes, rx_codes = (np.full_like(codes, OFF) for codes in (setting.tx_codes, setting.rx_codes))
        silence = replace(setting, tx_codes=tx_codes, rx_codes=rx_codes)
        return self._unclipped(partial(self.acquire_at, silence, shown=False))[1]

    def _take(self, setting: Setting, shown: bool) -> Take:
        raw = self._capture(setting, self.receiver.receive, shown)
        shot = Shot(raw, self.tx_gain_db, self.rx_gain_db, self._backoff, offset=self._offset)
        if shown and self.leakage:
            shot = replace(shot, leakage=self.leakage.response, leakage_phase_var=self.leakage.phase_var)
        reading = self._demodulate(shot)
        self._offset = offset = reading.offset or 0.0
        return Take(shot, reading, lambda: self._inspector.inspect(moved_down(as_complex(raw), offset)))

    def _start(self, radio: Radio) -> None:
        radio.tune(self.bench.radio_hz, self._radio.sample_rate, self._radio.samples)
        if radio is self.receiver:
            radio.set_rx_gain(self.rx_gain_db)
        if radio is self.transmitter:
            radio.set_tx_gain(self.tx_gain_db)
            self._transmit()

    def _transmit(self) -> None:
        self.transmitter.transmit(sent_pilots(self.pilots, self._backoff))


class VnaLink(WiredLink):
    raw_kind: RawKind = "trace"

    def __init__(self, bench: Bench, rack: Rack, dwell_s: float, pilots: Complex | None = None) -> None:
        super().__init__(bench, rack, dwell_s)
        assert bench.vna is not None
        self._sweep, self._noise = bench.vna, 0.0
        self._vna = cast(NetworkAnalyser, rack.devices["vna"])

    def switch_on(self) -> None:
        sweep, carrier = self._sweep, self.bench.carrier
        band = (carrier - sweep.span / 2, carrier + sweep.span / 2)
        self.rack.switch_on(
            {"vna": partial(self._vna.configure, *band, sweep.points, sweep.bandwidth, sweep.power)}
        )
        sweeps = 2 + _NOISE_POINTS // sweep.points
        repeats = [self._clean(partial(self.rack.attempt, self._read)).shot.raw for _ in range(sweeps)]
        self._noise = trace_noise(np.array(repeats))

    def acquire(self, setting: Setting) -> tuple[Shot, Reading]:
        taken = self._clean(partial(self._capture, setting, self._read))
        return taken.shot, taken.reading

    def _clean(self, sweep: Callable[[], Complex]) -> Take:
        weights = self.focus.weights if self.focus else None

        def take() -> Take:
            shot = Shot(sweep(), self._sweep.power, trace_noise=self._noise, focus=weights)
            return Take(shot, self._demodulate(shot), partial(inspect_sweep, shot.raw))

        return self.retakes.clean(take, antennas=np.ones(1, dtype=np.int64))

    def _read(self) -> Complex:
        trace = self._vna.sweep()
        if not np.isfinite(trace).all():
            raise DeviceError(
                self._vna.name, self._vna.address, "its trace holds values that are not numbers"
            )
        return trace
