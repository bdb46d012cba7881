"""The emulator's process: a spec comes in on standard input, and addresses go out on standard output."""

from __future__ import annotations

import os
import sys
import threading

from sims.devices.children import ignore_the_keyboard
from sims.devices.messages import decode, encode


def main() -> None:
    ignore_the_keyboard()
    parent = os.getppid()
    line = sys.stdin.buffer.readline()  # before the slow imports, so that the parent never waits to write
    if not line.endswith(b"\n"):
        return

    from sims.devices.bench import EmulatedBench

    try:
        greeting: dict[str, object] = {"addresses": EmulatedBench(decode(line)).serve()}
    except ValueError as error:
        greeting = {"error": str(error)}
    try:
        sys.stdout.buffer.write(encode(greeting))
        sys.stdout.buffer.flush()
        _outlast(parent)
    finally:
        os._exit(0)  # the servers' threads are blocked in reads, and hold nothing worth saving


def _outlast(parent: int) -> None:
    """Wait for the parent to end. Its pipe tells at once, unless a fork of it holds the pipe open."""
    pipe = threading.Thread(target=sys.stdin.buffer.read, daemon=True)
    pipe.start()
    while pipe.is_alive() and os.getppid() == parent:
        pipe.join(0.5)


if __name__ == "__main__":
    main()
