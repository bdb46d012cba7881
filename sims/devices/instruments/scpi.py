"""SCPI syntax: messages, headers and parameters."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

MESSAGES = {
    0: "No error",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -231: "Data questionable",
    -310: "System error",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
}
PREFIXES = {"": 1.0, "G": 1e9, "K": 1e3, "M": 1e-3, "U": 1e-6}
HEADER = re.compile(r"(\*[A-Z]+|:?[A-Z]+[0-9]*(?::[A-Z]+[0-9]*)*)(\??)", re.IGNORECASE | re.ASCII)
NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:E[+-]?[0-9]+)?)\s*([A-Z]*)")


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(code, MESSAGES[code])
        self.code = code


@dataclass(frozen=True)
class Command:
    header: str  # in upper case and from the root, ending in "?" if it is a query
    parameters: tuple[str, ...]


def parse(message: str) -> Iterator[Command]:
    """After `;`, a header without a leading colon continues from the branch of the one before."""
    branch = ""
    for unit in _split(message, ";"):
        if not unit:
            continue
        written, *rest = unit.split(maxsplit=1)
        if not HEADER.fullmatch(written):
            raise ScpiError(-102)
        header = written.upper()
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else branch + header
            branch = header[: header.rfind(":") + 1]
        yield Command(header, tuple(_split(rest[0], ",")) if rest else ())


def _split(text: str, separator: str) -> Iterator[str]:
    """Split outside quotes and brackets."""
    start, closer = 0, ""
    for position, character in enumerate(text):
        if closer:
            closer = "" if character == closer else closer
        elif character in "'\"(":
            closer = ")" if character == "(" else character
        elif character == separator:
            yield text[start:position].strip()
            start = position + 1
    if closer:
        raise ScpiError(-102)
    yield text[start:].strip()


@lru_cache(maxsize=8192)
def matches(pattern: str, header: str) -> bool:
    """Whether a header spells a pattern as manuals write it, such as `[SENSe#]:FREQuency:STARt?`.

    Brackets mark an optional node, and `#` an optional suffix, of which only 1 exists here.
    """
    if pattern.endswith("?") != header.endswith("?"):
        return False
    return _matches(re.findall(r"(\[?):?([*\w|]+)(#?)", pattern), header.rstrip("?").split(":"))


def _matches(nodes: list[tuple[str, str, str]], words: list[str]) -> bool:
    if not nodes:
        return not words
    optional, names, suffix = nodes[0]
    if words:
        word = words[0].removesuffix("1") if suffix else words[0]
        if any(_spells(word, name) for name in names.split("|")) and _matches(nodes[1:], words[1:]):
            return True
    return bool(optional) and _matches(nodes[1:], words)


def _short(name: str) -> str:
    return "".join(letter for letter in name if not letter.islower())


def _spells(word: str, name: str) -> bool:
    return word in (name.upper(), _short(name))


def choice(text: str, *names: str) -> str:
    """The short form of the name that `text` spells."""
    for name in names:
        if _spells(text.upper(), name):
            return _short(name)
    raise ScpiError(-224)


def boolean(text: str) -> bool:
    return choice(text, "ON", "1", "OFF", "0") in ("ON", "1")


def string(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


def number(text: str, low: float, high: float, unit: str = "", *, clamp: bool = False) -> float:
    """A number with an optional unit, or MIN or MAX. Out of range it is refused, or else clamped."""
    text = text.upper()
    if _spells(text, "MINimum") or _spells(text, "MAXimum"):
        return low if text.startswith("MI") else high
    if not (found := NUMBER.fullmatch(text)):
        raise ScpiError(-104)
    scales = {prefix + unit: scale for prefix, scale in PREFIXES.items() if unit} | {"": 1.0}
    if unit == "HZ":
        scales["MHZ"] = 1e6  # the one place where M is not milli
    if found[2] not in scales:
        raise ScpiError(-131)
    value = float(found[1]) * scales[found[2]]
    if not (clamp or low <= value <= high):
        raise ScpiError(-222)
    return min(max(value, low), high)
