"""Open the console, and see that RF is off and the capture closed however it ends."""

from __future__ import annotations

import asyncio
import os
import signal
import sys
import threading
import time
from contextlib import suppress

from testbed.console.app import Console
from testbed.console.state.archive import Recording
from testbed.console.state.desk import Desk
from testbed.errors import printable

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_PATIENCE_S = 3.0  # for a terminal that has gone or stalled, once RF is off


def operate(desk: Desk, recording: Recording | None) -> int:
    """Exit codes: 0 after `q`, 130 after Ctrl-C or a signal, 1 if RF may still be on."""
    app = Console(desk, recording)
    desk.worker.warm_up()
    try:
        asyncio.run(_run(app))
    finally:
        desk.close()
    unsafe = desk.rf.state(desk.bench) == "unknown"
    danger = "RF may still be on. Turn it off by hand, or run: irs-testbed off" if unsafe else None
    with suppress(OSError):
        for text in filter(None, (desk.unfinished, danger)):
            print(f"irs-testbed: {printable(text)}", file=sys.stderr)
    return 1 if unsafe else app.return_code or 0


async def _run(app: Console) -> None:
    loop = asyncio.get_running_loop()

    def leave() -> None:
        with suppress(RuntimeError):  # the screen may have closed first
            loop.call_soon_threadsafe(lambda: app.exit(return_code=130))
        app.desk.worker.close()
        time.sleep(_PATIENCE_S)
        os._exit(130)

    # Not the loop's own handlers, which would wait for a screen that is blocked on its terminal.
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: threading.Thread(target=leave, daemon=True).start())
    try:
        await app.run_async()
    finally:
        app.desk.worker.order("abort")  # before the loop waits for its threads
