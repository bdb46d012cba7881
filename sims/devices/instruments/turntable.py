"""A turntable: `POS <degrees>` starts a move, and `*OPC?` waits for its end."""

from __future__ import annotations

import threading
from collections.abc import Callable

from sims.devices.faults import FaultInjector
from sims.devices.instruments.instrument import Instrument
from sims.devices.instruments.scpi import number

DEGREES_PER_S = 3600.0  # far faster than a real one, yet slow enough to catch a client that does not wait


class Turntable(Instrument):
    def __init__(self, injector: FaultInjector, hardware_seed: int, turn: Callable[[float], None]) -> None:
        self.degrees = 0.0
        self._turn = turn
        self._motion: threading.Timer | None = None
        super().__init__(injector, hardware_seed, "irs-testbed", "Turntable")
        self._commands |= {"POSition": self._move, "POSition?": lambda: self.degrees}

    def _reset(self) -> None:
        self._wait()

    def _wait(self) -> None:
        if self._motion is not None:
            self._motion.join()

    def _move(self, text: str) -> None:
        target = number(text, -360.0, 360.0, "DEG")
        self._wait()
        self._motion = threading.Timer(abs(target - self.degrees) / DEGREES_PER_S, self._arrive, [target])
        self._motion.daemon = True
        self._motion.start()

    def _arrive(self, degrees: float) -> None:
        self._turn(degrees)
        self.degrees = degrees
