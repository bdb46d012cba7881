import io
import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from testbed.errors import InputError
from testbed.files.data.reading import read_file
from tests.testbed.exchange import lab
from tests.testbed.exchange.lab import Cell, Structs

M = lab.measure()
Y = M.responses
HERTZ = np.linspace(5.51e9, 5.55e9, 5)
SWEEPS = Y[:, None] * np.exp(1j * np.arange(-2, 3))
FROM_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"

ARRAYS = {
    "plain": {"patterns": M.bits, "responses": Y},
    "transposed, from one": {"states": M.bits.T + 1, "S21": Y[None]},
    "pictures": {"config": M.pictures == 1, "re": Y.real, "im": Y.imag},
    "pages": {"P": M.pictures.transpose(1, 2, 0), "mag_dB": M.db, "phase_deg": M.degrees, "power": -10},
    "characters": {"hex": np.array([f"!0x{h}" for h in M.hexes]), "out": Y},
    "coefficients": {"Phi": lab.STATES[M.bits], "y": Y},
    "swept": {"patterns": M.bits, "freq": HERTZ, "fc": 5.53e9, "s21": SWEEPS, "s11": 2 * SWEEPS},
    "swept in GHz": {"patterns": M.bits, "f": HERTZ / 1e9, "H": SWEEPS.T},
    "two ports": {"patterns": M.bits, "f": HERTZ, "S": SWEEPS[..., None, None] * [[2, 3], [1, 4]]},
}
NESTED = {
    "struct": {"meas": {"setup": {"note": "room 3"}, "patterns": M.bits, "s21": Y}},
    "cells": {"patterns": Cell(M.hexes), "y": Y},
    "cells of matrices": {"patterns": Cell(M.pictures), "y": Cell(Y)},
    "cell of structs": {"hex": Cell(M.hexes), "out": Cell({"s21": y, "when": 3} for y in Y)},
    "cells inside structs": {
        "patterns": {"rand": Cell(M.pictures)},
        "freqPoints": HERTZ,
        "results": {
            "rand": Cell(
                {"vna": {"freq": HERTZ, "logmagDataPoints": 20 * np.log10(abs(y)), "phase_rad": np.angle(y)}}
                for y in SWEEPS
            )
        },
    },
    "struct array": {"log": Structs({"hex": h, "S21": y} for h, y in zip(M.hexes, Y, strict=True))},
}


def save_mat5(path, **variables):
    def converted(value):
        if isinstance(value, Structs):
            return np.array([tuple(each.values()) for each in value], [(key, object) for key in value[0]])
        if isinstance(value, dict):
            return {key: converted(each) for key, each in value.items()}
        return np.fromiter(value, object) if isinstance(value, Cell) else value

    scipy.io.savemat(path, {name: converted(value) for name, value in variables.items()}, do_compression=True)


SAVERS = {"npz": np.savez, "v7.mat": save_mat5, "v73.mat": lab.save_mat73}


@pytest.mark.parametrize(
    ("suffix", "form"),
    [(suffix, form) for suffix in SAVERS for form in (ARRAYS if suffix == "npz" else ARRAYS | NESTED)],
)
def test_each_form_gives_the_same_rows(reader, tmp_path, suffix, form):
    SAVERS[suffix](tmp_path / f"lab.{suffix}", **(ARRAYS | NESTED)[form])
    reader(tmp_path / f"lab.{suffix}")
    reader.check(M)


def test_a_name_is_used_exactly_or_refused(reader, tmp_path):
    path, broken = tmp_path / "lab.mat", Cell([*Y[:-1], "lost"])
    save_mat5(path, patterns=M.bits, before={"s21": 2 * Y}, after={"s21": Y}, spoilt={"s21": broken}, y_1=-Y)
    for name in ("after.s21", "After.S21", "after"):
        reader(path, "--response", name)
        reader.check(M)
    for name, cause in (
        ("later.s21", "it has no 'later.s21'"),
        ("y1", "did you mean 'y_1'?"),
        ("s21", "fits several"),
        ("spoilt.s21", "its entry 24"),
    ):
        assert cause in reader.refuses(path, "--response", name)
    assert "choose with --response" in reader.refuses(path)
    assert "it has S21 and no S12" in reader.refuses(path, "--parameter", "S12")


