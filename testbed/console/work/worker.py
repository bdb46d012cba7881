"""The console's side of its worker. Nothing here waits, except `close`."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO

from sims.devices.children import apart_from_the_terminal
from testbed.console.work.messages import Ended, Job, Order


class Worker:
    """One job at a time, in a process that is started when it is needed, and again if it dies."""

    def __init__(self) -> None:
        self._commands: SimpleQueue[Job | Order | None] = SimpleQueue()
        self._messages: deque[tuple[float, object]] = deque()
        self._keeper: threading.Thread | None = None
        self._running = self._closed = False

    def warm_up(self) -> None:
        if not self._closed and not self._running:
            self._commands, self._running = SimpleQueue(), True
            self._keeper = threading.Thread(target=self._keep, args=(self._commands,), daemon=True)
            self._keeper.start()

    def start(self, job: Job) -> None:
        self.warm_up()
        self._commands.put(job)

    def order(self, order: Order) -> None:
        self._commands.put(order)

    def messages(self) -> list[tuple[float, object]]:
        """What came since the last call, each with its time."""
        return [self._messages.popleft() for _ in range(len(self._messages))]

    def close(self) -> None:
        """Abort the job, and wait until RF is off and the capture is closed. Any thread may call this."""
        self._closed = True
        self._commands.put(None)
        if self._keeper:
            self._keeper.join()

    def _keep(self, commands: SimpleQueue[Job | Order | None]) -> None:
        try:
            cause = self._serve(commands)
        except OSError as error:
            cause = str(error)
        self._running = False
        if cause:
            text = f"the process that works the devices ended unexpectedly ({cause})"
            self._messages.append((time.time(), Ended(error=text, died=True)))

    def _serve(self, commands: SimpleQueue[Job | Order | None]) -> str | None:
        """For as long as the process lives. Returns why it ended, unless it was told to."""
        search_path = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
        with tempfile.TemporaryFile() as errors:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "testbed.console.work.process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(search_path)},
                **apart_from_the_terminal(),  # it must outlive the terminal, to turn RF off
            )
            assert process.stdout is not None
            threading.Thread(target=_forward, args=(commands, process.stdin), daemon=True).start()
            with process.stdout, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    self._messages.append(pickle.load(process.stdout))
            commands.put(None)
            if (code := process.wait()) <= 0:
                return f"signal {-code}" if code else None
            errors.seek(0)
            return errors.read().decode(errors="replace").strip().rpartition("\n")[2] or f"exit code {code}"


def _forward(commands: SimpleQueue[Job | Order | None], pipe: IO[bytes]) -> None:
    with suppress(OSError), pipe:
        while command := commands.get():
            pickle.dump(command, pipe)
            pipe.flush()
