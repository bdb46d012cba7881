"""The two boards that the manual gives templates for, each after its own program."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sims.devices.boards.board import Board
from sims.devices.boards.ports import Port, SocketPort
from sims.devices.faults import FaultInjector

TWO_PHASES = np.array([1, -1], np.complex128)


class Arduino(Board):
    """The manual's sketch, on a board whose boot loader is deaf for a while each time the port is opened."""

    restarts_on_open_s = 1.6

    def __init__(self, injector: FaultInjector) -> None:
        super().__init__(64, injector)

    def coefficients(self, frequency_hz: float) -> NDArray[np.complex128]:
        return TWO_PHASES

    def _run(self, restarted: bool) -> None:
        self._latch(np.zeros(64, np.int64))
        while True:
            line = self._receive(256).removesuffix(b"\n")
            if not self._port.runs_at(9600):
                continue
            if line == b"ID?":
                self._send(b"surface A\r\n")
            elif line.startswith(b"SET ") and len(line) == 4 + 64:
                self._latch(np.array([digit == ord("1") for digit in line[4:]], np.int64))
                self.patterns += 1
                self._send(b"OK\r\n")
            else:
                self._send(b"ERR\r\n")


class OpenRis(Board):
    """OpenRIS (Rains et al.), after its socket-server-tiles.py: three tiles of 512 lines, and one client.

    A request that does not come as one piece of exactly 1,025 bytes gets no reply.
    """

    REQUEST_BYTES, LINES = 1025, 512

    def __init__(self, injector: FaultInjector) -> None:
        super().__init__(3 * self.LINES, injector)

    def coefficients(self, frequency_hz: float) -> NDArray[np.complex128]:
        return TWO_PHASES

    def serve(self, port: Port | None = None) -> str:
        return super().serve(port or SocketPort("tcp", one_client=True))

    def _run(self, restarted: bool) -> None:
        while True:
            request = self._read()
            if len(request) != self.REQUEST_BYTES or not self._hears(request):
                continue
            tile, digits = request[:2].strip().lstrip(b"0"), request[2:].replace(b";", b" ").split()
            if len(digits) < self.LINES:
                self._send(b"b")
            elif tile in (b"1", b"2", b"3") and all(digit.isdigit() for digit in digits):
                tiles = self.states.reshape(3, -1).copy()
                tiles[int(tile) - 1] = [int(digit) > 0 for digit in digits]
                self._latch(tiles.ravel())
                self.patterns += 1
                self._send(b"a")
