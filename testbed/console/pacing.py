"""When to draw the next frame."""

from __future__ import annotations

import os
import select
import time

FRAME_S = 0.1

_BUSY_SHARE = 0.1  # of a core, for drawing while a job runs: the job may need every core
_LONGEST_GAP_S = 1.0
_TERMINAL = 2  # Textual draws on standard error


class Pacer:
    """Frames are dropped rather than queued, so a slow link shows the present and keys act at once."""

    def __init__(self) -> None:
        self._drawn_at = self._cpu_at = 0.0

    def drew(self) -> None:
        self._drawn_at, self._cpu_at = time.monotonic(), time.process_time()

    def is_due(self, job_running: bool) -> bool:
        spent, passed = time.process_time() - self._cpu_at, time.monotonic() - self._drawn_at
        affordable = not job_running or spent < _BUSY_SHARE * passed or passed > _LONGEST_GAP_S
        return affordable and _terminal_keeps_up()


def _terminal_keeps_up() -> bool:
    return os.name != "posix" or bool(select.select([], [_TERMINAL], [], 0)[1])
