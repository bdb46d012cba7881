"""Any SDR that SoapySDR has a module for, as a `Radio`."""

from __future__ import annotations

import atexit
import math
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.roles import DeviceError, LimitError, Problem
from drivers.soapy.address import device_arguments
from drivers.soapy.library import RX, TX, Handle, SoapyError, soapy_problem
from drivers.soapy.transceiver import Transceiver

Streaming = Literal["auto", "bursts", "continuous"]

FULL_SCALE = 2048  # counts: every radio of the testbed is read as a 12-bit one
_MOST_RATE_ERROR = 1e-6  # the pilots then slip by a quarter of a sample in the longest capture
_MOST_TUNING_ERROR_HZ = 50e3  # over any synthesiser's step, and far under a surface's bandwidth
_LOCK_S = 2.0
_SIDES = {TX: "TX", RX: "RX"}
# What the library says when the device is not there or has gone, rather than when it declines.
_LOST = ("FAIL", "TIMEOUT", "timed out", "LIBUSB", "IOError", "no samples", "stream", "stopped taking")


class SoapyRadio:
    """A radio, with its channels in the order of the chains they serve. Either list may be empty.

    TX gain counts down from the device's highest, so that a limit means the same on every radio. RX gain is
    the device's own. `clock` is one of its clock sources, and the ports are what SoapySDR calls antennas.
    `mirrored` and `tx_mirrored` undo a converter whose LO lies above the carrier.
    """

    RX_GAIN_DB = (0.0, 0.0)  # both are read from the device
    TX_GAIN_DB = (0.0, 0.0)

    def __init__(
        self,
        name: str,
        address: str,
        *,
        tx_channels: Sequence[int] = (),
        rx_channels: Sequence[int] = (),
        timeout_s: float = 2.0,
        max_tx_gain_db: float = 0.0,
        mirrored: bool = False,
        tx_mirrored: bool = False,
        clock: str | None = None,
        streaming: Streaming = "auto",
        tx_port: str | None = None,
        rx_port: str | None = None,
    ) -> None:
        try:
            self._arguments = device_arguments(address)
        except ValueError as error:
            raise ValueError(f"{name}.address: {error}") from None
        if self._arguments["driver"] == "remote":  # it gives a server only 0.1 s to connect
            self._arguments.setdefault("remote:timeout", str(round(1e6 * max(timeout_s, 1.0))))
        self.name, self.address = name, address
        self.glitches: Counter[str] = Counter()  # the captures that were taken again, by cause
        self._channels = {TX: [*map(int, tx_channels)], RX: [*map(int, rx_channels)]}
        self._ports = {TX: tx_port, RX: rx_port}
        self._timeout_s, self._max_tx_gain_db = timeout_s, min(max_tx_gain_db, 0.0)
        self._mirrored, self._clock, self._streaming = {RX: mirrored, TX: tx_mirrored}, clock, streaming
        self._device: Handle | None = None
        self._streams: Transceiver | None = None
        self._identity: dict[str, str] = {}
        self._tx_range, self._tx_gain_db = (0.0, 0.0, 0.0), -math.inf
        self._turn = threading.RLock()  # nothing may be freed while another thread is inside the library

    def open(self) -> None:
        self.close()
        if problem := soapy_problem():
            raise self._error(problem, "missing library")
        try:
            self._device = Handle(self._arguments)
        except SoapyError as error:
            raise self._not_found(str(error)) from None
        atexit.register(self.close)
        try:
            with self._exchange("connecting") as device:
                self._attach(device)
        except BaseException:
            self.close()
            raise

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def tune(self, lo_hz: float, sample_rate_hz: float, samples: int) -> None:
        with self._exchange("tuning") as device:
            self._stop_streams()
            self._attenuate(device)
            self._choose_clock(device)
            channels = self._streamed(device)
            for direction, listed in channels.items():
                for channel in listed:
                    self._tune(device, direction, channel, lo_hz, sample_rate_hz)
            self._streams = streams = Transceiver(device, self._timeout_s, self.glitches)
            streams.open(channels[TX], channels[RX], sample_rate_hz, samples, self._streaming != "continuous")
            if self._streaming == "bursts" and channels[TX] and not streams.in_bursts:
                cause = 'bursts need one device at both ends, with a timer: use streaming = "continuous"'
                raise self._error(cause, "wrong device")

    def set_rx_gain(self, gain_db: float) -> None:
        self._check("RX gain", gain_db, *self.RX_GAIN_DB)
        with self._exchange("setting the RX gain") as device:
            for channel in self._channels[RX]:
                device.call("setGain", RX, channel, gain_db)

    def set_tx_gain(self, gain_db: float) -> None:
        """While nothing is being transmitted, the gain waits for `transmit`: the LO leaks through."""
        self._check("TX gain", gain_db, self.TX_GAIN_DB[0], self._max_tx_gain_db)
        self._tx_gain_db = gain_db
        with self._exchange("setting the TX gain") as device:
            if self._streams and self._streams.transmitting:
                self._write_tx_gain(device)

    def transmit(self, waveforms: NDArray[np.complex128]) -> None:
        if waveforms.ndim != 2 or len(waveforms) != len(self._channels[TX]) or not waveforms.size:
            raise ValueError(
                f"{self.name} transmits {len(self._channels[TX])} waveforms, not {waveforms.shape}"
            )
        counts = np.rint(waveforms.conj() if self._mirrored[TX] else waveforms)
        if not (np.abs([counts.real, counts.imag]) < FULL_SCALE).all():
            raise LimitError(f"{self.name}: I and Q must be within ±{FULL_SCALE - 1} DAC counts")
        with self._exchange("starting to transmit") as device:
            self._write_tx_gain(device)
            self._tuned().transmit((counts / FULL_SCALE).astype(np.complex64))

    def receive(self) -> NDArray[np.int16]:
        if not self._channels[RX]:
            raise ValueError(f"{self.name} has no RX channels")
        with self._exchange("receiving"):
            samples = self._tuned().capture()[: len(self._channels[RX])]
        parts = np.stack([samples.real, -samples.imag if self._mirrored[RX] else samples.imag], axis=-1)
        counts: NDArray[np.int16] = (
            np.rint(parts * FULL_SCALE).clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
        )
        return counts

    def make_safe(self) -> None:
        """Turn RF off, over a new connection if this one has failed."""
        try:
            self._silence()
        except DeviceError:
            self.open()
            self._silence()

    def close(self) -> None:
        with self._turn:
            self._stop_streams()
            if self._device is not None:
                with suppress(SoapyError):
                    self._device.call("unmake")
            self._device, self._tx_gain_db = None, -math.inf
        atexit.unregister(self.close)

    def _attach(self, device: Handle) -> None:
        about, model = device.call("getHardwareInfo"), device.call("getHardwareKey")
        serial = about.get("mboard_serial") or about.get("serial") or self._arguments.get("serial", "unknown")
        self._identity = {"model": model, "serial": serial, "firmware": about.get("fw_version", "unknown")}
        for direction, channels in self._channels.items():
            if channels and max(channels) >= (count := device.call("getNumChannels", direction)):
                cause = (
                    f"the {model} has {count} {_SIDES[direction]} channels, and no channel {max(channels)}"
                )
                raise self._error(cause, "missing channel")
        if all(self._channels.values()) and not device.call("getFullDuplex", TX, self._channels[TX][0]):
            raise self._error(
                f"the {model} cannot send and receive at once: add an [rx_radio]", "wrong device"
            )
        if self._channels[RX]:
            low, high, _ = device.call("getGainRange", RX, self._channels[RX][0])
            self.RX_GAIN_DB = (math.ceil(low), math.floor(high))
        if device.call("getNumChannels", TX):
            self._tx_range = device.call("getGainRange", TX, 0)
            self.TX_GAIN_DB = (self._tx_range[0] - self._tx_range[1], 0.0)

    def _streamed(self, device: Handle) -> dict[int, list[int]]:
        """A B210 cannot stream two channels one way and one the other, so an idle one makes up the pair."""
        if sum(map(len, self._channels.values())) == 3 and device.call("getDriverKey") == "b200":
            return {way: list(dict.fromkeys([*listed, 0, 1])) for way, listed in self._channels.items()}
        return self._channels

    def _choose_clock(self, device: Handle) -> None:
        if self._clock is None:
            return
        device.call("setClockSource", self._one_of("clock", self._clock, device.call("listClockSources")))
        if self._clock.lower() != "internal" and "ref_locked" in device.call("listSensors"):
            deadline = time.monotonic() + min(_LOCK_S, 5 * self._timeout_s)
            while device.call("readSensor", "ref_locked") != "true":
                if time.monotonic() > deadline:
                    cause = f"it does not lock to its {self._clock} clock. Check the 10 MHz at its REF IN"
                    raise self._error(cause, "wrong device")
                time.sleep(0.05)

    def _tune(self, device: Handle, direction: int, channel: int, lo_hz: float, rate_hz: float) -> None:
        """A device takes the nearest that it can without a word, so each setting is read back."""
        which = direction, channel
        device.call("setSampleRate", *which, rate_hz)
        if abs((rate := device.call("getSampleRate", *which)) / rate_hz - 1) > _MOST_RATE_ERROR:
            cause = f"it cannot sample at {rate_hz / 1e6:g} MS/s. Its nearest rate is {rate / 1e6:.7g} MS/s"
            raise self._error(cause, "wrong device")
        # A digital mixer restarts with each burst, which turns the phase, so it stays at zero if it can.
        for components in ({"BB": "0"}, {}):
            device.call("setFrequency", *which, lo_hz, components)
            if abs((tuned := device.call("getFrequency", *which)) - lo_hz) <= _MOST_TUNING_ERROR_HZ:
                break
        else:
            cause = f"it cannot tune to {lo_hz / 1e6:g} MHz, and stops at {tuned / 1e6:g} MHz"
            raise self._error(cause, "wrong device")
        if port := self._ports[direction]:
            key = f"{_SIDES[direction].lower()}_port"
            device.call("setAntenna", *which, self._one_of(key, port, device.call("listAntennas", *which)))
        # IQ tracking stays on: in SoapySDR 0.8.1, the C call that should end it writes a correction instead.
        for loop in ("Gain", "DCOffset") if direction == RX else ():
            if device.call(f"has{loop}Mode", *which):
                device.call(f"set{loop}Mode", *which, False)

    def _one_of(self, key: str, wanted: str, offered: list[str]) -> str:
        for name in offered:
            if name.lower() == wanted.lower():
                return name
        raise self._error(
            f"it has no {key} {wanted!r}; it has {', '.join(offered) or 'none'}", "wrong device"
        )

    def _write_tx_gain(self, device: Handle) -> None:
        """Rounded down to the device's step, which it might otherwise round up past the limit."""
        low, high, step = self._tx_range
        over = max(high + self._tx_gain_db - low, 0.0)
        for channel in self._channels[TX]:
            device.call(
                "setGain", TX, channel, low + (math.floor(over / step + 1e-9) * step if step else over)
            )

    def _attenuate(self, device: Handle) -> None:
        for channel in range(device.call("getNumChannels", TX)):
            device.call("setGain", TX, channel, self._tx_range[0])

    def _silence(self) -> None:
        with self._exchange("turning RF off") as device:
            self._stop_streams()
            self._attenuate(device)

    def _stop_streams(self) -> None:
        streams, self._streams = self._streams, None
        if streams:
            streams.close()

    def _tuned(self) -> Transceiver:
        if self._streams is None:
            raise self._error("it is not tuned. Tune it first", "refused")
        return self._streams

    @contextmanager
    def _exchange(self, action: str) -> Iterator[Handle]:
        with self._turn:
            if self._device is None:
                raise self._error(f"not connected while {action}")
            try:
                yield self._device
            except SoapyError as error:
                lost = action == "receiving" or any(sign in str(error) for sign in _LOST)
                raise self._error(f"{error}, while {action}", "no reply" if lost else "refused") from None

    def _not_found(self, said: str) -> DeviceError:
        served = self._arguments.get("remote:driver") if "RemoteError" in said else None
        other = f". Its server was asked for {served!r}: name another module with remote:driver=" * bool(
            served
        )
        if "no match" in said:
            driver = served or self._arguments["driver"]
            cause = f"SoapySDR has no module {driver!r} (on Debian: apt install soapysdr-module-{driver})"
            return self._error(cause + other, "missing library")
        cause = f"no SDR answers ({said}). Check the address, the cable and the power"
        return self._error(cause + other, "unreachable")

    def _check(self, what: str, gain_db: float, low: float, high: float) -> None:
        if not low <= gain_db <= high:
            raise LimitError(f"{self.name}: {what} must be from {low:g} to {high:g} dB, not {gain_db:g}")

    def _error(self, cause: str, problem: Problem = "no reply") -> DeviceError:
        return DeviceError(self.name, self.address, cause, problem)
