"""The errors that users meet, and the pieces their messages are made of. Light to import."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the file, the place and the cause."""

    def __init__(self, message: str) -> None:
        # Messages quote the input, which must not reach a terminal as control codes.
        super().__init__(printable(message).replace("\n", "\\n"))


class CheckError(Exception):
    """The devices answer, but the bench cannot give a true result. If it `may_pass`, a run can be resumed."""

    def __init__(self, fault: str, cause: str, remedy: str, may_pass: bool = False) -> None:
        super().__init__(fault, cause, remedy, may_pass)
        self.fault, self.cause, self.remedy, self.may_pass = fault, cause, remedy, may_pass

    def __str__(self) -> str:
        return f"{self.fault}: {self.cause}. {self.remedy}"


class ExistsError(ValueError):
    """The command line words it with its own option, `--force`."""

    def __init__(self, path: object) -> None:
        super().__init__(path)

    def __str__(self) -> str:
        return self.worded("pass overwrite=True")

    def worded(self, how: str) -> str:
        return f"{self.args[0]} exists already. Choose another name, or {how} to overwrite it"


def printable(text: object) -> str:
    """Text from a user's file or a device, with nothing in it that a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in str(text))


def fold(name: str) -> str:
    """A name without what people vary freely: letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))


def quoted(value: object) -> str:
    """A piece of input, short enough for a message."""
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def as_typed(*words: object) -> str:
    """The words of a command that a message suggests, quoted for this system's shell."""
    if sys.platform == "win32":  # which knows no single quotes, and any path with a backslash would get them
        from subprocess import list2cmdline

        return list2cmdline(map(str, words))
    return shlex.join(map(str, words))


def closest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `name` is most likely a misspelling of."""
    import difflib

    folded = {fold(choice): choice for choice in choices}
    matches = difflib.get_close_matches(fold(name)[:100], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(name: str, choices: Iterable[str]) -> str:
    """The next step for an unknown name: the likely one, or else all of them."""
    known = list(choices)
    match = closest(name, known)
    return f"did you mean '{match}'?" if match else f"choose from {', '.join(known)}"


def require_own_packages() -> None:
    """Python looks beside a script first, where a lab may well have a `calibration.py` of its own."""
    installed = Path(__file__).resolve().parents[1]
    for name in ("estimators", "drivers", "calibration", "sims"):
        module = sys.modules.get(name)
        found = getattr(module, "__file__", None) if module else getattr(find_spec(name), "origin", None)
        if found and (installed / name).is_dir() and Path(found).resolve().parent != installed / name:
            theirs = Path(found).parent if Path(found).stem == "__init__" else Path(found)
            raise ImportError(
                f"{theirs} hides the package '{name}' of irs-testbed, which has the same name. "
                f"Rename it, such as to my_{theirs.name}"
            )
