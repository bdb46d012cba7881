"""Set several devices for one probe: at once, unless that would be slower."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

_TRIAL_ROUNDS = 8
_MOSTLY_WAITING = 5.0  # wall time over processor time


class Dispatcher:
    """The first rounds go one device after another, and show whether the time is spent waiting.

    Over a serial line or a LAN it is, and threads overlap the waits. Where replies come within
    microseconds, as on loopback, threads would only contend for the interpreter.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(8, "device")
        self._waiting: list[float] = []

    @property
    def concurrent(self) -> bool:
        return len(self._waiting) == _TRIAL_ROUNDS and sorted(self._waiting)[2] > _MOSTLY_WAITING

    def run(self, steps: Sequence[Callable[[], None]]) -> list[BaseException]:
        """Every step has ended when this returns. The result is their errors."""
        if len(steps) > 1 and self.concurrent:
            futures = [self._pool.submit(step) for step in steps]
            return [error for future in futures if (error := future.exception())]
        wall, processor = time.perf_counter(), time.thread_time()
        try:
            for step in steps:
                step()
        except Exception as error:
            return [error]
        if len(self._waiting) < _TRIAL_ROUNDS:
            self._waiting.append((time.perf_counter() - wall) / max(time.thread_time() - processor, 1e-6))
        return []

    def close(self) -> None:
        self._pool.shutdown()
