"""Files that commands write: never over an existing one unasked, and never half written."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse a name that could not, or should not, be written."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"{path}: no permission to write in {path.parent}")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already. Choose another name, or add --force to overwrite it")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file")


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` only if the block ends well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with drafted(path) as draft:
        draft.write_text(text, encoding="utf-8")


def new_name(name: str, suffix: str) -> Path:
    """A name in the working folder that is not taken, from a bench's name and the time."""
    plain = "".join(char if char.isalnum() else "-" for char in name)[:60].strip("-") or "bench"
    stem = f"{plain}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (Path(f"{stem}{f'-{index}' if index else ''}{suffix}") for index in count())
    return next(name for name in names if not name.exists())
