"""NumPy's NPZ archives."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from testbed.errors import InputError
from testbed.files.data.variables import Budget, Node, Unread

_PICKLED = Unread("it holds Python objects, which are never unpickled; save it with dtype=str or as numbers")


def read_npz(path: Path, budget: Budget) -> dict[str, Node]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{path}: a workbook or a zip archive, not an NPZ file; save a table as CSV")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise InputError(f"{path}: not compressed as NumPy does it; save it with numpy.savez")
        budget.charge(sum(member.file_size for member in members), len(members))
        variables = {}
        for member in members:
            with archive.open(member) as stream:
                variables[member.filename.removesuffix(".npy")] = read_npy(stream, member.file_size)
        return variables


def read_npy(stream: IO[bytes], size: int) -> Node:
    """The shape is checked against the `size` of the stream, since NumPy allocates before it reads."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return _PICKLED
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError(f"an array of shape {shape} cannot fit in its {size} bytes")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
