"""Sweeps and subcarriers, and frames whose patterns are in a codebook."""

import h5py
import numpy as np
import pytest
import scipy.io

from testbed.capture.reader import read_capture
from testbed.cli import main
from tests.testbed.exchange import lab
from tests.testbed.exchange.lab import table

M = lab.measure(noise=0)
RNG = np.random.default_rng(5)
OFFSETS = np.arange(-32, 33) * 1e6
STATIC, DELAY_NS = M.responses.mean(), 47.0


def delayed(nanoseconds):
    return np.exp(-2j * np.pi * OFFSETS * nanoseconds * 1e-9)


CLEAN = np.outer(M.responses - STATIC, delayed(DELAY_NS)) + STATIC * delayed(12)
SIGMA = M.responses.std() / 3
SWEEPS = CLEAN + SIGMA * (RNG.normal(size=(*CLEAN.shape, 2)) @ [1, 1j]) / np.sqrt(2)
NUMBERS = np.repeat(np.arange(24), 3)


def as_array(folder):
    np.savez(folder / "lab.npz", patterns=M.bits, f=lab.CARRIER + OFFSETS, s21=SWEEPS)
    return [folder / "lab.npz"]


def as_subcarriers(folder):
    np.savez(folder / "lab.npz", patterns=M.bits, csi=np.pad(SWEEPS, ((0, 0), (3, 3))).T)
    return [folder / "lab.npz", "--subcarrier-spacing", "1MHz"]


def as_long_table(folder):
    columns = np.tile(M.hexes, 65), np.repeat(lab.CARRIER + OFFSETS, 24), SWEEPS.T.ravel()
    (folder / "lab.csv").write_text(table("hex,freq,s21", *columns))
    return [folder / "lab.csv"]


def as_numbered_rows(folder):
    columns = np.repeat(M.hexes, 65), np.tile(np.arange(65), 24), SWEEPS.ravel()
    (folder / "lab.csv").write_text(table("hex,subcarrier,csi", *columns))
    return [folder / "lab.csv", "--subcarrier-spacing", "1MHz"]


def as_wide_table(folder):
    names = [f"csi_{part}_{number:03}" for part in ("real", "imag") for number in range(65)]
    (folder / "lab.csv").write_text(table(",".join(["hex", *names]), M.hexes, *SWEEPS.real.T, *SWEEPS.imag.T))
    return [folder / "lab.csv", "--subcarrier-spacing", "1MHz"]


def as_named_frequencies(folder):
    names = [f"S21 {(lab.CARRIER + each) / 1e9:g} GHz" for each in OFFSETS]
    (folder / "lab.csv").write_text(table(",".join(["hex", *names]), M.hexes, *SWEEPS.T))
    return [folder / "lab.csv"]


def as_touchstone(folder):
    for number, (pattern, sweep) in enumerate(zip(M.hexes, SWEEPS, strict=True)):
        rows = table("# Hz S RI R 50", lab.CARRIER + OFFSETS, sweep.real, sweep.imag, delimiter=" ")
        (folder / f"{number}_{pattern}.s1p").write_text(rows)
    return [folder]


@pytest.mark.parametrize(
    "save",
    [
        as_array,
        as_subcarriers,
        as_long_table,
        as_numbered_rows,
        as_wide_table,
        as_named_frequencies,
        as_touchstone,
    ],
)
def test_all_points_are_used_and_the_delay_is_found(reader, tmp_path, save):
    reader(*save(tmp_path))
    assert np.std(reader.responses() - M.responses) < SIGMA / 4
    assert read_capture(reader.out).header.labels["delays_ns"] == pytest.approx([DELAY_NS], abs=0.5)


def test_one_subcarrier_can_be_chosen(reader, tmp_path):
    for save, options in (
        (as_wide_table, "--real csi_real_002 --imag csi_imag_002"),
        (as_wide_table, "--where subcarrier=2"),
        (as_subcarriers, "--where subcarrier=6"),
        (as_numbered_rows, "--where subcarrier=2"),
    ):
        reader(save(tmp_path)[0], *options.split())
        np.testing.assert_allclose(reader.responses(), SWEEPS[:, 2])


