"""One pattern as text: a list of numbers, a digit an element, or hex."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Integers
from testbed.bench.surface import Surface
from testbed.errors import InputError, quoted
from testbed.files.data.fields import Field, Note
from testbed.files.quantities import parse_number, plain

_PREFIX = re.compile(r"(?<![0-9a-z])[!#]?0x|[!#]0x")
_SEPARATORS = re.compile(r"[\s,;|:_/\[\](){}'\"]+|(?<=\d)-(?=\d)")
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d+|\d[.,]\d+e\d+")
_SPREADSHEET = "a spreadsheet has turned the pattern into a number. Save the column as text, or with 0x"


def parse_pattern(text: str, surface: Surface) -> tuple[NDArray[Any], bool]:
    """Each element's value from a list of numbers, a digit an element or hex; and whether it was hex."""
    text, lines = plain(text).lower().removeprefix("b'"), surface.wirings()
    prefixed = _PREFIX.search(text) is not None
    words = [word for word in _SEPARATORS.split(_PREFIX.sub(" ", text)) if word]
    digits = "".join(words)
    if len(words) in lines and not prefixed:
        numbers = {word: parse_number({"true": "1", "false": "0"}.get(word, word)) for word in set(words)}
        return np.array([numbers[word] for word in words])[lines[len(words)]], False
    if re.fullmatch(r"[0-9a-f]+", digits):
        bare = digits.removeprefix("0b") if len(digits) - 2 in lines else digits
        if len(bare) in lines and not prefixed and (bare.isdigit() or len(surface.states) >= 10):
            return np.array([int(digit, 16) for digit in bare])[lines[len(bare)]], False
        forms = _hex_forms(surface)
        if text.startswith("0x") and len(words) == 1 and len(digits) not in forms:
            digits = digits.zfill(max(forms))  # Python's hex() drops leading zeros
        if len(digits) in forms and (len(words) == 1 or prefixed or max(map(len, words)) > 1):
            return _from_hex(digits, forms[len(digits)], surface), True
    raise InputError(f"{quoted(text)} is not a pattern: {_why_not(text, words, surface)}")


def check_short_hex(field: Field, texts: Sequence[str], surface: Surface, note: Note) -> None:
    """A script that drops leading zeros drops them all. Otherwise a short string was cut."""
    lengths = _hex_forms(surface)
    rows = {text: row for row, text in reversed(list(enumerate(texts)))}
    digits = {row: text[2:] for text, row in rows.items() if re.fullmatch(r"0[xX][0-9a-fA-F]+", text)}
    short = sorted(row for row, each in digits.items() if len(each) not in lengths)
    if not short:
        return
    if len(short) == len(digits) or any(each[0] == "0" and each != "0" for each in digits.values()):
        raise field.error(
            f"it has {len(digits[short[0]])} hex digits, and the surface needs {max(lengths)}", short[0]
        )
    note(f"took the short hex strings ({len(short)} of them) to have lost their leading zeros")


def _hex_forms(surface: Surface) -> dict[int, Integers]:
    """For each count of digits that hex can have, the line of each element. Each board has whole digits."""
    boards = math.prod(surface.bench.irs.tiles)
    wirings = sorted(surface.wirings(is_hex=True).items())
    return {boards * math.ceil(count / boards / 4): lines for count, lines in wirings}


def _from_hex(digits: str, lines: Integers, surface: Surface) -> NDArray[Any]:
    """A board's lines are one number, with line 0 as its highest bit."""
    if len(surface.states) != 2:
        raise InputError(f"hex has one bit an element, and the surface has {len(surface.states)} states")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8))
    boards = bits[: 4 * len(digits)].reshape(math.prod(surface.bench.irs.tiles), -1)
    count = (int(lines.max()) + 1) // len(boards)
    if boards[:, :-count].any():
        raise InputError(f"{quoted(digits)} has more bits than the {count} lines of a board")
    return boards[:, -count:].ravel()[lines]


def _why_not(text: str, words: Sequence[str], surface: Surface) -> str:
    if _ROUNDED.fullmatch(text):
        return _SPREADSHEET
    if "..." in text:
        return "NumPy has shortened it in printing. Save a list of the states"
    found = f"{len(words)} entries" if len(words) != 1 else f"{len(words[0])} characters"
    in_hex = f" or {max(_hex_forms(surface))} hex digits" if len(surface.states) == 2 else ""
    needs = f"it has {found}, and the surface needs {surface.size} states{in_hex}"
    advice = of_whole_lines([len(words) if len(words) != 1 else len(words[0])], surface)
    return needs + (advice or f"; perhaps {_SPREADSHEET}" * text.isdigit())


def of_whole_lines(lengths: Sequence[int], surface: Surface) -> str:
    """Advice for patterns that are only as long as a side of the surface."""
    sides = [what for what, size in zip(("column", "row"), surface.shape, strict=True) if size in lengths]
    return (
        f". If each entry sets a whole {sides[0]}, say so with --control"
        if sides and min(surface.shape) > 1
        else ""
    )
