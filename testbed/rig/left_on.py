"""A note of each bench whose RF is on, which outlives a killed run so that `irs-testbed off` can find it."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from testbed.bench.schema import Bench
from testbed.files.outputs import write_text


def note_on(bench: Bench) -> None:
    """Emulators that a run started die with it, and need no note."""
    if not bench.starts_emulators:
        # Without a home folder, `off` still works when it is given the bench.
        with suppress(OSError, RuntimeError):
            notes_folder().mkdir(parents=True, exist_ok=True)
            write_text(_note(bench), bench.model_dump_json(exclude_unset=True, exclude_none=True))


def note_off(bench: Bench) -> None:
    with suppress(OSError, RuntimeError):
        _note(bench).unlink()


def is_noted_on(bench: Bench) -> bool:
    with suppress(OSError, RuntimeError):
        return not bench.starts_emulators and _note(bench).exists()
    return False


def benches_left_on() -> tuple[list[Bench], list[Path]]:
    """The benches, and the notes that cannot be read, as after a power cut."""
    benches, unreadable = [], []
    for path in sorted(notes_folder().glob("*.json")):
        try:
            benches.append(Bench.model_validate_json(path.read_bytes()))
        except (OSError, ValueError):
            unreadable.append(path)
    return benches, unreadable


def _note(bench: Bench) -> Path:
    return notes_folder() / f"{hashlib.sha256(repr(bench.addresses).encode()).hexdigest()[:16]}.json"


def notes_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "irs-testbed"
