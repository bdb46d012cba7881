"""Samples to and from an SDR. It has no cyclic buffer, so the host sends each burst, or keeps sending."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np
from numpy.typing import NDArray

from drivers.soapy import library
from drivers.soapy.library import END_BURST, HAS_TIME, NOT_SUPPORTED, TIMEOUT, Handle, SoapyError

Samples = NDArray[np.complex64]  # (channels, count), with full scale at one

LATE = "a late command"
# UHD's module reports a late command to receive as a stream error.
_GLITCHES = {
    library.OVERFLOW: "an overflow",
    library.UNDERFLOW: "an underflow",
    library.TIME_ERROR: LATE,
    library.STREAM_ERROR: LATE,
    library.CORRUPTION: "lost samples",
}
_POLL_S = 0.02  # the longest that the sending thread goes without a look at its stop flag
_CHUNK = 2**14  # samples in one write, so that Python's turn comes only every few milliseconds


class Glitch(Exception):
    """One capture is spoilt, and the next may be whole."""


class Stream:
    def __init__(self, device: Handle, direction: int, channels: Sequence[int], timeout_s: float) -> None:
        self.device, self.channels, self.timeout_s = device, len(channels), timeout_s
        listed = (c_size_t * len(channels))(*channels)
        # SoapyRemote would otherwise queue seconds of samples, which a change of waveform waits behind.
        options = {"remote:window": str(2**18)}
        self._stream = device.call("setupStream", direction, "CF32", listed, len(channels), options)

    def activate(self, flags: int = 0, time_ns: int = 0, count: int = 0) -> int:
        return int(self.device.call("activateStream", self._stream, flags, time_ns, count))

    def deactivate(self) -> None:
        self.device.call("deactivateStream", self._stream, 0, 0)

    def close(self) -> None:
        with suppress(SoapyError):
            self.deactivate()
        with suppress(SoapyError):
            self.device.call("closeStream", self._stream)

    def read(self, into: Samples, wait_s: float) -> tuple[int, int, int]:
        """A count of samples or an error code, with the flags and the time."""
        flags, time_ns = c_int(), c_longlong()
        buffers = _rows(into), into.shape[1]
        count = self.device.call(
            "readStream", self._stream, *buffers, byref(flags), byref(time_ns), round(wait_s * 1e6)
        )
        return count, flags.value, time_ns.value

    def write(self, samples: Samples, flags: int, time_ns: int, wait_s: float) -> int:
        """How many samples were taken."""
        buffers = _rows(samples), samples.shape[1]
        count = self.device.call(
            "writeStream", self._stream, *buffers, byref(c_int(flags)), time_ns, round(wait_s * 1e6)
        )
        return 0 if count == TIMEOUT else checked(count)

    def status(self, wait_s: float) -> tuple[int, int, int]:
        """What became of samples that were sent: zero or an error code, with the flags and the time."""
        flags, time_ns = c_int(), c_longlong()
        outputs = byref(c_size_t()), byref(flags), byref(time_ns)
        code = self.device.call("readStreamStatus", self._stream, *outputs, round(wait_s * 1e6))
        return code, flags.value, time_ns.value


class Sender(Stream):
    """A TX stream. A burst is sent in pieces, so that the one thread can receive in between."""

    _reports = True  # whether the device says what became of a burst
    _confirmed = False
    _left: Samples | None = None
    _start_ns: int | None = None

    @property
    def busy(self) -> bool:
        return self._left is not None

    def begin(self, burst: Samples, start_ns: int) -> None:
        self._left, self._start_ns = burst, start_ns
        self.push(self.timeout_s)

    def push(self, wait_s: float = 0.0) -> None:
        """Hand over as much of the burst as the device takes, up to a chunk."""
        handed = 0
        while self._left is not None and handed < _CHUNK:
            piece = self._left[:, :_CHUNK]
            flags = END_BURST * (piece.shape == self._left.shape) | HAS_TIME * (self._start_ns is not None)
            count = self.write(piece, flags, self._start_ns or 0, wait_s)
            if not count:
                return
            self._left = self._left[:, count:] if count < self._left.shape[1] else None
            self._start_ns, handed, wait_s = None, handed + count, 0.0

    def end(self) -> None:
        """Close the burst, whatever is left of it."""
        self._left = None
        self.write(np.zeros((self.channels, 1), np.complex64), END_BURST, 0, self.timeout_s)

    def confirm(self, since_ns: int | None = None) -> bool:
        """Wait until the burst has left the device, and say whether it told. Raises what befell it."""
        while self._reports:
            code, flags, time_ns = self.status(self.timeout_s)
            if code == TIMEOUT and self._confirmed:
                raise Glitch("a burst that was never confirmed")
            if code in (TIMEOUT, NOT_SUPPORTED):
                self._reports = False
            elif since_ns is None or not flags & HAS_TIME or time_ns >= since_ns:
                checked(code)
                if flags & END_BURST:
                    self._confirmed = True
                    return True
        return False

    def underflows(self) -> int:
        """Take all that the device has reported so far, and count the gaps among it."""
        count = 0
        while (code := self.status(0)[0]) not in (TIMEOUT, NOT_SUPPORTED, library.STREAM_ERROR):
            count += code < 0
        return count


class Repeater:
    """Sends one waveform over and over, from a thread of its own."""

    def __init__(self, sender: Sender, period: Samples, rate_hz: float) -> None:
        self._sender, self._rate_hz = sender, rate_hz
        self._chunk = np.tile(period, -(-_CHUNK // period.shape[1]))
        self._stop, self._flowing = threading.Event(), threading.Event()
        self._failure: Exception | None = None
        self._sent, self._began = 0, time.monotonic()
        self._thread = threading.Thread(target=self._repeat, name="transmitter", daemon=True)
        self._thread.start()

    def require_running(self) -> None:
        self._flowing.wait()
        if self._failure:
            raise SoapyError(str(self._failure))

    def stop(self) -> None:
        """Returns once the last sample has left, so that none of it can be taken for the next waveform."""
        self._stop.set()
        self._thread.join()
        if self._failure is None:
            with suppress(Glitch):
                self._sender.underflows()
                self._sender.end()
                if self._sender.confirm():
                    return
            queued_s = self._began + self._sent / self._rate_hz - time.monotonic()
            time.sleep(min(max(queued_s, 0.0) + _POLL_S, self._sender.timeout_s))

    def _repeat(self) -> None:
        length, waited_s = self._chunk.shape[1], 0.0
        try:
            while not self._stop.is_set():
                with suppress(Glitch):  # some modules report an earlier underflow in place of a count
                    count = self._sender.write(self._chunk[:, self._sent % length :], 0, 0, _POLL_S)
                    self._sent, waited_s = self._sent + count, 0.0 if count else waited_s + _POLL_S
                if self._sent >= length:
                    self._flowing.set()
                if waited_s > max(self._sender.timeout_s, 1.0):
                    raise SoapyError("it has stopped taking samples to transmit")
        except SoapyError as error:
            self._failure = error
        finally:
            self._flowing.set()


class Recorder(Stream):
    """An RX stream. It runs only during a capture, so that nothing old waits in its buffers."""

    def collect(
        self, count: int, rate_hz: float, start_ns: int | None, wait_s: float, sender: Sender | None
    ) -> Samples:
        """`count` samples without a gap, while the rest of the sender's burst goes out."""
        samples = np.empty((self.channels, count + _CHUNK), np.complex64)
        got, first_ns, deadline = 0, None, time.monotonic() + wait_s
        while got < count:
            if sender:
                sender.push()
            sending = sender is not None and sender.busy
            new, flags, time_ns = self.read(samples[:, got:], 1e-4 if sending else wait_s)
            if new == TIMEOUT:
                if time.monotonic() > deadline:  # a signal cuts a wait short
                    raise Glitch("lost samples") if got else SoapyError(f"no samples came in {wait_s:.2g} s")
                continue
            checked(new)
            if flags & HAS_TIME and start_ns is not None:
                if time_ns < start_ns - 1e9 / rate_hz:  # of a capture that was given up
                    continue
                first_ns = time_ns if first_ns is None else first_ns
                if abs((time_ns - first_ns) * rate_hz / 1e9 - got) > 1:
                    raise Glitch("lost samples")
            got += new
            if flags & END_BURST and got < count:
                raise Glitch("lost samples")
        return samples[:, :count]

    def discard(self, quiet_s: float) -> None:
        """Stop, and drop what is still on its way."""
        self.deactivate()
        scrap, deadline = np.empty((self.channels, _CHUNK), np.complex64), time.monotonic() + self.timeout_s
        while self.read(scrap, quiet_s)[0] != TIMEOUT:
            if time.monotonic() > deadline:
                raise SoapyError("its stream does not stop")


def checked(code: int) -> int:
    if code in _GLITCHES:
        raise Glitch(_GLITCHES[code])
    if code < 0:
        raise SoapyError(f"its stream failed with code {code}")
    return code


def _rows(samples: Samples) -> object:
    return (c_void_p * len(samples))(*(row.ctypes.data for row in samples))
