"""Files that commands write: never over an existing one unasked, and never half written."""

from __future__ import annotations

import csv
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from testbed.errors import ExistsError, as_typed

CAPTURE_FORMAT = "irs-testbed capture"  # the `format` attribute by which our own HDF5 files are known
_RENAME_WAITS_S = (0.02, 0.1, 0.4)
_EXPORTED = (".mat", ".npz", ".csv", ".sigmf")
_OTHER_FORMATS = (".toml", ".json", ".txt", ".tsv", ".npy", ".xlsx", ".html", ".png", ".pdf", ".svg", ".py")


def check_output(path: Path, overwrite: bool, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse a name that could not, or should not, be written. No option overwrites one of the `inputs`."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"{path}: no permission to write in {path.parent.resolve()}")
    if not path.exists():
        return
    if any(each and Path(each).exists() and path.samefile(each) for each in inputs):
        raise ValueError(f"{path} is one of the files that this reads. Choose another name")
    if not overwrite:
        raise ExistsError(path)
    if not path.is_file():
        raise ValueError(f"{path} is not an ordinary file")


def check_capture_name(path: Path) -> None:
    """Other programs go by a file's ending, so a capture must not have another format's."""
    if (ending := path.suffix.lower()) in _EXPORTED:
        capture = path.with_suffix(".h5")
        then = f"irs-testbed export {as_typed(capture, path)}"
        raise ValueError(f"{path}: a capture is an HDF5 file. Name it {capture}, and then run: {then}")
    if ending in _OTHER_FORMATS:
        raise ValueError(f"{path}: a capture is an HDF5 file. Name it {path.with_suffix('.h5')}")


def check_text_name(path: Path, ending: str) -> None:
    """Text under a measurement's name would mislead, and with `--force` take that measurement's place."""
    if path.suffix.lower() in (".h5", ".hdf5", *_EXPORTED):
        raise ValueError(f"{path}: this is a {ending[1:].upper()} file. Name it {path.with_suffix(ending)}")


@contextmanager
def drafted(path: Path, instead: Callable[[], Path] | None = None) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` only if the block ends well.

    If another program holds `path`, `instead` gives the name to take.
    """
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        try:
            rename_over(draft, path)
        except PermissionError:
            if instead is None:
                raise
            rename_over(draft, instead())
    finally:
        draft.unlink(missing_ok=True)


def rename_over(source: Path, target: Path) -> Path:
    """Windows refuses while any program has either file open, as a virus scanner briefly does."""
    for wait_s in _RENAME_WAITS_S:
        with suppress(PermissionError):
            return source.replace(target)
        time.sleep(wait_s)
    try:
        return source.replace(target)
    except PermissionError as error:
        cause = "it cannot be replaced: another program has it open, or it is read-only"
        raise PermissionError(error.errno, cause, str(target)) from error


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
