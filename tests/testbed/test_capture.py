import gzip
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.capture.schema import CaptureError, checksum, columns
from testbed.capture.writer import new_capture
from testbed.cli import main
from testbed.files.calibrations import read_calibration
from testbed.results.replay import replay, stored_summary
from testbed.signals.records import Kind
from tests.testbed.benches import SMALL, recorded_rows, run_on, small

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capture")
    run_on(small(), folder)
    return folder / "run.h5"


@pytest.fixture
def copy(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def test_a_capture_holds_what_a_replay_and_a_reader_need(original):
    header = read_capture(original).header
    assert header.bench.text == SMALL
    assert set(header.devices) == {"supply", "radio", "generator", "rx_network", "irs"}
    assert header.software["numpy"] == np.__version__
    with h5py.File(original) as file:
        assert file.attrs["format_version"] == 2
        assert all(dataset.chunks is None for dataset in file["probes"].values())
        assert (np.diff(file["probes/time"][: recorded_rows(original)]) > 0).all()


def test_the_documented_schema_names_every_dataset(original):
    page = (Path(__file__).parents[2] / "docs" / "capture-format.md").read_text(encoding="utf-8")
    with h5py.File(original) as file:
        assert [name for name in (*file, *file["probes"], *file.attrs) if f"`{name}`" not in page] == []


def test_a_replay_starts_from_the_raw_iq(copy):
    """With the IQ of the training halved and nothing else touched, the gains fall by 6 dB."""
    before, names = replay(copy), columns(read_capture(copy).header)
    with h5py.File(copy, "r+") as file:
        probes = file["probes"]
        for row in np.flatnonzero(probes["kind"][()] == Kind.TRAINING):
            probes["iq"][row] //= 2
            probes["checksum"][row] = checksum({name: probes[name][row] for name in names})
    assert replay(copy)["paths"][0]["gain_db"] == pytest.approx(before["paths"][0]["gain_db"] - 6.02, abs=0.1)


def test_a_capture_makes_room_for_more_rows_and_events(original, tmp_path):
    capture = read_capture(original)
    with new_capture(tmp_path / "grown.h5", capture.header, rows=3) as writer:
        for row in capture.rows():
            writer.append(row)
        for index in range(300):
            writer.log(f"event {index}")
    grown = read_capture(tmp_path / "grown.h5")
    assert [checksum(cells) for cells in grown.cells()] == [checksum(cells) for cells in capture.cells()]
    assert [text for _, text in grown.events] == [f"event {index}" for index in range(300)]
    assert [each.name for each in tmp_path.iterdir()] == ["grown.h5"]


def edit(name, index, value):
    def damage(path):
        with h5py.File(path, "r+") as file:
            file[name][index] = value

    return damage


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3


def linked_elsewhere(path):
    with h5py.File(path, "r+") as file:
        del file["bench"]
        file["bench"] = h5py.ExternalLink("other.h5", "bench")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "cut short"),
        (lambda path: path.write_bytes(b""), "not an HDF5 file"),
        (lambda path: path.unlink(), "no such file"),
        (lambda path: h5py.File(path, "w").close(), "not a capture"),
        (newer, "version 3 is newer"),
        (edit("probes/iq", (7, 0, 5, 0), 2001), "probe 7 fails its checksum"),
        (edit("probes/observation", (9, 0), np.nan), "probe 9 holds NaN"),
        (edit("probes/done", 5, 0), "probe 5 is missing"),
        (edit("bench", (), b"carrier = 1"), "header fails its checksum"),
        (edit("status", 0, 9), "corrupted"),
        (edit("result", 0, b'{"nmse_db": '), "corrupted"),
        (linked_elsewhere, "it has no bench"),
    ],
)
def test_a_damaged_capture_gets_a_clear_error(damage, message, copy):
    damage(copy)
    with pytest.raises(CaptureError, match=message):
        read_capture(copy)


def test_a_row_torn_by_a_power_cut_counts_as_not_recorded(copy):
    edit("status", 0, 0)(copy)
    edit("probes/iq", 20, 0)(copy)
    capture = read_capture(copy)
    assert (capture.status, len(capture.kinds)) == ("partial", 20)
    assert "damaged" in capture.events[-1][1]


def test_a_capture_with_no_rows_says_so(original, tmp_path):
    with new_capture(tmp_path / "empty.h5", replace(read_capture(original).header), rows=10):
        summary = replay(tmp_path / "empty.h5")
    assert (summary["status"], summary["channel_uses"], summary["nmse_db"]) == ("partial", 0, None)
    assert "no measurements" in summary["warnings"][0]


@pytest.mark.parametrize("name", ["iq-v1", "trace-v1", "direct-v1"])
def test_a_capture_of_each_released_format_opens_whole(name, tmp_path):
    path = tmp_path / "sample.h5"
    path.write_bytes(gzip.decompress((SAMPLES / f"capture-{name}.h5.gz").read_bytes()))
    stored, again = stored_summary(read_capture(path)), replay(path)
    assert stored["status"] == again["status"] == "complete"
    assert stored["channel_uses"] == again["channel_uses"]
    assert again["nmse_db"] < stored["nmse_db"] + 3 < -15


@pytest.mark.parametrize(
    ("name", "status", "uses", "column"),
    [
        ("patterns", "complete", 24, "focus"),
        ("power", "complete", 32, "floor"),
        ("free-running", "complete", 30, "offset"),
        ("script", "partial", 20, "leakage"),
        ("imported", "complete", 38, "observation"),
    ],
)
def test_each_kind_of_capture_of_format_2_opens_whole(name, status, uses, column, tmp_path):
    path = tmp_path / "sample.h5"
    path.write_bytes(gzip.decompress((SAMPLES / f"capture-{name}-v2.h5.gz").read_bytes()))
    again = replay(path)
    assert (again["status"], again["channel_uses"]) == (status, uses)
    assert again["validation_nmse_db"] < -18
    assert column in next(read_capture(path).cells())


def test_a_bench_and_a_calibration_of_each_released_format_open_whole():
    bench, calibration = (
        load_bench(SAMPLES / "bench-v1.toml").bench,
        read_calibration(SAMPLES / "calibration-v1.json"),
    )
    assert (bench.carrier, bench.rx.antennas, bench.irs.phase_bits) == (10e9, (4, 1), 2)
    assert calibration.rx.elements.shape == (4, 1)
    assert len(calibration.surface.dead) == 1


def test_an_imported_capture_and_an_export_of_each_released_format_open_whole(tmp_path):
    imported, again = tmp_path / "imported.h5", tmp_path / "again.h5"
    imported.write_bytes(gzip.decompress((SAMPLES / "capture-imported-v1.h5.gz").read_bytes()))
    assert main(["import", str(SAMPLES / "export-v1.npz"), "--out", str(again)]) == 0
    assert replay(imported)["validation_nmse_db"] == replay(again)["validation_nmse_db"] < -15
