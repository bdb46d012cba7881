"""What the doctor reports."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from testbed.errors import CheckError


@dataclass(frozen=True)
class Finding:
    """`fault` is a short name for what failed, and `remedy` what to do about it."""

    check: str
    status: Literal["pass", "warn", "fail", "skipped"]
    detail: str
    fault: str | None = None
    remedy: str | None = None


def failed(check: str, error: CheckError) -> Finding:
    return Finding(check, "fail", error.cause, error.fault, error.remedy)


def checked(check: str, require: Callable[[], None], detail: str) -> Finding:
    try:
        require()
    except CheckError as error:
        return failed(check, error)
    return Finding(check, "pass", detail)


def warned(warnings: list[str]) -> Iterator[Finding]:
    """Empty a list of the warnings that a run would give. One that starts with a device's name is of it."""
    while warnings:
        named = re.fullmatch(r"(\w+): (.*)", text := warnings.pop(0), re.DOTALL)
        yield Finding(named[1], "warn", named[2]) if named else Finding("bench", "warn", text)
