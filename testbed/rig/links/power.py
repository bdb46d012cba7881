"""Links that give power alone: a detector, another package's one number, or a radio that only listens."""

from __future__ import annotations

import math
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from drivers import DeviceError, NumberLink, PowerMeter, Radio, Source
from estimators.arrays import Complex
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.errors import CheckError, quoted
from testbed.rig.links.wired import RadioLink, WiredLink
from testbed.rig.rack import Rack
from testbed.signals.readings import RawKind, Reading, Shot
from testbed.signals.records import Setting

_FLOOR_READINGS = 12  # to know the floor's spread within a fifth
_SEARCH_PATTERNS = 3  # one of them may put the receiver in a null, but hardly all
_MOST_DB = 300.0  # beyond it a number is no level, but an instrument's way to say "none"
_OFF_CENTRE = 1 / 8  # of the sample rate


class PowerLink(WiredLink):
    """An analyser or a power meter. The transmitter is the bench's generator, or else someone else's."""

    raw_kind: RawKind = "power"

    def __init__(self, bench: Bench, rack: Rack, dwell_s: float, pilots: Complex | None = None) -> None:
        super().__init__(bench, rack, dwell_s)
        self._device = rack.devices[bench.link_name]
        self._sent_dbm = bench.generator.power if bench.generator else 0.0
        self._floor = (0.0, 0.0)
        self._strongest_mw = 0.0

    @property
    def levels(self) -> str:
        return f"readings up to {10 * math.log10(self._strongest_mw):.1f} dBm" if self._strongest_mw else ""

    def switch_on(self) -> None:
        frequency_hz = self.bench.sections[self.bench.link_name].frequency or self.bench.carrier
        tune = partial(cast(PowerMeter, self._device).tune, frequency_hz)
        self.rack.switch_on({self.bench.link_name: tune})
        size = wiring.system_of(self.bench).irs.size
        for states in np.random.default_rng(0).integers(2, size=(_SEARCH_PATTERNS, size)):
            self.show(states)
            self.rack.attempt(tune)  # an analyser searches for the tone until it has found it
        if self.bench.generator:
            self._floor = self.rack.attempt(self._read_floor)

    def acquire(self, setting: Setting) -> tuple[Shot, Reading]:
        shot = Shot(self._capture(setting, self._read), self._sent_dbm, floor=self._floor)
        self._strongest_mw = max(self._strongest_mw, float(shot.raw[0]))
        return shot, self._demodulate(shot)

    def _read(self) -> NDArray[np.float64]:
        milliwatts, overloaded = cast(PowerMeter, self._device).read_power()
        if overloaded:
            remedy = "Lower the transmitter's power, or put an attenuator before the input"
            raise CheckError("clipping", f"the signal overloads the {self._device.name}", remedy)
        if not math.isfinite(milliwatts):
            raise DeviceError(self._device.name, self._device.address, "its reading is not a number")
        return np.array([milliwatts], np.float64)

    def _read_floor(self) -> tuple[float, float]:
        """What the detector reads while the generator is off."""
        source = cast(Source, self.rack.devices["generator"])
        source.make_safe()
        readings = np.array([self._read() for _ in range(_FLOOR_READINGS)])
        source.emit(self.bench.generator_hz, self._sent_dbm)
        return float(readings.mean()), float(readings.std(ddof=1))


class PlugInLink(PowerLink):
    def switch_on(self) -> None:
        start = partial(cast(NumberLink, self._device).start, self.bench.carrier)
        self.rack.switch_on({self.bench.link_name: start})

    def _read(self) -> NDArray[np.float64]:
        level = cast(NumberLink, self._device).read_dbm()
        try:
            if abs(float(level)) < _MOST_DB:
                return np.array([10 ** (float(level) / 10)])
        except (TypeError, ValueError):
            pass
        raise DeviceError(
            self._device.name, self._device.address, f"it read {quoted(level)}, which is no level"
        )


class ListeningLink(RadioLink):
    """A radio and someone else's transmitter. It listens off centre, to keep a plain carrier off its DC."""

    def __init__(self, bench: Bench, rack: Rack, dwell_s: float, pilots: Complex | None = None) -> None:
        super().__init__(bench, rack, dwell_s)
        self.tx_gain_db = 0.0

    @staticmethod
    def pilots_for(bench: Bench) -> Complex | None:
        return None

    @property
    def levels(self) -> str:
        return f"RX gain {self.rx_gain_db:g} dB"

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        self.rx_gain_db = rx_gain_db
        self.rack.attempt(lambda: self.receiver.set_rx_gain(rx_gain_db))

    def acquire(self, setting: Setting) -> tuple[Shot, Reading]:
        shot = Shot(self._capture(setting, self.receiver.receive), 0.0, self.rx_gain_db)
        return shot, self._demodulate(shot)

    def acquire_at(self, setting: Setting, backoff: int, shown: bool = True) -> tuple[Shot, Reading]:
        """There are no pilots to make smaller, or to tell a spoilt capture by."""
        return self.acquire(setting)

    def _start(self, radio: Radio) -> None:
        tuned_hz = self.bench.radio_hz + centre_offset_hz(self.bench)
        radio.tune(tuned_hz, self._radio.sample_rate, self._radio.samples)
        radio.set_rx_gain(self.rx_gain_db)


def centre_offset_hz(bench: Bench) -> float:
    """How far from its nominal frequency the bench's receiver is tuned."""
    return -_OFF_CENTRE * bench.radio.sample_rate if bench.radio and not bench.radio.transmit else 0.0
