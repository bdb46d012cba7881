"""The worker's own side: jobs and orders come in on standard input, and messages go out in batches.

When standard input ends, however the console went, the job is aborted: RF goes off and the capture is kept.
"""

from __future__ import annotations

import os
import pickle
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import IO

from drivers import DeviceError
from sims.devices.children import ignore_the_keyboard
from testbed.console.work.messages import Ended, Hooks, Job, Question, Sample
from testbed.control import RunControl
from testbed.errors import CheckError
from testbed.events import Probed, RfChanged

_BATCH_S = 0.1


class _Outbox:
    """Posting only queues, so a console that is slow to read never holds up a job."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock, self._urgent = pipe, threading.Lock(), threading.Event()
        self._waiting: deque[bytes] = deque()
        threading.Thread(target=self._keep_sending, daemon=True).start()

    def post(self, message: object) -> None:
        if isinstance(message, Probed):
            message = Sample.of(message.row, message.reading, message.drift_deg)
        self._waiting.append(pickle.dumps((time.time(), message)))  # now, before the job can change it
        if isinstance(message, Ended | Question | RfChanged):
            self._urgent.set()

    def send(self) -> None:
        with self._lock, suppress(OSError):
            if batch := [self._waiting.popleft() for _ in range(len(self._waiting))]:
                self._pipe.write(b"".join(batch))
                self._pipe.flush()

    def _keep_sending(self) -> None:
        while True:
            self._urgent.wait(_BATCH_S)
            self._urgent.clear()
            self.send()


class _Inbox:
    """Orders act at once, on this thread, on the newest job."""

    def __init__(self, pipe: IO[bytes], outbox: _Outbox) -> None:
        self.jobs: SimpleQueue[tuple[Job, Hooks] | None] = SimpleQueue()
        self._pipe, self._outbox = pipe, outbox
        self._control, self._answered = RunControl(), threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        try:
            with suppress(EOFError):
                while True:
                    self._take(pickle.load(self._pipe))
        finally:
            self._control.abort()
            self.jobs.put(None)

    def _take(self, command: Job | str) -> None:
        if command == "done":
            self._answered.set()
        elif isinstance(command, str):
            getattr(self._control, command)()
        else:
            self._control = RunControl()
            self.jobs.put((command, Hooks(self._outbox.post, self._control, self._ask)))

    def _ask(self, text: str) -> None:
        self._answered.clear()
        self._outbox.post(Question(text))
        while not self._answered.wait(0.05):
            self._control.stop_if_aborted()


def main() -> None:
    ignore_the_keyboard()
    outbox = _Outbox(os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not enter the pipe
    import_module("testbed.console.work.jobs")  # now, while nobody is waiting
    inbox = _Inbox(sys.stdin.buffer, outbox)
    while work := inbox.jobs.get():
        outbox.post(_carry_out(*work))
    outbox.send()
    os._exit(0)  # a thread may still be blocked in a read


def _carry_out(job: Job, hooks: Hooks) -> Ended:
    try:
        return Ended(job(hooks))
    except KeyboardInterrupt:
        return Ended()
    except (ValueError, OSError, DeviceError, CheckError) as error:
        return Ended(error=str(error))
    except Exception as error:
        return Ended(error=f"unexpected {error!r}")


if __name__ == "__main__":
    main()
