"""Sysfs attributes, and the kernel's ways of reading what is written to them."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

# Linux's numbers, which go on the wire whatever system the emulator runs on.
ENOENT, ENXIO, EBADF, ENOMEM, EACCES, EBUSY, ENODEV, EINVAL, ERANGE, EOPNOTSUPP = (
    2, 6, 9, 12, 13, 16, 19, 22, 34, 95,
)  # fmt: skip
ETIMEDOUT = 110

_WHOLE = re.compile(r"\+?[0-9]{1,20}")
_FIXED_POINT = re.compile(r"[-+]?([0-9]{1,10}(\.[0-9]*)?|\.[0-9]+)")


class Refusal(Exception):
    """The error number that the kernel or IIOD would answer with."""

    def __init__(self, errno: int) -> None:
        super().__init__(errno)
        self.errno = errno


class Attribute:
    """A value with its text form. Without `parse` it is read-only, and without `show` write-only."""

    def __init__(
        self,
        value: Any,
        parse: Callable[[str], Any] | None = None,
        show: Callable[[Any], str] | None = str,
        written: Callable[[], None] | None = None,
        fallible: bool = False,  # injected faults can strike a write to it
    ) -> None:
        self.value, self.fallible = value, fallible
        self._parse, self._show, self._written = parse, show, written

    def read(self) -> str:
        if self._show is None:
            raise Refusal(EACCES)
        return self._show(self.value)

    def write(self, text: str) -> None:
        if self._parse is None:
            raise Refusal(EACCES)
        self.value = self._parse(text)
        if self._written is not None:
            self._written()


def computed(show: Callable[[], str]) -> Attribute:
    return Attribute(None, show=lambda _: show())


def flag(value: int = 0, written: Callable[[], None] | None = None) -> Attribute:
    return Attribute(value, boolean, written=written)


def boolean(text: str) -> int:
    """As `kstrtobool`, which looks no further than it must."""
    lower = text.lower()
    if lower.startswith(("1", "y", "on")):
        return 1
    if lower.startswith(("0", "n", "of")):
        return 0
    raise Refusal(EINVAL)


def whole(lowest: int, highest: int, errno: int = EINVAL) -> Callable[[str], int]:
    """As `kstrtoull`: digits alone, so no `2.4e9` and no `100.0`."""

    def parse(text: str) -> int:
        if not _WHOLE.fullmatch(text):
            raise Refusal(EINVAL)
        if not lowest <= int(text) <= highest:
            raise Refusal(errno)
        return int(text)

    return parse


def fixed_point(text: str) -> float:
    """As `iio_str_to_fixpoint`, which knows no exponents."""
    if not _FIXED_POINT.fullmatch(text):
        raise Refusal(EINVAL)
    return float(text)


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise Refusal(EINVAL)
        return text

    return parse
