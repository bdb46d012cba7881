"""One run at a time for each device and capture. The system drops a lock when its process dies."""

from __future__ import annotations

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def exclusive(key: str, busy: Exception) -> Iterator[None]:
    """Hold the lock of this key, or raise `busy` at once."""
    folder = Path(tempfile.gettempdir()) / "irs-testbed-locks"
    folder.mkdir(exist_ok=True)
    with suppress(PermissionError):  # the folder serves all users of the bench, and one of them owns it
        folder.chmod(0o777)
    lock = FileLock(folder / hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32], mode=0o666)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise busy from None
    try:
        yield
    finally:
        lock.release()


def device_key(address: str) -> str:
    """The same key for the ways in which one address is commonly written."""
    if address.startswith("/"):
        return str(Path(address).resolve())
    return re.sub(r"^(tcpip|usb|gpib)0::", r"\1::", address.lower()).replace("localhost", "127.0.0.1")
