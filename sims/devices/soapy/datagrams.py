"""The server's end of one SoapyRemote stream: samples and flow control on one socket, status on another."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sims.devices.loopback import HOST

END_BURST, HAS_TIME = 2, 4
STREAM_ERROR, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -2, -4, -5, -6, -7

_HEADER = struct.Struct("!IIiiq")  # bytes, sequence, samples or error, flags, time
_IP_HEADERS = 48
_WINDOW = 64  # datagrams; Linux's default buffer holds about 90
_SAMPLE_BYTES = 4

Words = NDArray[np.int16]  # (channels, samples, 2)


class Packet(NamedTuple):
    """One datagram. An error carries no samples."""

    count_or_error: int
    flags: int = 0
    time_ns: int = 0
    words: Words | None = None


class Endpoint:
    def __init__(self, data_port: int, status_port: int, channels: int, mtu: int) -> None:
        self.channels = channels
        self.capacity = (mtu - _IP_HEADERS - _HEADER.size) // channels // _SAMPLE_BYTES
        if not (0 < self.capacity < 2**14 and 0 < data_port < 2**16 and 0 < status_port < 2**16):
            raise ValueError("no stream can have these ports and this MTU")
        self.socket, self._status = _connected(data_port), _connected(status_port)
        self._sequence = self._acknowledged = self._window = 0

    def close(self) -> None:
        self.socket.close()
        self._status.close()

    def report(self, code: int, flags: int, time_ns: int) -> None:
        with suppress(OSError):
            self._status.send(_HEADER.pack(_HEADER.size, 1, code, flags | HAS_TIME, time_ns))

    # Toward the device

    def packets(self) -> Iterator[Packet]:
        for (_, sequence, count, flags, time_ns), payload in self._arrived():
            self._sequence = (sequence + 1) % 2**32
            if 0 <= count <= self.capacity:
                whole = payload.ljust(self.channels * self.capacity * _SAMPLE_BYTES, b"\0")
                words = np.frombuffer(whole, "<i2", 2 * self.channels * self.capacity)
                yield Packet(count, flags, time_ns, words.reshape(self.channels, -1, 2)[:, :count])

    def ask_for_more(self) -> None:
        with suppress(OSError):
            self.socket.send(_HEADER.pack(_HEADER.size, self._sequence, _WINDOW, 0, 0))

    # Toward the host

    def may_send(self) -> bool:
        for (_, sequence, window, _, _), _ in self._arrived():
            self._acknowledged, self._window = sequence, window
        return (self._sequence - self._acknowledged) % 2**32 < self._window

    def send(self, packet: Packet, lost: bool = False) -> None:
        """Each channel but the last fills its whole share of the datagram."""
        rows = [] if packet.words is None else [row.astype("<i2").tobytes() for row in packet.words]
        payload = b"".join(
            [*(row.ljust(self.capacity * _SAMPLE_BYTES, b"\0") for row in rows[:-1]), *rows[-1:]]
        )
        header = _HEADER.pack(_HEADER.size + len(payload), self._sequence, *packet[:3])
        self._sequence = (self._sequence + 1) % 2**32
        if not lost:
            with suppress(OSError):
                self.socket.send(header + payload)

    def _arrived(self) -> Iterator[tuple[tuple[int, ...], bytes]]:
        with suppress(OSError):  # nothing more has come, or the client has gone
            while True:
                if len(datagram := self.socket.recv(2**16)) >= _HEADER.size:
                    yield _HEADER.unpack_from(datagram), datagram[_HEADER.size :]


def _connected(port: int) -> socket.socket:
    end = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    end.bind((HOST, 0))
    end.connect((HOST, port))
    end.setblocking(False)
    return end
