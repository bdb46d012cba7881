"""TCP servers that only this machine can reach."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"


def serve_tcp(handler: Callable[[socket.socket], None]) -> int:
    """Listen on a free port and return it. Each connection gets a daemon thread, and is closed after it."""
    listener = socket.create_server((HOST, 0))

    def converse(connection: socket.socket) -> None:
        with connection, suppress(OSError):  # a client may vanish at any moment
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            handler(connection)

    def accept() -> None:
        while True:
            with suppress(ConnectionError):
                threading.Thread(target=converse, args=(listener.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    port: int = listener.getsockname()[1]
    return port
