"""Files that commands write: never over an existing one unasked, and never half written."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

CAPTURE_FORMAT = "irs-testbed capture"  # the `format` attribute by which our own HDF5 files are known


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


def write_csv(file: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """A column for each key. No cell is one that a spreadsheet would run."""
    with file.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    # A spreadsheet would run a label or a file name that starts like a formula.
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
    )


def name_beside(path: Path) -> Path:
    """A name that is not taken, for what may come to replace `path`."""
    names = (path.with_stem(f"{path.stem}-new{f'-{index}' if index else ''}") for index in count())
    return next(name for name in names if not name.exists())
