import csv
from functools import cache

import numpy as np
import pytest
import scipy.io
import sigmf

from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.capture.writer import new_capture
from testbed.cli import main
from testbed.engine.starting import RunRequest
from testbed.exchange import export_capture
from testbed.experiments.runs import run
from testbed.results.analysis import analyse_capture
from testbed.results.truth import embedded_scene, scene_fields


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    """Through the drivers where that is quick."""

    @cache
    def capture(bench, direct=True):
        path = tmp_path_factory.mktemp("run") / "run.h5"
        assert run(RunRequest(load_bench(bench), path, direct=direct)).exit_code == 0
        return path

    return capture


def loaded(path):
    if path.suffix == ".mat":
        return scipy.io.loadmat(path)
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def first_rows(path, count, out):
    capture = read_capture(path)
    with new_capture(out, capture.header, count) as writer:
        for _, row in zip(range(count), capture.rows(), strict=False):
            writer.append(row)
    return out


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("bench", BUILT_IN)
def test_export_then_import_gives_the_same_estimate(captured, importer, tmp_path, bench, suffix):
    path = captured(bench, direct=bench != "pluto-opensourceris")
    export_capture(path, tmp_path / f"out{suffix}")
    again, first = importer(tmp_path / f"out{suffix}", surface=[]), read_capture(path).result
    for key in ("method", "channel_uses", "path_counts", "validation_nmse_db", "beamforming_gain_db"):
        assert again[key] == pytest.approx(first[key], abs=1e-6)
    for path_again, path_first in zip(again["paths"], first["paths"], strict=True):
        for key in ("departure", "difference", "arrival", "gain_db", "phase_deg"):
            assert path_again[key] == pytest.approx(path_first[key], abs=1e-6)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_arrays_follow_the_documented_model(captured, tmp_path, suffix):
    export_capture(captured("paper-ula"), tmp_path / f"out{suffix}")
    arrays, header = loaded(tmp_path / f"out{suffix}"), read_capture(captured("paper-ula")).header
    fields = scene_fields(header.bench.bench, embedded_scene(header))
    pattern = arrays["validation_reflections"][0]
    truth = (fields.irs_rx @ np.diag(pattern) @ fields.tx_irs).ravel(order="F")
    assert np.linalg.norm(arrays["cascaded"] @ pattern - truth) < 0.1 * np.linalg.norm(truth)

    channels = (arrays["validation_reflections"] @ arrays["cascaded"].T).reshape(-1, 16, 16)
    predicted = np.einsum(
        "tmq,tkm,tk->tq", arrays["validation_combiners"].conj(), channels, arrays["validation_precoders"]
    )
    assert np.linalg.norm(predicted - arrays["validation_observations"]) < 0.2 * np.linalg.norm(predicted)

    def response(array, directions):
        return np.exp(2j * np.pi * arrays[f"{array}_positions"] @ arrays[f"path_{directions}"].T)

    ends = response("tx", "departure").conj(), response("rx", "arrival"), response("irs", "difference").conj()
    rebuilt = np.einsum("l,kl,ml,nl->kmn", arrays["path_gain"].ravel(), *ends).reshape(256, 32)
    np.testing.assert_allclose(rebuilt, arrays["cascaded"], atol=1e-9)


def test_another_method_survives_the_round_trip(captured, importer, tmp_path):
    export_capture(captured("paper-ula"), tmp_path / "out.mat", "paper")
    assert importer(tmp_path / "out.mat", surface=[])["method"] == "paper"
    again = analyse_capture(importer.out).estimate.cascaded
    np.testing.assert_allclose(again, loaded(tmp_path / "out.mat")["cascaded"], atol=1e-9)


def test_csv_holds_the_paths(captured, importer, tmp_path):
    assert main(["export", str(captured("paper-ula")), str(tmp_path / "paths.CSV")]) == 0
    rows = list(csv.DictReader((tmp_path / "paths.CSV").read_text().splitlines()))
    paths = read_capture(captured("paper-ula")).result["paths"]
    assert len(paths) == 4
    assert "not measurements" in importer.refuses(tmp_path / "paths.CSV", surface=[])
    for row, path in zip(rows, paths, strict=True):
        written = [float(row[name]) for name in ("gain_db", "depart_u", "arrive_u_error")]
        assert written == pytest.approx([path["gain_db"], path["departure"][0], path["arrival_error"][0]])


def test_sigmf_is_valid_and_holds_each_probe(captured, tmp_path):
    path = first_rows(captured("paper-ula", direct=False), 12, tmp_path / "partial.h5")
    assert "did not finish" in export_capture(path, tmp_path / "iq.sigmf")[0]
    recording = sigmf.fromfile(str(tmp_path / "iq.sigmf"), autoscale=False)
    recording.validate()
    for row, annotation in zip(read_capture(path).rows(), recording.get_annotations(), strict=True):
        samples = recording.read_samples(annotation["core:sample_start"], annotation["core:sample_count"])
        np.testing.assert_array_equal(samples.T, row.shot.raw @ [1, 1j])
        assert annotation["core:label"] == row.kind.name.lower()
        assert annotation["irs:states"] == row.setting.states.tolist()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["iq.sigmf", "partial.h5"]


def test_a_partial_capture_gives_its_probes(captured, tmp_path):
    export_capture(first_rows(captured("paper-ula"), 20, tmp_path / "partial.h5"), tmp_path / "out.npz")
    assert loaded(tmp_path / "out.npz")["observations"].shape == (20, 2)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("out.sigmf", "with no radio"), ("out.xlsx", ".npz, .mat, .csv, .sigmf"), ("kept.npz", "--force")],
)
def test_refusals_leave_the_folder_as_it_was(captured, tmp_path, capsys, name, cause):
    (tmp_path / "kept.npz").write_text("mine")
    assert main(["export", str(captured("paper-ula")), str(tmp_path / name)]) == 2
    assert cause in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_a_damaged_export_is_refused(captured, importer, tmp_path):
    export_capture(captured("paper-ula"), tmp_path / "out.npz")
    arrays = loaded(tmp_path / "out.npz")
    for change, cause in (
        ({"format_version": 2}, "newer"),
        ({"header": "{}"}, "damaged"),
        ({"precoders": arrays["precoders"].T}, "precoders has the shape"),
        ({"observations": arrays["observations"] * np.nan}, "row 1 of observations is NaN"),
    ):
        np.savez(tmp_path / "bad.npz", **arrays | change)
        assert cause in importer.refuses(tmp_path / "bad.npz", surface=[])
