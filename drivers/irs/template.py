"""The messages of a home-made board, as a bench file spells them. They are filled in, never evaluated."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote_from_bytes

import numpy as np

from drivers.roles import Integers

PACKED, WHOLE = ("hex", "HEX", "bytes", "bits"), ("digits", "list")
BIT_ORDERS = ("msb-first", "lsb-first", "reversed")
REQUEST = re.compile(rb"(GET|POST|PUT) (/[!-~]*)(?: (.*))?", re.DOTALL)

# A name in braces, or a field with more after it, as in {hex:02x}. Other braces are the board's own.
_FIELD = re.compile(rb'\{([A-Za-z]\w*|(?:%s|tile)[.:!\[][^{}"\s,]*)\}' % "|".join(PACKED + WHOLE).encode())
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|[nrt0\\])")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", "0": "\0", "\\": "\\"}


def as_bytes(text: str, key: str) -> bytes:
    r"""A byte for each character. `\n`, `\r`, `\t`, `\0` and `\xAA` work in any kind of quotes."""
    plain = _ESCAPE.sub(lambda found: _ESCAPED.get(found[1]) or chr(int(found[1][1:], 16)), text)
    try:
        return plain.encode("latin-1")
    except UnicodeEncodeError as error:
        raise ValueError(rf"{key}: {plain[error.start]!r} is not one byte; write its bytes as \xAA") from None


@dataclass(frozen=True)
class Template:
    """`codes` has the number that is sent for each state. An HTTP request is a method, a path and a body."""

    message: bytes
    codes: Sequence[int]
    acknowledgement: bytes = b""
    identity_query: bytes = b""
    identity_reply: bytes = b""
    separator: bytes | None = None
    bit_order: str = "msb-first"
    bits_per_state: int | None = None

    def __post_init__(self) -> None:
        fields = [field.decode("latin-1") for field in _FIELD.findall(self.message)]
        forms = ", ".join(f"{{{form}}}" for form in (*PACKED, *WHOLE))
        unknown = [field for field in fields if field not in (*PACKED, *WHOLE, "tile")]
        _require(not unknown, f"message: {{{''.join(unknown[:1])}}} is none of {forms} and {{tile}}")
        _require(len(fields) - fields.count("tile") == 1, f"message: it needs exactly one of {forms}")
        _require(len(set(self.codes)) == len(self.codes), "codes: two states have the same one")
        _require(self.bit_order in BIT_ORDERS, f"bit_order: choose from {', '.join(BIT_ORDERS)}")
        _require(self.identity_query or not self.identity_reply, "identity_reply: it needs an identity_query")
        most, form = max(self.codes), self.form
        _require(form != "digits" or most < 10, f"message: {{digits}} cannot hold {most}; use {{list}}")
        _require(most < 2**self.bits, f"bits_per_state: {self.bits} cannot hold {most}")
        _require(form != "bytes" or not self.separator, "separator: {bytes} has none")
        _require(form != "list" or most < 10 or self.between, "separator: this {list} needs one")
        if form in WHOLE:
            _require(self.bits_per_state is None, f"bits_per_state: {{{form}}} sends whole numbers")
            _require(
                self.bit_order != "lsb-first", f'bit_order: {{{form}}} has no bits, but can be "reversed"'
            )
        if self.is_http and self.identity_query:
            _require(REQUEST.fullmatch(self.identity_query), 'identity_query: write it as "GET /path"')

    @property
    def form(self) -> str:
        return str(next(field for field in _FIELD.findall(self.message) if field != b"tile").decode())

    @property
    def bits(self) -> int:
        return self.bits_per_state or max(self.codes).bit_length()

    @property
    def between(self) -> bytes:
        return b"," * (self.form == "list") if self.separator is None else self.separator

    @property
    def is_http(self) -> bool:
        return REQUEST.fullmatch(self.message) is not None

    @property
    def names_tile(self) -> bool:
        return b"{tile}" in self.message

    def fill(self, states: Integers, tile: bytes = b"1") -> bytes:
        values = {b"tile": tile, self.form.encode(): self._spelt(np.asarray(self.codes)[states])}
        path_ends = request.end(2) if (request := REQUEST.fullmatch(self.message)) else 0

        def value(field: re.Match[bytes]) -> bytes:
            plain = values[field[1]]
            return quote_from_bytes(plain, safe=",").encode() if field.start() < path_ends else plain

        return _FIELD.sub(value, self.message)

    def _spelt(self, codes: Integers) -> bytes:
        if self.bit_order == "reversed":
            codes = codes[::-1]
        if self.form in WHOLE:
            return self.between.join(b"%d" % code for code in codes.tolist())
        little = self.bit_order == "lsb-first"
        bits = (codes[:, None] >> np.arange(self.bits)[:: 1 if little else -1] & 1).ravel()
        if self.form == "bits":
            return self.between.join(b"%d" % bit for bit in bits.tolist())
        if self.bit_order == "reversed":  # the first line is then the lowest bit of one long number
            bits = np.pad(bits, (-len(bits) % 8, 0))
        packed = np.packbits(bits.astype(np.uint8), bitorder="little" if little else "big").tobytes()
        if self.form == "bytes":
            return packed
        return self.between.join((b"%02x" if self.form == "hex" else b"%02X") % byte for byte in packed)


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