def test_one_name_settles_the_rest_of_its_series(reader, tmp_path):
    other = lab.measure(seed=1)
    results = {name: {"db": each.db, "deg": each.degrees} for name, each in (("a", other), ("b", M))}
    save_mat5(tmp_path / "lab.mat", patterns={"a": other.bits, "b": M.bits}, results=results)
    for option in ("--patterns patterns.b", "--db results.b.db", "--response results.b"):
        reader(tmp_path / "lab.mat", *option.split())
        reader.check(M)


def test_a_table_of_cells(reader, tmp_path):
    save_mat5(tmp_path / "lab.mat", results=np.array(list(zip(M.hexes, Y, strict=True)), object))
    reader(tmp_path / "lab.mat")
    reader.check(M)


def test_columns_of_one_matrix(reader, tmp_path):
    save_mat5(tmp_path / "lab.mat", data=np.column_stack([M.bits, Y.real, Y.imag]), f=3, fc=5.8e9)
    assert "--real data:1" in reader.refuses(tmp_path / "lab.mat")
    reader(tmp_path / "lab.mat", "--patterns", "data:1-256", "--real", "data:257", "--imag", "data:258")
    reader.check(M)
    assert "although 'fc' is 5.8e+09" in reader.notes


def test_plain_hdf5_and_a_record_array(reader, tmp_path):
    with h5py.File(tmp_path / "lab.h5", "w") as file:
        file["run/hex"], file["run/s21"] = M.hexes, Y
    np.save(tmp_path / "lab.npy", np.rec.fromarrays([M.hexes, Y], names="hex,s21"))
    for name in ("lab.h5", "lab.npy"):
        reader(tmp_path / name)
        reader.check(M)


def test_files_that_matlab_itself_wrote():
    def arrays(name):
        return read_file(FROM_MATLAB / f"test{name}.mat", ())[1]

    angles = np.arange(9)[None] * np.pi / 4
    np.testing.assert_allclose(arrays("hdf5_7.4_GLNX86")["testdouble"], angles)
    for version in ("7.4_GLNX86", "6.1_SOL2"):  # the second is big-endian
        np.testing.assert_allclose(
            arrays(f"complex_{version}")["testcomplex"], np.exp(1j * angles), atol=1e-15
        )
        pages = np.arange(1, 25).reshape((2, 3, 4), order="F")
        np.testing.assert_array_equal(arrays(f"3dmatrix_{version}")["test3dmatrix"], pages)
        assert arrays(f"structnest_{version}")["teststructnest.two.three"].item() == "number 3"
    assert (
        "MATLAB string, table" in read_file(FROM_MATLAB / "testfunc_7.4_GLNX86.mat", ())[0].unread["testfunc"]
    )


def test_an_object_in_a_struct_is_passed_over(reader, tmp_path):
    save_mat5(tmp_path / "lab.mat", run={"other": scipy.sparse.eye(3).tocsc(), "patterns": M.bits, "y": Y})
    reader(tmp_path / "lab.mat")
    reader.check(M)
    assert "run.other: it is a MATLAB" in reader.refuses(tmp_path / "lab.mat", "--patterns", "run.other")


def test_a_square_array_is_read_by_rows_unless_transposed(reader, tmp_path):
    square = lab.measure(256)
    np.savez(tmp_path / "lab.npz", patterns=square.bits.T, y=square.responses)
    reader(tmp_path / "lab.npz")
    assert "--transposed" in reader.notes
    reader(tmp_path / "lab.npz", "--transposed")
    reader.check(square)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"y": np.where(np.arange(24) == 4, np.nan, Y)}, "y, row 5: the response is NaN"),
        ({"patterns": np.where(np.arange(24)[:, None] == 6, np.nan, M.bits)}, "row 7: the pattern holds NaN"),
        ({"y": Y[:-1]}, "(24, 256), which is not 23 patterns"),
        ({"y": SWEEPS[..., None] * [1, 2, 3]}, "one response, or one sweep, a pattern"),
        ({"y": Y.real - Y.real.mean()}, "it has both signs"),
        ({"patterns": M.bits[[0, 1] * 12]}, "2 different patterns"),
    ],
)
def test_bad_arrays_are_named(reader, tmp_path, arrays, cause):
    np.savez(tmp_path / "lab.npz", **{"patterns": M.bits, "y": Y} | arrays)
    assert cause in reader.refuses(tmp_path / "lab.npz")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(reader, tmp_path):
    trap, path = Trap(tmp_path / "sprung"), tmp_path / "lab.npz"
    np.savez(path, patterns=M.bits, y=Y, settings=trap)
    reader(path)
    np.savez(path, patterns=np.array([trap]), y=Y)
    assert "never unpickled" in reader.refuses(path)
    path.write_bytes(pickle.dumps(trap))
    assert "a pickle is never read" in reader.refuses(path)
    assert not trap.path.exists()


