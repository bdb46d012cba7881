"""The built-in studies, which are ordinary study files."""

from __future__ import annotations

from pathlib import Path

from testbed.errors import InputError, suggest

BUILT_IN = {file.stem: file for file in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}


def find_study(name_or_path: str) -> Path:
    """A file of that name comes before a built-in study; a folder of results does not."""
    path = Path(name_or_path)
    if not path.is_file() and name_or_path.lower() in BUILT_IN:
        return BUILT_IN[name_or_path.lower()]
    if not path.exists() and not path.suffix:
        raise InputError(f"{name_or_path}: no such file or built-in study; {suggest(name_or_path, BUILT_IN)}")
    return path
