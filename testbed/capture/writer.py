"""Write a capture so that no crash can lose a recorded row.

HDF5 lays out every dataset at full size, under a temporary name. From then on rows are plain writes into
that space: the file's structure never changes, so it opens whenever the process dies.
"""

from __future__ import annotations

import errno
import json
import math
import os
import shutil
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from testbed.capture import schema
from testbed.capture.cells import Cells, to_cells
from testbed.capture.reader import Capture, read_capture
from testbed.capture.schema import CaptureError, Header, Row
from testbed.files.outputs import check_output, drafted, name_beside
from testbed.rig.locks import exclusive

_EVENTS = 256
_SYNC_S = 1.0  # what a power cut can cost
_SPARE_BYTES = 2**21


class CaptureWriter:
    """Use `new_capture` or `continued_capture`. Space for more rows or events is made when it is needed."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header = path, header
        self.displaced_from: Path | None = None  # a name that another program holds, as Windows lets it
        self._layout = schema.columns(header)
        self._rows = self._events = 0
        self._row_room = self._event_room = 0
        self._offsets: dict[str, int] = {}
        self._file: Any = None
        self._lock = threading.RLock()
        self._synced = time.monotonic()
        self._syncing: threading.Thread | None = None

    def append(self, row: Row) -> None:
        with self._lock:
            if self._rows == self._row_room:
                self.lay_out(2 * self._rows, read_capture(self.path))
            self._put_row(to_cells(row, self._layout, self.header.raw_kind))
        if time.monotonic() - self._synced > _SYNC_S and not (self._syncing and self._syncing.is_alive()):
            self._synced = time.monotonic()
            self._syncing = threading.Thread(target=_sync, args=(os.dup(self._file.fileno()),))
            self._syncing.start()

    def withdraw(self, count: int) -> None:
        """Mark the last rows as not recorded."""
        with self._lock:
            for _ in range(count):
                self._rows -= 1
                self._put("probes/done", self._rows, b"\x00")

    def log(self, text: str) -> None:
        with self._lock:
            if self._events == self._event_room:
                self.lay_out(self._row_room, read_capture(self.path))
            self._put_event(time.time(), text)

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Store the result, and only then the status that says it is there."""
        text = json.dumps(summary).encode()
        if len(text) >= schema.RESULT_BYTES:
            text = json.dumps({**summary, "paths": summary["paths"][:100], "other_methods": {}}).encode()
        with self._lock:
            self._put("result", 0, text)
            self._put("result_checksum", 0, zlib.crc32(text).to_bytes(4, "little"))
            _sync(os.dup(self._file.fileno()))
            self._put("status", 0, bytes([schema.STATUSES.index(summary["status"])]))

    def close(self) -> None:
        if self._syncing:
            self._syncing.join()  # it holds the file open, and Windows would not let it be replaced
        if self._file:
            _sync(os.dup(self._file.fileno()))
            self._file.close()
            self._file = None

    def lay_out(self, rows: int, earlier: Capture | None = None) -> None:
        """Make a file with room for `rows`, copy `earlier` into it, and only then give it its name."""
        with drafted(self.path, self._step_aside) as name, closing(CaptureWriter(name, self.header)) as draft:
            draft._allocate(rows, _EVENTS + 2 * len(earlier.events if earlier else ()))
            for cells in earlier.cells() if earlier else ():
                draft._put_row(cells)
            for when, text in earlier.events if earlier else ():
                draft._put_event(when, text)
            self.close()
        for part in ("_rows", "_events", "_row_room", "_event_room", "_offsets"):
            setattr(self, part, getattr(draft, part))
        self._file = self.path.open("r+b", buffering=0)

    def _step_aside(self) -> Path:
        self.displaced_from = self.displaced_from or self.path
        self.path = name_beside(self.displaced_from)
        return self.path

    def _allocate(self, rows: int, events: int) -> None:
        require_space(self.path.parent, self.header, rows)
        texts = schema.header_texts(self.header)
        arrays = self.header.pilots, self.header.patterns, self.header.scattering
        growing = {f"probes/{name}": ((rows, *shape), dtype) for name, (shape, dtype) in self._layout.items()}
        growing |= {"probes/checksum": ((rows,), "<u4"), "probes/done": ((rows,), "u1")}
        others = {
            "events": ((events,), schema.EVENT),
            "result": ((1,), f"S{schema.RESULT_BYTES}"),
            "result_checksum": ((1,), "<u4"),
            "status": ((1,), "u1"),
        }
        with h5py.File(self.path, "w", locking=False) as file:
            file.attrs["format"] = np.bytes_(schema.FORMAT)
            file.attrs["format_version"] = schema.FORMAT_VERSION
            file.attrs["checksum"] = schema.header_checksum(texts, *arrays)
            for name, text in texts.items():
                encoded = text.encode()
                file[name] = np.array(encoded, h5py.string_dtype("utf-8", len(encoded) + 1))
            file.update(schema.header_arrays(*arrays))
            for name, (shape, dtype) in (growing | others).items():
                early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dataset = file.create_dataset(name, shape, dtype, dcpl=early, fill_time="alloc")
                self._offsets[name] = dataset.id.get_offset()
        self._row_room, self._event_room = rows, events
        self._file = self.path.open("r+b", buffering=0)

    def _put_row(self, cells: Cells) -> None:
        for name, cell in cells.items():
            self._put(f"probes/{name}", self._rows, cell.tobytes())
        self._put("probes/checksum", self._rows, schema.checksum(cells).to_bytes(4, "little"))
        self._put("probes/done", self._rows, b"\x01")
        self._rows += 1

    def _put_event(self, when: float, text: str) -> None:
        self._put(
            "events", self._events, np.array((when, text.encode(errors="replace")), schema.EVENT).tobytes()
        )
        self._events += 1

    def _put(self, name: str, index: int, data: bytes) -> None:
        if _write_at(self._file.fileno(), data, self._offsets[name] + index * len(data)) != len(data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.path))


@contextmanager
def new_capture(path: Path, header: Header, rows: int, overwrite: bool = False) -> Iterator[CaptureWriter]:
    with capture_lock(path), closing(CaptureWriter(path, header)) as writer:
        check_output(path, overwrite)
        writer.lay_out(max(rows, 1))
        yield writer


@contextmanager
def continued_capture(capture: Capture, rows: int) -> Iterator[CaptureWriter]:
    """The capture, unfinished again, with room for `rows` more. The caller holds its `capture_lock`."""
    with closing(CaptureWriter(capture.path, capture.header)) as writer:
        writer.lay_out(len(capture.kinds) + rows, capture)
        yield writer


def capture_lock(path: Path) -> AbstractContextManager[None]:
    return exclusive(str(path.resolve()), CaptureError(f"{path}: another irs-testbed is writing it"))


def require_space(folder: Path, header: Header, rows: int) -> None:
    row_bytes = sum(
        math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in schema.columns(header).values()
    )
    needed, free = rows * (row_bytes + 5) + _SPARE_BYTES, shutil.disk_usage(folder).free
    if needed > free:
        raise CaptureError(
            f"{folder}: not enough disk space: the capture needs {needed / 1e6:.0f} MB, "
            f"and {free / 1e6:.0f} MB are free"
        )


def _seek_and_write(descriptor: int, data: bytes, offset: int) -> int:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)


_write_at = getattr(os, "pwrite", _seek_and_write)  # half the system calls, but Windows lacks it


def _sync(descriptor: int) -> None:
    with suppress(OSError):  # some network file systems cannot
        os.fsync(descriptor)
    os.close(descriptor)
