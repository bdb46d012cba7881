"""One run at a time for each device and capture. The system drops a lock when its process dies."""

from __future__ import annotations

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.soapy import device_arguments

_LOOPBACK = "127.0.0.1"
_SCPI_PORT = "5025"

_held_here: set[str] = set()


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
        if key in _held_here:  # as when a notebook's first cell is run again
            busy.add_note("It is this very program. Call close() on the bench that is still open.")
        raise busy from None
    try:
        _held_here.add(key)
        yield
    finally:
        _held_here.discard(key)
        lock.release()


def device_key(address: str) -> str:
    """The same key for the ways in which one device is commonly addressed."""
    address = address.strip()
    if serial := re.fullmatch(r"ASRL(.+?)(?:::INSTR)?", address, re.IGNORECASE):
        address = f"COM{serial[1]}" if serial[1].isdecimal() else serial[1]
    if address.startswith("/"):
        # macOS has two names for each port.
        return str(Path(address).resolve()).replace("/dev/tty.", "/dev/cu.")
    key = address.lower().removeprefix("\\\\.\\").replace("localhost", _LOOPBACK)
    if "driver=" in key.replace(" ", ""):  # SoapySDR's keys come in any order
        with suppress(ValueError):  # and some go without saying
            key = ",".join(map("=".join, device_arguments(key).items()))
        return ",".join(sorted(filter(None, key.replace(" ", "").split(","))))
    if lan := re.fullmatch(r"tcpip\d*::(\[.*\]|[^:]+)(?:::(.*?))??(?:::(instr|socket))?", key):
        return _instrument_key(lan[1], lan[2] or "inst0", lan[3] == "socket")
    if usb := re.fullmatch(r"usb\d*::(0x[0-9a-f]+|\d+)::(0x[0-9a-f]+|\d+)::([^:]+).*", key):
        maker, model = (int(number, 16 if "x" in number else 10) for number in (usb[1], usb[2]))
        return f"usb::{maker}::{model}::{usb[3]}"
    url = re.fullmatch(r"(?:(tcp|socket|http)://)?([\w.-]+)(:\d+)?(?:[/?].*)?", key)
    if url and (url[3] or url[1] == "http"):
        return f"{url[2]}{url[3] or ':80'}"
    return re.sub(r"^gpib0::", "gpib::", key).removesuffix("::instr")


def _instrument_key(host: str, door: str, is_socket: bool) -> str:
    """An instrument on the LAN answers on a raw socket, VXI-11 and HiSLIP at once.

    Another name is another instrument behind a gateway, and another port of this computer another program.
    """
    if is_socket:
        is_one = host != _LOOPBACK or door == _SCPI_PORT
    else:
        is_one = re.fullmatch(r"inst0|hislip0(,4880)?", door) is not None
    return f"lan::{host}" if is_one else f"{host}:{door}"
