"""Numbers as people type them, with or without a unit."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal

from testbed.errors import InputError, quoted

# Each family's units, with their size in a common one. Letter case is free, so "mhz" is megahertz.
_FAMILIES: tuple[dict[str, str], ...] = (
    {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9", "THz": "1e12"},
    {"m": "1", "cm": "1e-2", "mm": "1e-3", "um": "1e-6", "km": "1e3"},
    {"s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "ps": "1e-12", "min": "60", "h": "3600"},
    {"V": "1", "mV": "1e-3"},
    {"A": "1", "mA": "1e-3", "uA": "1e-6"},
    {"deg": "1", "degrees": "1", "°": "1", "rad": repr(math.degrees(1))},
    {"dB": "1"},
    {"dBm": "1"},
)
_MILLIWATTS = {"W": 1e3, "mW": 1.0, "uW": 1e-3}

# Minus signs of word processors; the micro sign; the ordinal that stands in for degrees; invisible marks.
_TYPOGRAPHY = str.maketrans("−–‑‐µμº", "----uu°", "\u200b\u200e\u200f")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,4})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ _'’.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_UNIT = re.compile(r"(.*[\d.]) *([a-z°]*)", re.IGNORECASE)
_LONGEST = 400  # characters


def plain(text: str) -> str:
    """Text with keyboard characters in place of typographic ones, and no space around it."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).strip()


def doubtful_mark(text: str) -> str | None:
    """The mark in a number such as `1,234`, which may set off decimals or thousands."""
    match = _EITHER_WAY.fullmatch(text)
    return match[1] if match else None


def decimal_mark(text: str) -> str | None:
    """The mark in a number such as `0,5`, which can only set off decimals."""
    if doubtful_mark(text) or not _PLAIN.fullmatch(text[:_LONGEST]):
        return None
    return next((mark for mark in ".," if mark in text), None)


def parse_number(text: str) -> float:
    """A finite number from `plain` text. One point or comma is the decimal mark."""
    return _finite(float(_digits(text)), text)


def parse_quantity(value: object, unit: str) -> float:
    """`value` in `unit`: a number, which is taken to be in that unit, or text such as `5,53 GHz`.

    `unit` is one such as Hz, dB, dBm, m, ms, V, A or deg, or empty for a pure number.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{quoted(value)} is not a number")
    if not isinstance(value, str):
        return _finite(float(Decimal(value)), value)
    text = plain(value)
    match = _UNIT.fullmatch(text) if len(text) <= _LONGEST else None
    number, written = (match[1], match[2]) if match else (text, "")
    if doubtful_mark(number) == ",":
        raise InputError(
            f"{quoted(text)} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    return _finite(_convert(Decimal(_digits(number)), written or unit, unit), text)


def _convert(number: Decimal, written: str, unit: str) -> float:
    """Scaling is in decimal, so that `5.53 GHz` is the very same float as `5.53e9`."""
    sizes = next((family for family in _FAMILIES if unit in family), {unit: "1"})
    powers = _MILLIWATTS if unit == "dBm" else {}
    name = next((name for name in (*sizes, *powers) if name.lower() == written.lower()), None)
    if name is None:
        advice = f"use {', '.join((*sizes, *powers))}" if unit else "write the number alone"
        raise InputError(f"the unit {quoted(written)} does not fit here; {advice}")
    if name in sizes:
        return float(number * Decimal(sizes[name]) / Decimal(sizes[unit]))
    if (milliwatts := float(number) * powers[name]) <= 0:
        raise InputError(f"a power in {name} must be above zero")
    return 10 * math.log10(milliwatts)


def _digits(text: str) -> str:
    """The number as Python writes it."""
    if len(text) <= _LONGEST:
        if _PLAIN.fullmatch(text):
            return text.replace(",", ".")
        if grouped := _GROUPED.fullmatch(text):
            return text.replace(grouped[1], "").replace(",", ".")
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        raise InputError(f"{quoted(text)} is not a finite number")
    raise InputError(f"{quoted(text)} is not a number" if text else "a number is missing")


def _finite(number: float, written: object) -> float:
    if not math.isfinite(number):
        raise InputError(f"{quoted(written)} is not a finite number")
    return number
