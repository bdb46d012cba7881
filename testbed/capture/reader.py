"""Read a capture, finished or not, checking all that is read."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from testbed.capture import schema
from testbed.capture.cells import Cells, from_cells
from testbed.capture.schema import CaptureError, Header, Row
from testbed.signals.records import Kind

_BLOCK_BYTES = 2**20
_MOST_TEXT_BYTES = 2**26
_MOST_PATTERN_BYTES = 2**30
_MOST_ROWS = 2**23


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """All of a capture but its rows, which `rows` reads a few at a time. `result` is the run's summary."""

    path: Path
    header: Header
    status: str
    result: dict[str, Any] | None
    events: tuple[tuple[float, str], ...]
    kinds: tuple[Kind, ...]

    def __repr__(self) -> str:
        return (
            f"<Capture {str(self.path)!r}: {self.header.experiment}, {len(self.kinds)} rows, {self.status}>"
        )

    def rows(self) -> Iterator[Row]:
        return (from_cells(cells, self.header.raw_kind) for cells in self.cells())

    def cells(self) -> Iterator[Cells]:
        with _opened(self.path) as file:
            for index, (cells, problem) in enumerate(_checked_cells(file, self.header, len(self.kinds))):
                if problem:
                    raise CaptureError(f"{self.path}: the capture is corrupted: probe {index} {problem}")
                yield cells


def read_capture(path: str | Path) -> Capture:
    """Of an unfinished capture, the rows that a power cut left half written count as not recorded."""
    path = Path(path)
    with _opened(path) as file:
        _check_format(file, path)
        texts = {name: _text(file, name) for name in ("header", "bench", "scene", "calibration")}
        pilots = _dataset(file, "pilots")[()] if "pilots" in file else None
        patterns = _dataset(file, "patterns", _MOST_PATTERN_BYTES)[()] if "patterns" in file else None
        scattering = _dataset(file, "scattering")[()] if "scattering" in file else None
        if schema.header_checksum(texts, pilots, patterns, scattering) != file.attrs["checksum"]:
            raise CaptureError(f"{path}: the capture is corrupted: its header fails its checksum")
        header = schema.header_from(texts, pilots, patterns, scattering)
        status = schema.STATUSES[int(_dataset(file, "status")[0])]
        done = _dataset(file, "probes/done", _MOST_ROWS)[()] == 1
        count = len(done) if done.all() else int(np.argmin(done))
        kinds: list[Kind] = []
        for cells, problem in _checked_cells(file, header, count):
            if problem and status != "partial":
                raise CaptureError(f"{path}: the capture is corrupted: probe {len(kinds)} {problem}")
            if problem:
                break
            kinds.append(Kind(int(cells["kind"])))
        logged = _dataset(file, "events")[()]
        events = [(float(at), text.decode(errors="ignore")) for at, text in logged if 0 < at < 2**33]
        if len(kinds) < count:
            events.append(
                (path.stat().st_mtime, f"probes {len(kinds)} to {count - 1} are damaged, and left out")
            )
        result = None if status == "partial" else _result(file, len(kinds))
        return Capture(path, header, status, result, tuple(events), tuple(kinds))


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise CaptureError(f"{path}: {'a folder, not a capture' if path.is_dir() else 'no such file'}")
    try:
        if not h5py.is_hdf5(path):
            raise CaptureError(f"{path}: not a capture: it is not an HDF5 file")
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except CaptureError:
        raise
    except PermissionError:
        raise CaptureError(f"{path}: no permission to read it") from None
    except (OSError, KeyError, IndexError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        cause = "cut short" if "truncated" in str(error) else f"corrupted ({error})"
        raise CaptureError(f"{path}: the capture is {cause}") from error


def _check_format(file: h5py.File, path: Path) -> None:
    name = file.attrs.get("format")
    if (name.decode(errors="replace") if isinstance(name, bytes) else str(name)) != schema.FORMAT:
        raise CaptureError(
            f"{path}: an HDF5 file, but not a capture. For other scripts' data: irs-testbed import"
        )
    version = int(file.attrs["format_version"])
    if version > schema.FORMAT_VERSION:
        raise CaptureError(
            f"{path}: capture format version {version} is newer than this irs-testbed; upgrade it"
        )


def _dataset(file: h5py.File, name: str, most_bytes: int | None = _MOST_TEXT_BYTES) -> h5py.Dataset:
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it has no {name}")
    dataset = file[name]
    if dataset.file != file or dataset.external or dataset.is_virtual:
        raise ValueError(f"{name} points to another file")
    if most_bytes and dataset.nbytes > most_bytes:
        raise ValueError(f"{name} is over the size limit")
    return dataset


def _text(file: h5py.File, name: str) -> str:
    return bytes(np.ravel(_dataset(file, name)[()])[0]).decode()


def _result(file: h5py.File, rows: int) -> dict[str, Any]:
    text = _text(file, "result")
    if zlib.crc32(text.encode()) != _dataset(file, "result_checksum")[0]:
        raise ValueError("its result fails its checksum")
    result = dict(json.loads(text))
    if rows < result["channel_uses"] + sum(result["other_probes"].values()):
        raise ValueError(f"probe {rows} is missing")
    return result


def _checked_cells(file: h5py.File, header: Header, count: int) -> Iterator[tuple[Cells, str | None]]:
    """Each row, with what is wrong with it."""
    datasets = {}
    for name, (shape, dtype) in schema.columns(header).items():
        dataset = datasets[name] = _dataset(file, f"probes/{name}", None)
        if dataset.shape[1:] != shape or dataset.dtype != dtype or len(dataset) < count:
            raise ValueError(f"probes/{name} has the wrong shape or type")
    checksums = _dataset(file, "probes/checksum")[:count]
    step = 1 + _BLOCK_BYTES * len(datasets["kind"]) // sum(dataset.nbytes for dataset in datasets.values())
    for start in range(0, count, step):
        block = {name: dataset[start : min(start + step, count)] for name, dataset in datasets.items()}
        finite = np.all(
            [np.isfinite(part).reshape(len(part), -1).all(axis=1) for part in block.values()], axis=0
        )
        for index in range(len(finite)):
            cells = {name: part[index] for name, part in block.items()}
            if not finite[index]:
                yield cells, "holds NaN or infinity"
            else:
                yield (
                    cells,
                    None if schema.checksum(cells) == checksums[start + index] else "fails its checksum",
                )
