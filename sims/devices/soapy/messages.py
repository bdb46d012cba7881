"""SoapyRemote's calls and replies: values that each begin with a byte for their type, in one frame."""

from __future__ import annotations

import io
import math
import socket
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

CHAR, BOOL, INT32, INT64, FLOAT64, _, STRING, RANGE, _, STRINGS, _, KWARGS, KWARGS_LIST = range(13)
EXCEPTION, VOID, CALL, SIZES = range(13, 17)

_VERSION = 0x000400
_HEADER, _TRAILER = struct.Struct("!4sII"), b"CPRS"
_MOST_BYTES = 2**16
_MANTISSA_BITS = 53


class Long(NamedTuple):
    value: int


class Range(NamedTuple):
    low: float
    high: float
    step: float


class Found(NamedTuple):
    """The devices that match a search."""

    devices: Sequence[dict[str, str]]


def receive_call(connection: socket.socket) -> list[Any]:
    """The call's number and its arguments. Raises `EOFError` at the end, and for anything that is no call."""
    try:
        word, _, length = _HEADER.unpack(_exactly(connection, _HEADER.size))
        if word != b"SRPC" or not _HEADER.size + len(_TRAILER) < length <= _MOST_BYTES:
            raise EOFError
        rest = _exactly(connection, length - _HEADER.size)
        if rest[0] != CALL or not rest.endswith(_TRAILER):
            raise EOFError
        body, values = io.BytesIO(rest[1 : -len(_TRAILER)]), []
        while body.tell() < len(rest) - 1 - len(_TRAILER):
            values.append(_unpacked(body))
    except (struct.error, ValueError, TypeError, IndexError, OverflowError, RecursionError):
        raise EOFError from None
    if not values:
        raise EOFError
    return values


def send_reply(connection: socket.socket, *values: object) -> None:
    body = b"".join(map(_packed, values))
    connection.sendall(
        _HEADER.pack(b"SRPC", _VERSION, _HEADER.size + len(body) + len(_TRAILER)) + body + _TRAILER
    )


def _exactly(connection: socket.socket, count: int) -> bytes:
    data = b""
    while len(data) < count:
        if not (more := connection.recv(count - len(data))):
            raise EOFError
        data += more
    return data


def _unpacked(body: io.BytesIO) -> Any:
    kind = body.read(1)[0]
    if layout := {CHAR: "!b", BOOL: "!?", INT32: "!i", INT64: "!q"}.get(kind):
        return struct.unpack(layout, body.read(struct.calcsize(layout)))[0]
    first = _unpacked(body)
    if kind == FLOAT64:
        return math.ldexp(_unpacked(body), first - _MANTISSA_BITS)
    if kind == STRING:
        return body.read(first).decode(errors="replace")
    if kind == KWARGS:
        return {_unpacked(body): _unpacked(body) for _ in range(first)}
    if kind == SIZES:
        return [_unpacked(body) for _ in range(first)]
    raise ValueError(f"no call takes type {kind}")


def _packed(value: object) -> bytes:
    def tagged(kind: int, *parts: object) -> bytes:
        return bytes([kind]) + b"".join(map(_packed, parts))

    match value:
        case None:
            return tagged(VOID)
        case bool():
            return bytes([BOOL, value])
        case int():
            return struct.pack("!Bi", INT32, value)
        case Long():
            return struct.pack("!Bq", INT64, value.value)
        case float():
            fraction, exponent = math.frexp(value)
            return tagged(FLOAT64, exponent, Long(int(math.ldexp(fraction, _MANTISSA_BITS))))
        case str():
            return tagged(STRING, len(value.encode())) + value.encode()
        case Range():
            return tagged(RANGE, *map(float, value))
        case Found():
            return tagged(KWARGS_LIST, len(value.devices), *value.devices)
        case list():
            return tagged(STRINGS, len(value), *value)
        case dict():
            return tagged(KWARGS, len(value), *(text for pair in value.items() for text in pair))
    return tagged(EXCEPTION, str(value))
