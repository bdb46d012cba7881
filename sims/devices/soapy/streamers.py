"""A USRP's two streamers: what it does with the samples that it is sent, and with an order to receive."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sims.devices.soapy.datagrams import (
    END_BURST,
    HAS_TIME,
    NOT_SUPPORTED,
    OVERFLOW,
    STREAM_ERROR,
    TIME_ERROR,
    UNDERFLOW,
    Endpoint,
    Packet,
    Words,
)
from sims.devices.soapy.usrp import RX, TX, Usrp
from sims.scene import Complex

PACE_S = 0.02  # an endless stream is taken a window at a time, far slower than its rate, to spare the CPU

_KEPT = 8192  # samples of a burst, in which its period must show
_DELAY = 47  # samples, through the filters of both directions
_SETTLING_S = 30e-6  # time constant of a front end that has just been switched on
_BLOCK = 4096  # samples of an endless reception
_MOST_SAMPLES = 2**22
_WORD = 16  # the converters have the top 12 of 16 bits


@dataclass
class _Burst:
    start_ns: int | None
    late: bool
    pieces: list[Words] = field(default_factory=list)
    length: int = 0
    ended: bool = False
    period: Complex | None = None


class Transmitter:
    def __init__(self, usrp: Usrp, channels: list[int], endpoint: Endpoint) -> None:
        self.endpoint, self._usrp, self._channels = endpoint, usrp, channels
        self.burst: _Burst | None = None
        self._turn = threading.Lock()  # another radio's receiver asks what is on the air
        self._asked_at = 0.0
        usrp.playing = self.playing

    def close(self) -> None:
        with self._turn:
            if self._usrp.playing == self.playing:
                self._usrp.playing = None
            self.endpoint.close()

    @property
    def is_endless(self) -> bool:
        return self.burst is not None and self.burst.start_ns is None and not self.burst.ended

    def work(self) -> None:
        with self._turn:
            taken = sum(self._take(packet) for packet in self.endpoint.packets())
            paced = time.monotonic() - self._asked_at > PACE_S
            if paced if self.is_endless else taken or paced:
                self._asked_at = time.monotonic()
                self.endpoint.ask_for_more()

    def playing(self) -> Complex | None:
        """One period of the burst that is on the air, or due."""
        self.work()
        with self._turn:
            burst = self.burst
            if burst is None or burst.late or not burst.pieces or (burst.ended and burst.start_ns is None):
                return None
            if burst.period is None:
                counts = (_period(np.concatenate(burst.pieces, axis=1)) // _WORD).astype(np.float64)
                burst.period = np.zeros((self._usrp.channel_count, counts.shape[1]), np.complex128)
                burst.period[self._channels] = counts[..., 0] + 1j * counts[..., 1]
            return burst.period

    def _take(self, packet: Packet) -> bool:
        usrp = self._usrp
        if self.burst is None or self.burst.ended:
            start_ns = packet.time_ns if packet.flags & HAS_TIME else None
            self.burst = _Burst(start_ns, start_ns is not None and start_ns < usrp.now_ns)
        burst = self.burst
        if packet.words is not None and packet.count_or_error and burst.length < _KEPT:
            burst.pieces, burst.period = [*burst.pieces, packet.words], None
        burst.length, burst.ended = burst.length + packet.count_or_error, bool(packet.flags & END_BURST)
        if burst.late:
            self.endpoint.report(TIME_ERROR, 0, usrp.now_ns)
        elif burst.ended:
            end_ns = (burst.start_ns or usrp.now_ns) + round(1e9 * burst.length / usrp.rates_hz[TX])
            if burst.start_ns is not None and usrp.injector.strikes("underflow"):
                self.endpoint.report(UNDERFLOW, 0, end_ns)
                burst.length = burst.length * 2 // 3
            self.endpoint.report(0, END_BURST, end_ns)
        return True


class Receiver:
    def __init__(self, usrp: Usrp, channels: list[int], endpoint: Endpoint) -> None:
        self.endpoint, self._usrp, self._channels = endpoint, usrp, channels
        self._order: tuple[int, int] | None = None  # its time, and its samples or else zero
        self._queue: deque[tuple[Packet, bool]] = deque()  # and whether the network loses it
        endpoint.report(NOT_SUPPORTED, 0, 0)

    def close(self) -> None:
        self.endpoint.close()

    def start(self, flags: int, time_ns: int, count: int) -> int:
        usrp = self._usrp
        if (flags and usrp.injector.faults.no_timer) or not 0 <= count <= _MOST_SAMPLES:
            return NOT_SUPPORTED
        if len(self._channels) > 1 and not flags & HAS_TIME and not usrp.injector.faults.no_timer:
            raise ValueError("RuntimeError: two channels of one streamer cannot start now: give them a time")
        if flags & HAS_TIME and time_ns < usrp.now_ns:
            self._queue.append((Packet(STREAM_ERROR), False))
        else:
            self._order = (time_ns if flags & HAS_TIME else usrp.now_ns, count)
        return 0

    def stop(self) -> None:
        """What has been sampled is still delivered."""
        self._order = None

    def work(self, transmitter: Transmitter | None) -> None:
        burst = transmitter.burst if transmitter else None
        arriving = burst is not None and burst.start_ns is not None and not burst.ended
        while self.endpoint.may_send():
            if not self._queue and self._order and not arriving:
                self._queue.extend(self._packets(self._order[0], self._sample(transmitter, *self._order)))
            if not self._queue:
                return
            self.endpoint.send(*self._queue.popleft())

    def _sample(self, transmitter: Transmitter | None, start_ns: int, count: int) -> Words:
        usrp, rate_hz, length = self._usrp, self._usrp.rates_hz[RX], count or _BLOCK
        counts = usrp.record(usrp)(length, False).reshape(length, -1, 2).transpose(1, 0, 2)[self._channels]
        seconds = np.arange(length) / rate_hz
        envelope = 1 - np.exp(-seconds / _SETTLING_S) if count else np.ones(length)
        if transmitter and (burst := transmitter.burst):
            if burst.start_ns is not None:
                into = seconds + (start_ns - burst.start_ns) / 1e9 - _DELAY / rate_hz
                envelope *= (1 - np.exp(-into.clip(0) / _SETTLING_S)) * (into < burst.length / rate_hz)
                transmitter.burst = None
            elif transmitter.is_endless and usrp.injector.strikes("underflow"):
                envelope[length * 2 // 3 :] = 0
                transmitter.endpoint.report(UNDERFLOW, 0, start_ns)
        usrp.now_ns = start_ns + round(1e9 * length / rate_hz)
        self._order = None if count else (usrp.now_ns, 0)
        words: Words = (np.rint(counts * envelope[:, None]) * _WORD).astype(np.int16)
        return words

    def _packets(self, start_ns: int, words: Words) -> Iterator[tuple[Packet, bool]]:
        injector, step = self._usrp.injector, self.endpoint.capacity
        starts = range(0, words.shape[1], step)
        overflows = injector.random.choice(starts) if injector.strikes("overflow") else None
        lost = injector.random.choice(starts) if injector.strikes("lost_datagram") else None
        for at in starts:
            if at == overflows:
                yield Packet(OVERFLOW), False
                return
            piece, time_ns = words[:, at : at + step], start_ns + round(1e9 * at / self._usrp.rates_hz[RX])
            flags = HAS_TIME * (not injector.faults.no_timer) | END_BURST * (
                at == starts[-1] and not self._order
            )
            yield Packet(piece.shape[1], flags, time_ns, piece), at == lost


def _period(words: Words) -> Words:
    """The physics repeats what it is given, so a waveform that repeats must be cut at a whole period."""
    for power in range(4, words.shape[1].bit_length() - 1):
        if np.array_equal(words[:, 2**power :], words[:, : -(2**power)]):
            return words[:, : 2**power]
    return words
