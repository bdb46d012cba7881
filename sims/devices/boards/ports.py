"""The board's end of a serial port. As on a wire, what nobody listens to is lost."""

from __future__ import annotations

import os
import queue
import selectors
import socket
import sys
from contextlib import suppress
from typing import Protocol

from sims.devices.loopback import HOST, serve_tcp


class Port(Protocol):
    address: str

    def read(self) -> bytes:
        """Wait for some bytes."""

    def write(self, data: bytes) -> None: ...

    def discard(self) -> None:
        """Lose the bytes that have not been read."""

    def runs_at(self, baud: int) -> bool:
        """Whether the client has chosen this line rate."""


class TerminalPort:
    address: str
    _near: int
    _far: int
    _readable: selectors.BaseSelector

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import tty

        # The client's end stays open here too, so that the terminal outlives each client.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._readable = (  # on macOS, only select() takes a terminal
            selectors.SelectSelector() if sys.platform == "darwin" else selectors.PollSelector()
        )
        self._readable.register(self._near, selectors.EVENT_READ)
        self.address = os.ttyname(self._far)

    def read(self) -> bytes:
        while True:
            self._readable.select()
            with suppress(BlockingIOError):
                return os.read(self._near, 65536)

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def discard(self) -> None:
        with suppress(BlockingIOError):
            os.read(self._near, 65536)

    def runs_at(self, baud: int) -> bool:
        if sys.platform == "win32":
            return True
        import termios

        return bool(termios.tcgetattr(self._far)[5] == getattr(termios, f"B{baud}"))


class SocketPort:
    """Replies go to the client that wrote last, even those meant for the one before."""

    def __init__(self) -> None:
        self._received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._client: socket.socket | None = None
        self.address = f"socket://{HOST}:{serve_tcp(self._listen)}"

    def _listen(self, client: socket.socket) -> None:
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
