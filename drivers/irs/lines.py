"""The ways to reach a home-made board: a serial port, a TCP connection or HTTP requests."""

from __future__ import annotations

import re
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from weakref import WeakValueDictionary

from drivers.irs.port import BITS_A_BYTE, open_port, write_to
from drivers.irs.template import REQUEST
from drivers.roles import DeviceError, Problem

if TYPE_CHECKING:
    import serial

LONGEST_REPLY = 65536
CONNECT_S = 3.0
POLL_S = 0.02

_HOST_AND_PORT = re.compile(r"[\w.-]+:[0-9]{1,5}")
_TEXT = re.compile(rb"[ -~\t\r\n]*")


class LineError(Exception):
    """A `DeviceError` that lacks the device's name, since tiles can share a line."""

    def __init__(self, cause: str, problem: Problem = "no reply") -> None:
        super().__init__(cause, problem)
        self.cause, self.problem = cause, problem


class Line(ABC):
    """It connects when it is used. One tile at a time holds its `lock`."""

    def __init__(self, address: str) -> None:
        self.address, self.lock = address, threading.RLock()

    def connect(self) -> None:
        return

    def close(self) -> None:
        return

    def settle(self, quiet_s: float) -> bytes:
        """Take the replies that are still on their way."""
        return b""

    @abstractmethod
    def exchange(self, request: bytes, is_whole: Callable[[bytes], object], timeout_s: float) -> bytes:
        """What the board says after this request, until that `is_whole` or the time is up."""


class Stream(Line):
    byte_s = 0.0

    @abstractmethod
    def _read(self, wait: bool) -> bytes: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    def settle(self, quiet_s: float) -> bytes:
        self.connect()
        return self._listen(lambda _heard: False, quiet_s)

    def exchange(self, request: bytes, is_whole: Callable[[bytes], object], timeout_s: float) -> bytes:
        self.connect()
        with suppress(EOFError):
            self._read(wait=False)  # what came unasked answers nothing
        self.connect()
        self._write(request)
        heard = self._listen(
            lambda heard: is_whole(_without_echo(heard, request)), timeout_s + len(request) * self.byte_s
        )
        return _without_echo(heard, request)

    def _listen(self, is_whole: Callable[[bytes], object], timeout_s: float) -> bytes:
        deadline, heard = time.monotonic() + timeout_s, b""
        with suppress(EOFError):
            while True:
                # Look at the clock first: if this process was held up, the reply may be waiting by now.
                expired = time.monotonic() > deadline
                heard = heard[-LONGEST_REPLY:] + self._read(wait=not expired)
                if expired or is_whole(heard):
                    break
        return heard


class SerialLine(Stream):
    def __init__(self, address: str, baud: int) -> None:
        super().__init__(address)
        self._baud, self.byte_s = baud, BITS_A_BYTE / baud
        self._port: serial.Serial | None = None

    def connect(self) -> None:
        try:
            self._port = self._port or open_port("", self.address, self._baud, POLL_S, CONNECT_S)
        except DeviceError as error:
            raise LineError(error.cause, error.problem) from error

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                port.close()

    def _read(self, wait: bool) -> bytes:
        assert self._port is not None
        try:
            return self._port.read(self._port.in_waiting or int(wait))
        except OSError as error:
            raise LineError(f"the port failed ({error}). Check the cable", "unreachable") from error

    def _write(self, data: bytes) -> None:
        assert self._port is not None
        try:
            write_to(self._port, data)
        except OSError as error:
            raise LineError(f"the port failed ({error}). Check the cable", "unreachable") from error


class TcpLine(Stream):
    """Each request goes in one piece. Some boards hang up after every reply, and are then called again."""

    def __init__(self, address: str, endpoint: tuple[str, int]) -> None:
        super().__init__(address)
        self._endpoint = endpoint
        self._socket: socket.socket | None = None

    def connect(self) -> None:
        if self._socket is None:
            try:
                self._socket = socket.create_connection(self._endpoint, CONNECT_S)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            except (OSError, UnicodeError) as error:
                raise _unreachable(error) from error

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()

    def exchange(self, request: bytes, is_whole: Callable[[bytes], object], timeout_s: float) -> bytes:
        was_open = self._socket is not None
        heard = super().exchange(request, is_whole, timeout_s)
        if was_open and self._socket is None and not heard.strip():  # its hanging up crossed the request
            heard = super().exchange(request, is_whole, timeout_s)
        return heard

    def _read(self, wait: bool) -> bytes:
        if self._socket is not None:
            self._socket.settimeout(POLL_S * wait)
            try:
                if data := self._socket.recv(LONGEST_REPLY):
                    return data
            except (TimeoutError, BlockingIOError):
                return b""
            except OSError:
                pass
        self.close()
        raise EOFError

    def _write(self, data: bytes) -> None:
        assert self._socket is not None
        try:
            self._socket.settimeout(CONNECT_S)
            self._socket.sendall(data)
        except OSError:
            self.close()


