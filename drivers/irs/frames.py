"""Frames of the project's board protocol, which docs/board-protocol.md describes."""

from __future__ import annotations

import base64
import re
import zlib

import numpy as np

from drivers.roles import Integers

REPLY = re.compile(rb"<(([0-9a-f]{8}) ([ -;=-~]*))\*([0-9a-f]{8})\r?\Z")


def encode_request(sequence: int, request: str) -> bytes:
    body = f"{sequence:08x} {request}".encode("ascii")
    return b">%s*%08x\n" % (body, zlib.crc32(body))


def decode_reply(line: bytes) -> tuple[int, str] | None:
    """The sequence number and text of the frame that ends a line, if it is whole."""
    found = REPLY.search(line)
    if found is None or int(found[4], 16) != zlib.crc32(found[1]):
        return None
    return int(found[2], 16), found[3].decode("ascii")


def pack_pattern(states: Integers, state_count: int) -> str:
    """Each state in as few bits as hold them all, line 0 and the top bit first, in base64."""
    shifts = np.arange((state_count - 1).bit_length())[::-1]
    bits = (states.astype(np.int64)[:, None] >> shifts) & 1
    return base64.b64encode(np.packbits(bits.astype(np.uint8)).tobytes()).decode("ascii")
