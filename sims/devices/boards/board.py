"""What every emulated board has: latched pins, and a serial line that can fail."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sims.devices.boards.ports import Port, open_port
from sims.devices.faults import FaultInjector


class Restart(Exception):
    """Unwinds the board's program, as its reset pin would."""


class Board(ABC):
    """`states` has one entry for each control line. It replaced `previous_states` at `latched_at`."""

    def __init__(self, lines: int, injector: FaultInjector) -> None:
        self.injector = injector
        self.states: NDArray[np.int64] = np.zeros(lines, dtype=np.int64)
        self.previous_states = self.states
        self.latched_at = time.monotonic()
        self.patterns = 0  # latched at a client's request
        self._unread = b""

    @abstractmethod
    def coefficients(self, frequency_hz: float) -> NDArray[np.complex128]:
        """The reflection coefficient of each state."""

    @abstractmethod
    def _run(self, restarted: bool) -> None:
        """Boot, then answer requests until `Restart`."""

    def serve(self, port: Port | None = None) -> str:
        """Start the board, and return the address to give pyserial."""
        self._port = port or open_port()
        threading.Thread(target=self._run_forever, daemon=True).start()
        return self._port.address

    def _run_forever(self) -> None:
        restarted = False
        while True:
            with suppress(Restart):
                self._run(restarted)
            restarted, self._unread = True, b""

    def _latch(self, states: NDArray[np.int64]) -> None:
        self.previous_states, self.states, self.latched_at = self.states, states, time.monotonic()

    def _receive(self, limit: int) -> bytes:
        """The next line, or its first `limit` bytes."""
        while True:
            while not (end := self._unread.find(b"\n", 0, limit) + 1) and len(self._unread) < limit:
                self._unread += self._port.read()
            line, self._unread = self._unread[: end or limit], self._unread[end or limit :]
            lifetime = self.injector.faults.board_dies_after
            if lifetime is not None and self.patterns >= lifetime:
                continue
            if line.strip() and self.injector.strikes("board_reset"):
                raise Restart
            return line

    def _send(self, reply: bytes) -> None:
        injector = self.injector
        if injector.strikes("serial_lost"):
            return
        if injector.strikes("serial_late"):
            time.sleep(injector.faults.late_s)
        if injector.strikes("serial_corrupt"):
            damaged = bytearray(reply)
            damaged[injector.random.randrange(len(reply))] ^= 1 << injector.random.randrange(8)
            reply = bytes(damaged)
        if injector.strikes("serial_partial"):
            reply = reply[: injector.random.randrange(1, len(reply))]
        self._port.write(reply)
