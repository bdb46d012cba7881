"""One whole capture from an SDR's streams, taken again if the host was too slow for it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from drivers.soapy.library import END_BURST, HAS_TIME, NOT_SUPPORTED, RX, TX, Handle, SoapyError
from drivers.soapy.streams import LATE, Glitch, Recorder, Repeater, Samples, Sender, checked

TRIES = 8
SETTLING_S = 250e-6  # of switches, amplifiers and filters when a burst begins; also covers their delay
LEAST_LEAD_S, MOST_LEAD_S = 0.004, 0.5  # how far ahead a capture is ordered: over a USB round trip
_LEAD_DECAY = 0.97  # for each whole capture, so that one slow moment does not slow the rest of the run
_UNTIMED_SKIP_S = 0.02  # dropped at the start where no time stamp proves that samples are fresh
_QUIET_S = 0.005  # a stream that gives nothing for this long has stopped


class Transceiver:
    """With a timer and both ends in one device, the waveform is sent only as a burst around each capture."""

    def __init__(self, device: Handle, timeout_s: float, glitches: Counter[str]) -> None:
        self._device, self._timeout_s, self._glitches = device, timeout_s, glitches
        self._sender: Sender | None = None
        self._recorder: Recorder | None = None
        self._repeater: Repeater | None = None
        self._burst: Samples | None = None
        self._lead_s = LEAST_LEAD_S

    def open(self, tx: Sequence[int], rx: Sequence[int], rate_hz: float, count: int, bursts: bool) -> None:
        self._rate_hz, self._count = rate_hz, count
        self._timed = bool(self._device.call("hasHardwareTime", ""))
        self.in_bursts = bool(bursts and tx and rx and self._timed)
        if rx:
            self._recorder = Recorder(self._device, RX, rx, self._timeout_s)
        if tx:
            self._sender = Sender(self._device, TX, tx, self._timeout_s)
            if (code := self._sender.activate()) < 0:
                raise SoapyError(f"its TX stream did not start (code {code})")

    @property
    def transmitting(self) -> bool:
        return self._burst is not None or self._repeater is not None

    def transmit(self, period: Samples) -> None:
        """Channels beyond those of `period` send zeros."""
        assert self._sender is not None
        period = np.pad(period, ((0, self._sender.channels - len(period)), (0, 0)))
        if self.in_bursts:
            length = self._count + 2 * self._samples_in(SETTLING_S)
            self._burst = np.tile(period, math.ceil(length / period.shape[1]))
            return
        self._stop_repeating()
        self._repeater = Repeater(self._sender, period, self._rate_hz)
        self._repeater.require_running()

    def capture(self) -> Samples:
        for _ in range(TRIES):
            try:
                samples = self._try_capture()
            except Glitch as glitch:
                cause = str(glitch)
                self._recover(cause)
            else:
                self._lead_s = max(self._lead_s * _LEAD_DECAY, LEAST_LEAD_S)
                return samples
        raise SoapyError(
            f"{TRIES} captures in a row were spoilt, the last by {cause}. Lower the sample rate, or free the "
            "computer and its USB or network link of other work"
        )

    def close(self) -> None:
        with suppress(SoapyError):
            self._stop_repeating()
        for stream in filter(None, (self._sender, self._recorder)):
            stream.close()

    def _try_capture(self) -> Samples:
        recorder, sender, start_ns = self._recorder, self._sender, None
        assert recorder is not None
        if self._repeater:
            self._repeater.require_running()
        if sender:
            sender.underflows()  # those before this capture do it no harm
        skip = self._samples_in(SETTLING_S)
        if self._timed:
            start_ns = self._device.call("getHardwareTime", "") + round(self._lead_s * 1e9)
            if sender and self._burst is not None:
                sender.begin(self._burst, start_ns)
            code = recorder.activate(HAS_TIME | END_BURST, start_ns, skip + self._count)
            if code == NOT_SUPPORTED and not self.in_bursts:
                self._timed = False
            else:
                checked(code)
        if not self._timed:
            start_ns, skip = None, self._samples_in(_UNTIMED_SKIP_S)
            checked(recorder.activate())
        wait_s = self._timeout_s + self._lead_s + (skip + self._count) / self._rate_hz
        samples = recorder.collect(skip + self._count, self._rate_hz, start_ns, wait_s, sender)
        if not self._timed:
            recorder.discard(_QUIET_S)
        if sender and self._burst is not None:
            sender.push(self._timeout_s)
            sender.confirm(start_ns)
        elif sender and sender.underflows():
            raise Glitch("an underflow")
        return samples[:, skip:]

    def _recover(self, cause: str) -> None:
        assert self._recorder is not None
        self._glitches[cause] += 1
        if cause == LATE:
            self._lead_s = min(2 * self._lead_s, MOST_LEAD_S)
        if self._sender and self._sender.busy:
            with suppress(Glitch):
                self._sender.end()
        self._recorder.discard(_QUIET_S)

    def _stop_repeating(self) -> None:
        repeater, self._repeater = self._repeater, None
        if repeater:
            repeater.stop()

    def _samples_in(self, seconds: float) -> int:
        return math.ceil(seconds * self._rate_hz)
