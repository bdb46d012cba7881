"""What the drivers of serial boards share: an exclusive port, read by lines against a deadline."""

from __future__ import annotations

import errno
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from drivers.roles import DeviceError, Integers, LimitError, Problem

if TYPE_CHECKING:
    import serial

BAUD = 115_200
LONGEST_REPLY = 1024
PATIENCE_AT_OPEN = 3  # timeouts: the board may be starting, or still busy with an earlier request


class SerialBoard(ABC):
    """A surface on a serial port. After a failed or interrupted exchange, the next one reconnects first."""

    def __init__(self, name: str, address: str, lines: int, states: int, timeout_s: float) -> None:
        self.name, self.address, self.timeout_s = name, address, timeout_s
        self.lines, self.states = lines, states
        self._port: serial.Serial | None = None
        self._identity: dict[str, str] = {}
        self._shown: Integers | None = None
        self._unread = b""
        self._in_step = False

    @abstractmethod
    def _identify(self) -> dict[str, str]:
        """Get in step with the board, and refuse the wrong one."""

    @abstractmethod
    def _latch(self, states: Integers) -> None: ...

    @abstractmethod
    def _confirm(self, states: Integers) -> None:
        """Raise unless the board still holds the pattern that it last acknowledged."""

    def open(self) -> None:
        self.close()
        self._port = self._open_port()
        try:
            self._identity = self._identify()
        except BaseException:
            self.close()
            raise
        self._in_step = True

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def show(self, states: Integers) -> None:
        states = np.array(states)
        if states.shape != (self.lines,) or states.dtype.kind not in "biu":
            raise LimitError(
                f"{self.name}: a pattern is {self.lines} whole numbers, one for each control line"
            )
        if states.min() < 0 or states.max() >= self.states:
            raise LimitError(f"{self.name}: the board has only the states 0 to {self.states - 1}")
        with self._exchange():
            if self._shown is not None and np.array_equal(states, self._shown):
                self._confirm(states)
            else:
                self._latch(states)
            self._shown = states

    def make_safe(self) -> None:
        """A surface radiates nothing of its own, so it keeps its pattern."""
        return

    def close(self) -> None:
        port, self._port, self._shown, self._unread = self._port, None, None, b""
        if port is not None:
            with suppress(Exception):
                port.close()

    def _error(self, cause: str, problem: Problem = "no reply") -> DeviceError:
        return DeviceError(self.name, self.address, cause, problem)

    def _open_port(self) -> serial.Serial:
        import serial

        try:
            return serial.serial_for_url(
                self.address,
                BAUD,
                timeout=min(self.timeout_s / 4, 0.05),
                write_timeout=self.timeout_s + 1,
                exclusive=True,
            )
        except Exception as error:  # pyserial lets termios and URL errors through beside its own
            code = getattr(error, "errno", None)
            if code in (errno.EAGAIN, errno.EBUSY):
                raise self._error("another program has the port open. Close it first", "refused") from error
            if code == errno.EACCES:
                cause = "no permission to open the port. Join the group that owns it, often dialout"
                raise self._error(cause, "refused") from error
            reason = os.strerror(code) if code else error
            cause = f"cannot open the port ({reason}). Check the cable and the address"
            raise self._error(cause, "unreachable") from error

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        if self._port is not None and not self._in_step:
            self.open()
        self._in_step = False
        yield
        self._in_step = True

    @contextmanager
    def _connection(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise self._error("the port is not open", "unreachable")
        try:
            yield self._port
        except OSError as error:
            raise self._error(f"the port failed ({error}). Check the cable", "unreachable") from error

    def _replies(self, request: bytes, timeout_s: float) -> Iterator[bytes]:
        """Send a request, then yield each line that arrives in time."""
        deadline = time.monotonic() + timeout_s + len(request) * 10 / BAUD
        self._write(request)
        while True:
            # Look at the clock first: if this process was held up, the reply may be waiting by now.
            expired = time.monotonic() > deadline
            with self._connection() as port:
                self._unread = self._unread[-LONGEST_REPLY:] + port.read(1)
                while len(self._unread) < 2 * LONGEST_REPLY and (waiting := port.in_waiting):
                    self._unread += port.read(waiting)
            while b"\n" in self._unread:
                line, self._unread = self._unread.split(b"\n", 1)
                yield line
            if expired:
                return

    def _write(self, data: bytes) -> None:
        with self._connection() as port:
            port.write(data)