def test_npz_that_declares_too_much(reader, tmp_path):
    header, path = io.BytesIO(), tmp_path / "lab.npz"
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("y.npy", header.getvalue())
    assert "cannot fit" in reader.refuses(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("y.npy", header.getvalue())
        archive.filelist[0].file_size = 10**9
    assert "limit of 500 MB" in reader.refuses(path)


def test_mat_that_declares_too_much(reader, tmp_path):
    path = tmp_path / "lab.mat"
    scipy.io.savemat(path, {"c": np.fromiter([1.0], object)})
    plain, packed = path.read_bytes(), zlib.compress(struct.pack("<2I", 14, 2**31))
    path.write_bytes(plain[:128] + struct.pack("<2I", 15, len(packed)) + packed)
    assert "limit of 500 MB" in reader.refuses(path)
    path.write_bytes(plain[:160] + struct.pack("<2I", 2**15, 2**15) + plain[168:])
    assert "do not match its size" in reader.refuses(path)


def _huge(file, _other):
    file.create_dataset("x", (10**6, 10**6), "f8", chunks=(100, 100))


def _overfull_chunk(file, _other):
    dataset = file.create_dataset("x", (8,), "u1", compression="gzip")
    dataset.id.write_direct_chunk((0,), zlib.compress(bytes(10**6)))


def _link(file, other):
    file["x"] = h5py.ExternalLink(other, "/y")


def _external(file, other):
    file.create_dataset("x", (8,), "u1", external=[(other, 0, 8)])


def _virtual(file, other):
    layout = h5py.VirtualLayout((8,), "f8")
    layout[:] = h5py.VirtualSource(other, "y", (8,))
    file.create_virtual_dataset("x", layout)


def _loop(file, _other):
    cell = file.create_dataset("x", (1,), h5py.ref_dtype)
    cell[0] = cell.ref


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (_huge, "limit of 500 MB"),
        (_overfull_chunk, "unpacks to more than its size"),
        (_link, "never followed"),
        (_external, "never followed"),
        (_virtual, "never followed"),
        (_loop, "inside itself"),
    ],
)
def test_hdf5_that_reaches_beyond_itself(reader, tmp_path, spoil, cause):
    for name in ("lab.mat", "other.mat"):
        lab.save_mat73(tmp_path / name, patterns=M.bits, y=Y)
    with h5py.File(tmp_path / "lab.mat", "r+") as file:
        spoil(file, str(tmp_path / "other.mat"))
    assert cause in reader.refuses(tmp_path / "lab.mat")


@pytest.mark.parametrize("suffix", SAVERS)
def test_a_file_cut_short(reader, tmp_path, suffix):
    path = tmp_path / f"lab.{suffix}"
    SAVERS[suffix](path, patterns=M.bits, y=Y)
    path.write_bytes(path.read_bytes()[:-200])
    assert "damaged or cut short" in reader.refuses(path)


def test_damage_to_any_byte_of_a_mat_file_is_survived(tmp_path):
    path, refused = tmp_path / "lab.mat", 0
    scipy.io.savemat(path, {"s": {"c": np.fromiter(["ab", 1j], object), "x": np.eye(2)}})
    whole = path.read_bytes()
    for at in range(128, len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x48]) + whole[at + 1 :])
        try:
            read_file(path, ())
        except InputError:
            refused += 1
    assert refused > 100
