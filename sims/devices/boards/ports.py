"""The board's end of a serial port. As on a wire, what nobody listens to is lost."""

from __future__ import annotations

import os
import queue
import selectors
import socket
import struct
import sys
import threading
from contextlib import nullcontext, suppress
from typing import Protocol

from sims.devices.loopback import HOST, serve_tcp

INPUT_FLUSHED = 1  # TIOCPKT_FLUSHREAD


class Port(Protocol):
    address: str
    openings: int  # by clients, so far

    def read(self) -> bytes:
        """Wait for some bytes, or for a client to open the port, which gives none."""

    def write(self, data: bytes) -> None: ...

    def discard(self) -> None:
        """Lose the bytes that have not been read."""

    def runs_at(self, baud: int) -> bool:
        """Whether the client has chosen this line rate."""


class TerminalPort:
    address: str
    openings = 0
    _near: int
    _far: int
    _readable: selectors.BaseSelector

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import fcntl
        import termios
        import tty

        # The client's end stays open here too, so that the terminal outlives each client.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        # A terminal has no DTR line. In packet mode it tells of the flush with which pyserial opens a port.
        fcntl.ioctl(self._near, termios.TIOCPKT, struct.pack("i", 1))
        self._readable = (  # on macOS, only select() takes a terminal
            selectors.SelectSelector() if sys.platform == "darwin" else selectors.PollSelector()
        )
        self._readable.register(self._near, selectors.EVENT_READ)
        self.address = os.ttyname(self._far)

    def read(self) -> bytes:
        while True:
            self._readable.select()
            with suppress(BlockingIOError):
                return self._packet()

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def discard(self) -> None:
        with suppress(BlockingIOError):
            while True:
                self._packet()

    def _packet(self) -> bytes:
        packet = os.read(self._near, 65536)
        self.openings += bool(packet and packet[0] & INPUT_FLUSHED)
        return packet[1:]

    def runs_at(self, baud: int) -> bool:
        if sys.platform == "win32":
            return True
        import termios

        speed = termios.tcgetattr(self._far)[5]  # a rate that has no name cannot be read back
        return bool(speed == getattr(termios, f"B{baud}", speed))


class SocketPort:
    """Replies go to the client that wrote last, even those meant for the one before.

    With `one_client`, the next is not heard until the last has gone.
    """

    def __init__(self, scheme: str = "socket", one_client: bool = False) -> None:
        self.openings = 0
        self._turn = threading.Lock() if one_client else nullcontext()
        self._received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._client: socket.socket | None = None
        self.address = f"{scheme}://{HOST}:{serve_tcp(self._listen)}"

    def _listen(self, client: socket.socket) -> None:
        with self._turn:
            self.openings += 1
            self._received.put(b"")
            while data := client.recv(65536):
                self._client = client
                self._received.put(data)

    def read(self) -> bytes:
        return self._received.get()

    def write(self, data: bytes) -> None:
        if self._client is not None:
            with suppress(OSError):
                self._client.sendall(data)

    def discard(self) -> None:
        while not self._received.empty():
            self._received.get()

    def runs_at(self, baud: int) -> bool:
        return True


def open_port() -> Port:
    try:
        return TerminalPort()
    except (ImportError, OSError):  # Windows, or a container without /dev/pts
        return SocketPort()
