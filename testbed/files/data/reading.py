"""Open a file by what it is, whatever its name."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from pathlib import Path

import h5py

from testbed.errors import InputError
from testbed.files.data.delimited import read_delimited
from testbed.files.data.fields import Sheet, field_of
from testbed.files.data.large import Numbers
from testbed.files.data.mat import read_mat
from testbed.files.data.mat73 import read_hdf5
from testbed.files.data.npz import read_npy, read_npz
from testbed.files.data.variables import Budget, Node, Unread, flattened

BINARY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")


def read_file(path: Path, wanted: Collection[str]) -> tuple[Sheet, dict[str, Numbers]]:
    """A file's fields, and its arrays as they are stored. `wanted` are the names that options give."""
    if not path.is_file():
        raise InputError(f"{path}: {'not an ordinary file' if path.exists() else 'no such file or folder'}")
    if not is_binary(path):
        return read_delimited(path, wanted), {}
    budget = Budget(str(path))
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = dict(flattened("", _tree(path, budget), budget))
        arrays = {name: each for name, each in variables.items() if not isinstance(each, Unread)}
        fields = [field_of(str(path), name, array) for name, array in arrays.items()]
    except InputError:
        raise
    except Exception as error:  # each library has many ways to fail on a damaged file
        raise InputError(f"{path}: the file is damaged or cut short ({str(error)[:200]})") from None
    unread = {name: each.reason for name, each in variables.items() if isinstance(each, Unread)}
    return Sheet(str(path), fields, unread), arrays


def is_binary(path: Path) -> bool:
    start = _start(path)
    if start.startswith((b"PK\x03\x04", b"MATLAB ", b"\x93NUMPY", b"\x89HDF")):
        return True
    if path.suffix.lower() in BINARY_SUFFIXES[:2] or start.startswith(b"\x80"):
        raise InputError(f"{path}: not a NumPy file, and a pickle is never read; save it with numpy.savez")
    return False


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(8)


def _tree(path: Path, budget: Budget) -> Node:
    size, start = path.stat().st_size, _start(path)
    if not start.startswith((b"PK", b"\x93NUMPY")) and h5py.is_hdf5(path):
        return read_hdf5(path, budget)
    Budget(str(path)).charge(size)
    if start.startswith(b"PK"):
        return read_npz(path, budget)
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as stream:
            return {path.stem: read_npy(stream, size)}
    return read_mat(path, budget)
