"""The error that every reader raises, and the pieces its messages are made of."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the file, the place and the cause."""

    def __init__(self, message: str) -> None:
        # Messages quote the input, which must not reach a terminal as control codes.
        super().__init__("".join(char if char.isprintable() else ascii(char)[1:-1] for char in message))


def fold(name: str) -> str:
    """A name without what people vary freely: letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))


def quoted(value: object) -> str:
    """A piece of input, short enough for a message."""
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def closest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `name` is most likely a misspelling of."""
    folded = {fold(choice): choice for choice in choices}
    matches = difflib.get_close_matches(fold(name)[:100], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(name: str, choices: Iterable[str]) -> str:
    """The next step for an unknown name: the likely one, or else all of them."""
    known = list(choices)
    match = closest(name, known)
    return f"did you mean '{match}'?" if match else f"choose from {', '.join(known)}"
