"""The IIOD text protocol, as libiio 0.x speaks it."""

from __future__ import annotations

import re
import select
import socket
import time
from collections.abc import Callable

from sims.devices.faults import FaultInjector
from sims.devices.iiod.attributes import EBADF, EBUSY, EINVAL, ENOENT, Attribute, Refusal, whole
from sims.devices.iiod.buffers import MAX_BLOCK_BYTES, Buffer
from sims.devices.iiod.context import Context
from sims.devices.loopback import HOST, serve_tcp

MAX_LINE_BYTES = 1024
PAGE_BYTES = 4096  # the most that sysfs takes in one write
MAX_REMEMBERED_LINES = 1 << 14

_count = whole(0, 2**31 - 1)


def serve_iiod(
    context: Callable[[], Context], injector: FaultInjector, greeted: Callable[[], None] = lambda: None
) -> str:
    """Serve a board and return its URI. `greeted` is called whenever a client makes a new context."""
    port = serve_tcp(lambda connection: Session(connection, context(), injector, greeted).run())
    return f"ip:{HOST}:{port}"


class Session:
    """One connection. libiio makes one for a context, and one more for each buffer."""

    def __init__(
        self,
        connection: socket.socket,
        context: Context,
        injector: FaultInjector,
        greeted: Callable[[], None],
    ) -> None:
        self._connection, self._input = connection, connection.makefile("rb")
        self._context, self._injector, self._greeted = context, injector, greeted
        self._buffers: list[Buffer] = []
        # Steering an array repeats the same few WRITE lines, so each is parsed once.
        self._writes: dict[bytes, tuple[Attribute, int]] = {}

    def run(self) -> None:
        try:
            while (line := self._input.readline(MAX_LINE_BYTES)).endswith(b"\n"):
                try:
                    known = self._writes.get(line)
                    reply = self._store(*known) if known else self._execute(line)
                except Refusal as refusal:
                    reply = b"-%d\n" % refusal.errno
                self._connection.sendall(reply)
        except EOFError:
            pass
        finally:
            self._input.close()
            for buffer in self._buffers:
                buffer.close(orderly=False)

    def _execute(self, line: bytes) -> bytes:
        words = [word.decode("latin-1") for word in line.split()]
        if not words:
            return b""
        match [words[0].upper(), *words[1:]]:
            case ["EXIT" | "QUIT"]:
                raise EOFError
            case ["VERSION"]:
                return b"0.25.emulate\n"
            case ["PRINT"]:
                self._greeted()
                return _sized(self._context.xml)
            case ["TIMEOUT", milliseconds]:
                _count(milliseconds)
            case ["READ", device, *path] if path:
                return _sized(self._context.attribute(device, path).read().encode())
            case ["WRITE", device, *path, length] if path:
                return self._write(line, device, path, _count(length))
            case ["SET", device, setting, count] if setting.upper() == "BUFFERS_COUNT":
                self._buffer(device).set_blocks(_count(count))
            case ["OPEN", device, samples, mask]:
                self._open(device, _count(samples), mask, cyclic=False)
            case ["OPEN", device, samples, mask, mode] if mode.upper() == "CYCLIC":
                self._open(device, _count(samples), mask, cyclic=True)
            case ["CLOSE", device]:
                buffer = self._opened(device)
                self._buffers.remove(buffer)
                buffer.close(orderly=True)
            case ["READBUF", device, length]:
                return self._read_buffer(self._opened(device), _count(length))
            case ["WRITEBUF", device, length]:
                return self._write_buffer(self._opened(device), _count(length))
            case ["GETTRIG" | "SETTRIG", device, *_]:
                self._context.device(device)
                raise Refusal(ENOENT)
            case _:
                raise Refusal(EINVAL)
        return b"0\n"

    def _write(self, line: bytes, device: str, path: list[str], length: int) -> bytes:
        try:
            attribute = self._context.attribute(device, path)
            if length > PAGE_BYTES:
                raise Refusal(EINVAL)
        except Refusal:
            self._payload(length)
            raise
        if len(self._writes) < MAX_REMEMBERED_LINES:
            self._writes[line] = attribute, length
        return self._store(attribute, length)

    def _store(self, attribute: Attribute, length: int) -> bytes:
        text = self._payload(length).partition(b"\0")[0].removesuffix(b"\n").decode("latin-1")
        attribute.write(text)
        if attribute.fallible:
            self._risk_faults()
        return b"%d\n" % length

    def _open(self, device: str, samples: int, mask: str, cyclic: bool) -> None:
        buffer = self._buffer(device)
        if not re.fullmatch("[0-9a-fA-F]{8}", mask):
            raise Refusal(EINVAL)
        if buffer in self._buffers:
            raise Refusal(EBUSY)
        buffer.open(samples, int(mask, 16), cyclic)
        self._buffers.append(buffer)

    def _read_buffer(self, buffer: Buffer, length: int) -> bytes:
        buffer.check_transfer(length)
        data = buffer.refill()[:length]
        if self._injector.strikes("short_buffer"):
            data = data[: length // 2 // buffer.sample_bytes * buffer.sample_bytes]
        self._risk_faults()
        mask = sum(1 << index for index in buffer.enabled)
        chunk = b"%d\n%08x\n%b" % (len(data), mask, data) if data else b""
        return chunk if len(data) == length else chunk + b"0\n"

    def _write_buffer(self, buffer: Buffer, length: int) -> bytes:
        buffer.check_transfer(length)
        self._connection.sendall(b"0\n")
        buffer.push(self._payload(length))
        self._risk_faults()
        return b"%d\n" % length

    def _buffer(self, device: str) -> Buffer:
        buffer = self._context.device(device).buffer
        if buffer is None:
            raise Refusal(EINVAL)
        return buffer

    def _opened(self, device: str) -> Buffer:
        buffer = self._context.device(device).buffer
        if buffer is None or buffer not in self._buffers:
            raise Refusal(EBADF)
        return buffer

    def _payload(self, length: int) -> bytes:
        if length > MAX_BLOCK_BYTES or len(data := self._input.read(length)) < length:
            raise EOFError
        return data

    def _risk_faults(self) -> None:
        """Lose or delay the reply to a command that has already taken effect."""
        if self._injector.strikes("iiod_drop"):
            raise EOFError
        if self._injector.strikes("iiod_stall"):
            until = time.monotonic() + self._injector.faults.late_s
            readable, _, _ = select.select([self._connection], [], [], self._injector.faults.late_s)
            if readable and not self._connection.recv(1, socket.MSG_PEEK):
                raise EOFError  # the client gave up, which frees its buffer
            time.sleep(max(until - time.monotonic(), 0))


def _sized(payload: bytes) -> bytes:
    return b"%d\n%b\n" % (len(payload), payload)
