"""Close what a program left open, when it exits or is told to."""

from __future__ import annotations

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType

from testbed.control import CONSOLE_WINDOW, STOP_SIGNALS

# Each with the process that it belongs to, since a fork copies them.
_closers: dict[Callable[[], object], int] = {}


def close_at_exit(close: Callable[[], object]) -> None:
    """Signals that would kill the process at once call `close` first. Those it handles are left alone."""
    _closers[close] = os.getpid()
    CONSOLE_WINDOW.before_closing(_close_all)
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, _close_and_die)


def forget(close: Callable[[], object]) -> None:
    _closers.pop(close, None)
    if not _closers and threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if signal.getsignal(number) == _close_and_die:
                signal.signal(number, signal.SIG_DFL)


@atexit.register
def _close_all() -> None:
    for close, process in reversed(list(_closers.items())):
        try:
            if process == os.getpid():
                close()
        except Exception as error:  # one bench's trouble must not leave another on
            print(f"irs-testbed: {error}", file=sys.stderr)


def _close_and_die(number: int, _frame: FrameType | None) -> None:
    try:
        _close_all()
    finally:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
