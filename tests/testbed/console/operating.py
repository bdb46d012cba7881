"""Two ways to work the console: by Textual's pilot, and as a process on a terminal of its own."""

import asyncio
import fcntl
import os
import pty
import select
import struct
import subprocess
import termios
import threading
import time
from contextlib import closing, contextmanager, suppress

from testbed.console.app import Console

PATIENCE_S = 120


class Operator:
    def __init__(self, pilot):
        self.app, self.desk, self.press = pilot.app, pilot.app.desk, pilot.press

    @property
    def screen(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    async def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, self.screen
            await asyncio.sleep(0.3)

    async def settled(self, read):
        before, now = None, read()
        while now != before:
            await asyncio.sleep(0.5)
            before, now = now, read()
        return now

    async def sees(self, *texts):
        await self.until(lambda: all(text in screen for screen in [self.screen] for text in texts))


def operate(desk, script, size=(160, 50)):
    async def session():
        async with Console(desk).run_test(size=size, notifications=True) as pilot:
            await script(Operator(pilot))

    with closing(desk):
        asyncio.run(session())


class Terminal:
    """It reads at most `rate` bytes a second; at zero it has stalled."""

    def __init__(self, descriptor):
        self.output, self.rate, self._descriptor = bytearray(), 10**9, descriptor
        self._open = True
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def type(self, keys):
        os.write(self._descriptor, keys.encode())

    def wait_for(self, text):
        wait_until(lambda: text.encode() in self.output)

    def close(self):
        if self._open:
            self._open = False
            self._reader.join()
            os.close(self._descriptor)

    def _read(self):
        with suppress(OSError):
            while self._open:
                if not self.rate:
                    time.sleep(0.05)
                elif select.select([self._descriptor], [], [], 0.05)[0]:
                    rate = self.rate or 1
                    self.output += (chunk := os.read(self._descriptor, min(rate // 10 + 1, 65536)))
                    time.sleep(len(chunk) / rate)


@contextmanager
def on_terminal(command, size=(80, 24)):
    master, slave = pty.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", size[1], size[0], 0, 0))
    environment = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES")}
    process = subprocess.Popen(
        command,
        stdin=slave,
        stdout=slave,
        stderr=slave,
        env=environment | {"TERM": "xterm-256color", "PYTHONUTF8": "1"},
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )
    os.close(slave)
    with process, closing(Terminal(master)) as terminal:
        try:
            terminal.wait_for("Start")
            yield process, terminal
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
