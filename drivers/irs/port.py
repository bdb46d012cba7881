"""What the drivers of serial boards share: an exclusive port, read by lines against a deadline.

A board is asked for 3 s after its port opens, since some restart then. Showing an unchanged pattern asks the
board whether it still holds it.
"""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from drivers.identities import require_same
from drivers.roles import DeviceError, Integers, LimitError, Problem
from drivers.serial_ports import held_by_another

if TYPE_CHECKING:
    import serial

BAUD = 115_200
BITS_A_BYTE = 10  # on the line, with its start and stop bits
LONGEST_REPLY = 1024
PATIENCE_AT_OPEN = 3  # timeouts: the board may be starting, or still busy with an earlier request
BOOT_S = 3.0  # an Arduino restarts when its port is opened, and is deaf for up to two seconds
ASK_AGAIN_S = 0.5
_AT_THE_PROMPT = (
    "the board only echoes what it is sent, as MicroPython's REPL does, so its firmware is not running. "
    "Copy the firmware to it as main.py, and reset it"
)


class SerialBoard(ABC):
    """A surface on a serial port. After a failed or interrupted exchange, the next one reconnects first."""

    def __init__(
        self, name: str, address: str, lines: int, states: int, timeout_s: float, baud: int = BAUD
    ) -> None:
        self.name, self.address, self.timeout_s, self.baud = name, address, timeout_s, baud
        self._boot_s = BOOT_S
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
        self._port = open_port(
            self.name, self.address, self.baud, min(self.timeout_s / 4, 0.05), self.timeout_s + 1
        )
        began = time.monotonic()
        try:
            self._identity = self._identify()
        except BaseException:
            self.close()
            raise
        if time.monotonic() - began < ASK_AGAIN_S:  # it does not restart, so later silence means a fault
            self._boot_s = 0.0
        self._in_step = True

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def show(self, states: Integers) -> None:
        states = checked_pattern(self.name, states, self.lines, self.states)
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

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        if self._port is not None and not self._in_step:
            before = self.identity()
            self.open()
            try:
                require_same(self, before)
            finally:
                self._identity = before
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

    @property
    def _patience_at_open_s(self) -> float:
        return max(PATIENCE_AT_OPEN * self.timeout_s, self._boot_s)

    def _first_replies(self, request: bytes) -> Iterator[bytes]:
        """Keep asking on the open port, since opening it again would restart the board again."""
        deadline = time.monotonic() + self._patience_at_open_s
        while (left_s := deadline - time.monotonic()) > 0:
            heard = b""
            for line in self._replies(request, min(left_s, ASK_AGAIN_S)):
                heard = heard[-LONGEST_REPLY:] + line
                yield line
            if any(sign in heard + self._unread for sign in (request.strip(), b">>> ")):
                raise self._error(_AT_THE_PROMPT, "no firmware")

    def _replies(self, request: bytes, timeout_s: float) -> Iterator[bytes]:
        """Send a request, then yield each line that arrives in time."""
        deadline = time.monotonic() + timeout_s + len(request) * BITS_A_BYTE / self.baud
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
            write_to(port, data)


def checked_pattern(name: str, pattern: Integers, lines: int, states: int) -> Integers:
    """A copy of the pattern, provided that such a board can show it."""
    pattern = np.array(pattern)
    if pattern.shape != (lines,) or pattern.dtype.kind not in "biu":
        raise LimitError(f"{name}: a pattern is {lines} whole numbers, one for each control line")
    if pattern.min() < 0 or pattern.max() >= states:
        raise LimitError(f"{name}: the board has only the states 0 to {states - 1}")
    return pattern


def open_port(name: str, address: str, baud: int, read_s: float, write_s: float | None) -> serial.Serial:
    """For this program alone, with these timeouts."""
    import serial

    if address.lower().startswith("rfc2217://"):  # it takes no write timeout, and its socket has one
        write_s = None
    try:
        return serial.serial_for_url(address, baud, timeout=read_s, write_timeout=write_s, exclusive=True)
    except Exception as error:  # pyserial lets termios and URL errors through beside its own
        if held := held_by_another(error):
            raise DeviceError(name, address, held, "refused") from error
        reason = os.strerror(code) if (code := getattr(error, "errno", None)) else error
        cause = f"cannot open the port ({reason}). Check the cable and the address"
        raise DeviceError(name, address, cause, "unreachable") from error


def write_to(port: serial.Serial, data: bytes) -> None:
    """A write returns only as the bytes leave, so a long one on a slow line is given twice their time."""
    needed_s = 2 * len(data) * BITS_A_BYTE / port.baudrate
    if port.write_timeout is not None and port.write_timeout < needed_s:
        port.write_timeout = needed_s
    port.write(data)
