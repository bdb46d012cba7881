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
    """`states` has one entry for each control line. It replaced `previous_states` at `latched_at`.

    After a swap of ports, the program that serves this port drives the pins of its `neighbour`.
    """

    restarts_on_open_s = 0.0  # for how long it is then deaf
    serial = 0

    def __init__(self, lines: int, injector: FaultInjector) -> None:
        self.injector = injector
        self.states: NDArray[np.int64] = np.zeros(lines, dtype=np.int64)
        self.previous_states = self.states
        self.latched_at = time.monotonic()
        self.patterns = 0  # latched at a client's request
        self.neighbour: Board | None = None
        self._tile, self._unplugged = self, False
        self._unread, self._openings = b"", 0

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
        tile = self._tile
        tile.previous_states, tile.states, tile.latched_at = tile.states, states, time.monotonic()

    def _own_serial(self) -> int:
        return 0 if self.injector.faults.equal_serials else self._tile.serial

    def _read(self) -> bytes:
        """Wait for what the port brings, which may be nothing."""
        data, faults = self._port.read(), self.injector.faults
        deaf_s = faults.restart_on_open_s or self.restarts_on_open_s
        opened = self._openings != self._port.openings
        while self._openings != self._port.openings:
            self._openings = self._port.openings
            if deaf_s:
                time.sleep(deaf_s)
                self._port.discard()
        if opened and deaf_s:
            raise Restart
        if faults.board_at_repl:  # it echoes, and only a carriage return would end its line
            self._port.write(data.replace(b"\n", b""))
            return b""
        return data

    def _is_dead(self) -> bool:
        lifetime = self.injector.faults.board_dies_after
        return lifetime is not None and self.patterns >= lifetime

    def _hears(self, request: bytes) -> bool:
        """Whether a request is carried out. It may restart the board instead."""
        if self._is_dead():
            return False
        swap_after, other = self.injector.faults.tiles_swap_after, self.neighbour
        if other and swap_after is not None and self.patterns >= swap_after:
            self.neighbour, self._tile, other._tile = None, other, self
            self._unplugged = other._unplugged = True
        if request.strip() and (self._unplugged or self.injector.strikes("board_reset")):
            self._unplugged = False
            raise Restart
        return True

    def _receive(self, limit: int) -> bytes:
        """The next line, or its first `limit` bytes."""
        while True:
            while not (end := self._unread.find(b"\n", 0, limit) + 1) and len(self._unread) < limit:
                self._unread += self._read()
            line, self._unread = self._unread[: end or limit], self._unread[end or limit :]
            if self._hears(line):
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
