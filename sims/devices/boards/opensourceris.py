"""OpenSourceRIS (Heinrichs, Sezgin and Kronberger), after its manual and firmware.

It takes the line's real time at 115200 baud, and hears nothing at another rate. It has no queue, ignores bad
commands, and clears its pattern and prints its banner at a restart. Its states follow smooth curves through
the published points, detuned a little for each board. Its serial number has three digits, so it lacks `EMU`.
"""

from __future__ import annotations

import cmath
import math
import random
import re
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sims.devices.boards.board import Board, Restart
from sims.devices.faults import FaultInjector

BAUD = 115_200
BYTE_S = 10 / BAUD
BOOT_S = 0.25
LONGEST_LINE = 4096
BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: %3d\nRow count: 16\nColumn count: 16\n\n#READY!\n"
)
# A start character opens a command. Any character that the command cannot hold voids it, even another
# start character, and the board goes back to waiting for one.
COMMAND = re.compile(rb"(![0-9A-Z=-]*|\?[A-Z]*)(.?)", re.DOTALL)


class OpenSourceRis(Board):
    def __init__(
        self, index: int, injector: FaultInjector, hardware_seed: int, powered: Callable[[], bool]
    ) -> None:
        super().__init__(256, injector)
        self._powered = powered
        self.serial = (random.Random(f"{hardware_seed}/opensourceris").randrange(999) + index) % 999 + 1
        tolerances = random.Random(f"{hardware_seed}/opensourceris/{index}")
        self._detuning_hz = tolerances.gauss(0, 8e6)
        self._extra_loss_db = abs(tolerances.gauss(0, 0.15))

    def coefficients(self, frequency_hz: float) -> NDArray[np.complex128]:
        """Smooth curves through the published points, shifted by this board's tolerances.

        Published: -5.2 dB at 5.56 GHz in state 0, -4.8 dB at 5.15 GHz in state 1, and a phase step that
        peaks at 5.53 GHz and is 92° at 5.875 GHz. The widths and the floor of the loss are assumed.
        """
        ghz = (frequency_hz - self._detuning_hz) / 1e9
        loss_db = (
            1.5 + 3.7 / (1 + ((ghz - 5.56) / 0.25) ** 2) + self._extra_loss_db,
            1.5 + 3.3 / (1 + ((ghz - 5.15) / 0.25) ** 2) + self._extra_loss_db,
        )
        width = 0.357 if ghz > 5.53 else 0.45
        step = math.pi - 2 * math.atan((ghz - 5.53) / width)
        return np.array([10 ** (-loss_db[0] / 20), cmath.rect(10 ** (-loss_db[1] / 20), step)])

    def _run(self, restarted: bool) -> None:
        if restarted:
            self._latch(np.zeros(256, dtype=np.int64))
            time.sleep(BOOT_S)
            self._port.discard()
            self._send(BANNER % self._own_serial())
        while True:
            line = self._receive(LONGEST_LINE)
            arrives = time.monotonic() + len(line) * BYTE_S
            for command, end in COMMAND.findall(line.upper()):
                if end == b"\n" and self._port.runs_at(BAUD):
                    _sleep_until(arrives)
                    if reply := self._answer(command):
                        _sleep_until(arrives + len(reply) * BYTE_S)
                        self._unread = b""  # there is no queue: what came meanwhile is lost
                        self._port.discard()
                        self._send(reply)

    def _answer(self, command: bytes) -> bytes:
        if re.fullmatch(rb"!0X[0-9A-F]{64}", command):
            pattern = np.frombuffer(bytes.fromhex(command[3:].decode()), np.uint8)
            self._latch(np.unpackbits(pattern).astype(np.int64))
            self.patterns += 1
            return b"#OK\n"
        if command == b"?PATTERN":
            return b"#0X%s\n" % np.packbits(self._tile.states).tobytes().hex().upper().encode()
        if command == b"?VEXT":
            return b"#09.14 V\n" if self._powered() else b"#00.00 V\n"
        if command == b"?SERIALNO":
            return b"#SerNo: %3d\n" % self._own_serial()
        if command == b"!RESET":
            raise Restart
        return b""


def _sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))
