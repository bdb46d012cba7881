"""How a run is paused and stopped: from another thread, or by a signal."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_STOP_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")  # the last is Windows's Ctrl-Break
STOP_SIGNALS = [getattr(signal, name) for name in _STOP_NAMES if hasattr(signal, name)]

_CONSOLE_GOES = (2, 5, 6)  # Windows's events for a closed window, a log-off and a shutdown
_LAST_WORK_S = 3.5  # of the five seconds that Windows then leaves a process


class RunControl:
    """Made by whoever starts a run, and safe to call from any thread.

    A run that is stopped raises `KeyboardInterrupt` inside itself, once, and never in the middle of an
    exchange with a device or of turning RF off.
    """

    def __init__(self) -> None:
        self._running = threading.Event()
        self._running.set()
        self._aborted = False
        self._raised = False
        self._shields = 0
        self._on_abort: Callable[[], object] | None = None

    @property
    def paused(self) -> bool:
        return not self._running.is_set()

    @property
    def aborted(self) -> bool:
        return self._aborted

    def pause(self) -> None:
        """Hold before the next probe. RF stays on, which keeps the bench's phase."""
        if not self._aborted:
            self._running.clear()

    def proceed(self) -> None:
        self._running.set()

    def abort(self) -> None:
        """Turn RF off at once, even during a long computation, and end the run with its capture kept."""
        self._aborted = True
        self._running.set()
        if self._on_abort:
            threading.Thread(target=self._on_abort, name="rf-off").start()

    def when_aborted(self, action: Callable[[], object] | None) -> None:
        self._on_abort = action

    def checkpoint(self) -> bool:
        """Wait out a pause, and say whether there was one."""
        waited = self.paused
        while not self._running.wait(0.1):
            pass
        self.stop_if_aborted()
        return waited

    def stop_if_aborted(self) -> None:
        if self._aborted:
            self._raised = True
            raise KeyboardInterrupt

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Inside, a signal only asks for the run to stop at its next checkpoint."""
        self._shields += 1
        try:
            yield
        finally:
            self._shields -= 1

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        with CONSOLE_WINDOW.guarding(self), self._handling_signals():
            yield

    @contextmanager
    def _handling_signals(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        # What was set to be ignored, as by nohup, stays ignored.
        caught = [
            number
            for number in STOP_SIGNALS
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN
        ]
        before = {number: signal.signal(number, self._on_signal) for number in caught}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _on_signal(self, _number: int, _frame: FrameType | None) -> None:
        self._aborted = True
        if not self._shields and not self._raised:
            self.stop_if_aborted()


class ConsoleWindow:
    """When its console closes, Windows sends a process no signal that Python could handle in time.

    It calls a handler on a new thread, and ends the process as soon as that returns.
    """

    def __init__(self) -> None:
        self._working: list[RunControl] = []
        self._afterwards: set[Callable[[], object]] = set()
        self._handler: object = None  # never removed, since removing it waits for it to return

    @contextmanager
    def guarding(self, control: RunControl) -> Iterator[None]:
        """If the window closes, abort this work and let the block end."""
        self._listen()
        self._working.append(control)
        try:
            yield
        finally:
            self._working.remove(control)

    def before_closing(self, action: Callable[[], object]) -> None:
        """If the window closes, call this once the guarded work has ended."""
        self._listen()
        self._afterwards.add(action)

    def _listen(self) -> None:
        if sys.platform == "win32" and self._handler is None:
            import ctypes

            with suppress(AttributeError, OSError):
                self._handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(self._on_event)
                ctypes.windll.kernel32.SetConsoleCtrlHandler(self._handler, True)

    def _on_event(self, event: int) -> bool:
        """False passes the event on, which makes Ctrl-C and Ctrl-Break the signals that they are."""
        if event not in _CONSOLE_GOES:
            return False
        for control in set(self._working):
            control.abort()
        deadline = time.monotonic() + _LAST_WORK_S
        while self._working and time.monotonic() < deadline:
            time.sleep(0.01)
        for action in list(self._afterwards):
            action()
        return True


CONSOLE_WINDOW = ConsoleWindow()
