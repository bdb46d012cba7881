"""Child processes that the terminal's Ctrl-C must not reach, since devices are still to be turned off."""

from __future__ import annotations

import signal
import sys
from typing import Any

# Windows ignores `start_new_session`. There a child needs a group of its own, and a hidden console of its
# own if it is to outlive the closing of ours.
CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW = 0x00000200, 0x08000000


def apart_from_the_terminal() -> dict[str, Any]:
    """Options for `subprocess.Popen`."""
    if sys.platform == "win32":
        return {"creationflags": CREATE_NEW_PROCESS_GROUP | CREATE_NO_WINDOW}
    return {"start_new_session": True}


def ignore_the_keyboard() -> None:
    """For the child to call first, in case it shares the terminal after all."""
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
