"""Starts and stops the process that emulates a bench."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from sims.devices.children import apart_from_the_terminal
from sims.devices.messages import encode

if TYPE_CHECKING:
    from sims.devices.spec import BenchSpec

START_TIMEOUT_S = 60.0


class Emulator:
    """An emulated bench in a process of its own, which ends with this one."""

    def __init__(self, spec: BenchSpec) -> None:
        self.spec = spec
        self._process: subprocess.Popen[bytes] | None = None
        self._addresses: dict[str, str] | None = None
        self._waiting = threading.Lock()

    def start(self) -> None:
        """Spawn the process without waiting for it."""
        if self._process is not None:
            return
        search_path = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sims.devices.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **one_thread, "PYTHONPATH": os.pathsep.join(search_path)},
            **apart_from_the_terminal(),
        )
        assert self._process.stdin is not None
        self._process.stdin.write(encode(self.spec))
        self._process.stdin.flush()

    @property
    def addresses(self) -> dict[str, str]:
        """Each device's address as its driver takes it, and that of `control`. Waits for the process."""
        with self._waiting:
            if self._addresses is None:
                self._addresses = self._await_addresses()
            return self._addresses

    @contextmanager
    def sharing_a_core(self) -> Iterator[None]:
        """Keep the emulator on the calling thread's core, where Linux allows it.

        Driver and device only take turns, and waking another core takes longer than most requests do.
        """
        if sys.platform != "linux":
            yield
            return
        with ExitStack() as undo:
            with suppress(AttributeError, OSError):
                assert self._process is not None
                core = {int(Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()[36])}
                undo.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
                os.sched_setaffinity(0, core)
                for thread in Path(f"/proc/{self._process.pid}/task").iterdir():
                    os.sched_setaffinity(int(thread.name), core)
            yield

    def stop(self) -> None:
        process, self._process, self._addresses = self._process, None, None
        if process is not None:
            with suppress(BrokenPipeError), process:
                process.kill()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _await_addresses(self) -> dict[str, str]:
        if self._process is None or self._process.stdout is None:
            raise RuntimeError("the emulator is not running: call start() first")
        watchdog = threading.Timer(START_TIMEOUT_S, self._process.kill)
        watchdog.start()
        try:
            line = self._process.stdout.readline()
        finally:
            watchdog.cancel()
        if not line:
            self.stop()
            raise RuntimeError("the emulator's process ended before it served any device")
        greeting = json.loads(line)
        if "error" in greeting:
            self.stop()
            raise ValueError(f"this bench cannot be emulated: {greeting['error']}")
        return dict(greeting["addresses"])