@pytest.fixture
def apart(tmp_path):
    folder = tmp_path / "set"
    folder.mkdir()
    scipy.io.savemat(folder / "configurations.mat", {"configurations": [f"!0X{each}" for each in M.hexes]})
    return folder


@pytest.mark.parametrize("first", [0, 1])
def test_frames_are_joined_to_their_codebook_and_averaged(reader, apart, first):
    frames = M.responses[NUMBERS] * np.resize([1.001, 1, 0.999], 72)
    lab.save_mat73(apart / "frames.mat", confId=NUMBERS + first, sqn=np.arange(72), csi=frames)
    assert "give the codebook with --table" in reader.refuses(apart / "frames.mat")
    for source in ([apart], [apart / "frames.mat", "--table", apart / "configurations.mat"]):
        reader(*source)
        reader.check(M)
        assert f"from {first}" in reader.notes
    assert "has no pattern" in reader.refuses(apart, "--first-number", 1 - first)


def test_no_file_of_the_set_is_overwritten(apart, capsys):
    lab.save_mat73(apart / "frames.h5", confId=NUMBERS, csi=M.responses[NUMBERS])
    assert main(["import", str(apart), *lab.SURFACE, "--out", str(apart / "frames.h5"), "--force"]) == 2
    assert "one of the files to import" in capsys.readouterr().err


def test_a_codebook_in_the_same_file_or_with_its_own_names(reader, tmp_path):
    np.savez(tmp_path / "lab.npz", codebook=M.bits, which=NUMBERS, y=M.responses[NUMBERS])
    reader(tmp_path / "lab.npz")
    reader.check(M)
    names = np.array([f"beam {number}" for number in range(24)])
    (tmp_path / "book.csv").write_text(table("beam,hex", names[::-1], M.hexes[::-1]))
    (tmp_path / "log.csv").write_text(table("beam,rssi", names, M.db))
    reader(tmp_path / "log.csv", "--table", tmp_path / "book.csv")
    reader.check_powers(abs(M.responses) ** 2)
    assert read_capture(reader.out).header.surface["model"] == "opensourceris"


def test_frames_with_a_phase_of_their_own_give_powers(reader, apart):
    np.savez(apart / "frames.npz", config=NUMBERS, csi=M.responses[NUMBERS] * np.exp(7j * RNG.random(72)))
    assert "the phases are noise" in reader(apart)["warnings"][0]
    reader.check_powers(abs(M.responses) ** 2)


@pytest.mark.parametrize("parts", [False, True])
def test_a_large_matrix_is_read_in_pieces(reader, apart, monkeypatch, parts):
    numbers = np.tile(np.arange(24), 20)
    frames = CLEAN[numbers] + SIGMA * RNG.normal(size=(480, 65))
    frames[100] = np.nan
    csi = {"re": frames.real.T, "im": frames.imag.T} if parts else {"csi": frames.T}
    lab.save_mat73(apart / "frames.mat", confId=numbers + 1, **csi)
    monkeypatch.setattr("testbed.files.data.mat73.LARGE_BYTES", 10**5)
    monkeypatch.setattr("testbed.files.data.large._PIECE", 65 * 100)
    monkeypatch.setattr("testbed.files.data.large.MAX_BYTES", 10**5)
    assert "left out 1 frames" in reader(apart)["warnings"][0]
    assert np.std(reader.responses() - M.responses) < SIGMA / 15
    assert "reading..." in reader.notes
    reader(apart, "--where", "subcarrier=33")
    assert SIGMA / 10 < np.std(reader.responses() - M.responses) < SIGMA / 3


def test_a_long_cell_array_is_passed_over(reader, tmp_path):
    lab.save_mat73(tmp_path / "lab.mat", patterns=M.bits, y=M.responses)
    with h5py.File(tmp_path / "lab.mat", "r+") as file:
        file.create_dataset("confStr", (600_000, 1), h5py.ref_dtype)
    reader(tmp_path / "lab.mat")
    reader.check(M)
    assert "over 50,000 cells" in reader.refuses(tmp_path / "lab.mat", "--patterns", "confStr")