class HttpLine(Line):
    """A connection for each request, as small servers expect. It takes no proxy and follows no redirect."""

    def exchange(self, request: bytes, is_whole: Callable[[bytes], object], timeout_s: float) -> bytes:
        from http import client

        url, parts = urlsplit(self.address), REQUEST.fullmatch(request)
        assert parts is not None
        method, path = parts[1].decode(), url.path.rstrip("/") + parts[2].decode()
        body = request[parts.end(2) + 1 :] or None  # raw bytes may begin with what looks like a space
        kind = client.HTTPSConnection if url.scheme == "https" else client.HTTPConnection
        try:
            with closing(kind(url.hostname or "", url.port, timeout=max(timeout_s, CONNECT_S))) as connection:
                connection.connect()
                connection.sock.settimeout(timeout_s)
                try:
                    connection.request(method, path, body, {"Content-Type": _type_of(body)} if body else {})
                    with connection.getresponse() as response:
                        reply = response.read(LONGEST_REPLY)
                except TimeoutError:
                    raise LineError(f"no reply to {method} {path[:40]} in {timeout_s:g} s") from None
                except (client.HTTPException, OSError) as error:
                    raise LineError(f"{method} {path[:40]} got no HTTP reply ({error!r:.80})") from None
        except (OSError, UnicodeError, client.InvalidURL) as error:
            raise _unreachable(error) from error
        if not 200 <= response.status < 300:
            cause = f"{method} {path[:40]} got status {response.status}, {quoted(reply)}"
            raise LineError(cause, "no reply" if response.status >= 500 else "refused")
        return reply


_lines: WeakValueDictionary[tuple[str, int], Line] = WeakValueDictionary()


def transport_of(address: str) -> str:
    """One of "http", "tcp" and "serial". An address on the network needs its host, and for TCP its port."""
    scheme = "tcp" if _HOST_AND_PORT.fullmatch(address) else address.partition("://")[0].lower()
    if scheme not in ("http", "https", "tcp", "socket"):
        return "serial"
    with suppress(ValueError):
        url = urlsplit(address if "://" in address else f"tcp://{address}")
        if url.hostname and not (url.query or url.username) and (url.port or scheme.startswith("http")):
            return "http" if scheme.startswith("http") else "tcp"
    raise ValueError(f"{address[:80]!r} is not of the form tcp://HOST:PORT or http://HOST[:PORT]")


def line_to(address: str, baud: int) -> Line:
    """Tiles behind one controller get the same line, since it takes one client at a time."""
    transport = transport_of(address)
    if transport == "serial":
        line: Line = SerialLine(address, baud)
    elif transport == "http":
        line = HttpLine(address)
    else:
        url = urlsplit(address if "://" in address else f"tcp://{address}")
        line = TcpLine(address, (url.hostname or "", url.port or 0))
    return _lines.setdefault((address, baud), line)


def trimmed(reply: bytes) -> bytes:
    """Text without the space around it. Among raw bytes, those of a space or a line end count too."""
    return (reply.strip() or reply) if _TEXT.fullmatch(reply) else reply


def quoted(reply: bytes) -> str:
    return repr(trimmed(reply)[:80])[1:]


def _without_echo(heard: bytes, request: bytes) -> bytes:
    """Some boards repeat each request. One as short as a single letter could be part of any reply."""
    echo = request.strip()
    return heard.replace(echo, b"\n", 1) if len(echo) > 1 and _starts_with(heard, echo) else heard


def _starts_with(heard: bytes, echo: bytes) -> bool:
    """A reply may begin with the query's own word, as `ID 12` does; an echo of a word ends its line."""
    rest = heard.lstrip()
    return rest.startswith(echo) and rest[len(echo) : len(echo) + 1] in b"\r\n"


def _type_of(body: bytes) -> str:
    if not _TEXT.fullmatch(body):
        return "application/octet-stream"
    if body.lstrip().startswith((b"{", b"[")):
        return "application/json"
    return "application/x-www-form-urlencoded" if re.match(rb"\w+=", body) else "text/plain"


def _unreachable(error: Exception) -> LineError:
    reason = getattr(error, "strerror", None) or error
    return LineError(f"cannot connect ({reason}). Check the address and the board's power", "unreachable")
