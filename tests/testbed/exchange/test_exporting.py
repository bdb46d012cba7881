import csv
import json
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf

from calibration.files import format_calibration
from calibration.tables import Calibration
from estimators.channel import Coupling
from testbed import open_bench
from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import load_bench
from testbed.bench.pattern_files import load_patterns
from testbed.capture.reader import read_capture
from testbed.capture.writer import new_capture
from testbed.cli import main
from testbed.engine.starting import RunRequest
from testbed.exchange import export_capture
from testbed.exchange.bundle import to_bundle
from testbed.experiments.runs import run
from testbed.results.analysis import analyse_capture
from testbed.results.truth import embedded_scene, scene_fields
from tests.testbed.exchange import lab

SAMPLES = Path(__file__).parents[1] / "samples"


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


# Coupling takes seconds to fit, and has a test of its own below.
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("bench", [name for name in BUILT_IN if name != "rough-room"])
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


@pytest.mark.parametrize("bench", ["vna-opensourceris", "paper-ula"])
def test_a_scripts_readings_read_back(reader, tmp_path, capsys, bench):
    with open_bench(bench, out=tmp_path / "day.h5") as live:
        shape = (6, live.system.irs.size)
        patterns = np.random.default_rng(0).integers(len(live.system.states), size=shape)
        responses = live.sweep(patterns)
    capsys.readouterr()
    assert main(["export", str(tmp_path / "day.h5"), "--out", str(tmp_path / "day.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["out"] == str(tmp_path / "day.csv")
    np.testing.assert_array_equal(
        load_patterns(tmp_path / "day.csv", load_bench(bench).bench).states, patterns
    )
    for chain, options in enumerate(
        [[], ["--real", "chain2_re", "--imag", "chain2_im"]][: responses.shape[1]]
    ):
        reader(tmp_path / "day.csv", *options, surface=["--bench", bench])
        np.testing.assert_allclose(reader.responses(), responses[:, chain], rtol=1e-6)


def test_the_designed_pattern_is_written_in_the_boards_order(captured, tmp_path):
    path, bench = captured("vna-opensourceris"), load_bench("vna-opensourceris").bench
    designed = read_capture(path).result["pattern"]
    picture = np.reshape(designed, (16, 16)).T.ravel()
    export_capture(path, tmp_path / "best.hex")
    export_capture(path, tmp_path / "best.csv", what="pattern")
    assert int((tmp_path / "best.hex").read_text(), 16) == int("".join(map(str, picture)), 2)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "best.csv", delimiter=","), picture)
    assert load_patterns(tmp_path / "best.hex", bench).states.tolist() == [designed]


@pytest.mark.parametrize("surface", [lab.SURFACE, ["--elements", "16x16", "--states", "0,165"]])
def test_imported_powers_of_whole_columns_go_round(importer, tmp_path, surface):
    columns = np.random.default_rng(3).integers(2, size=(60, 1, 16))
    measured = lab.measure(pictures=np.repeat(columns, 16, axis=1), noise=0.01)
    (tmp_path / "lab.csv").write_text(lab.table("hex,rssi", measured.hexes, measured.db))
    summary = importer(tmp_path / "lab.csv", surface=surface)
    assert summary["validation_rms_db"] < 0.2
    for name, what in (("best.hex", None), ("all.mat", None), ("rows.csv", "readings")):
        export_capture(importer.out, tmp_path / name, what=what)
    best = "0x" + f"{int(''.join(map(str, summary['pattern'])), 2):04X}" * 16
    assert (tmp_path / "best.hex").read_text() == best + "\n"
    arrays = loaded(tmp_path / "all.mat")
    assert (arrays["coherent"].item(), arrays["pattern_hex"].item()) == (0, best)
    assert arrays["observations"].dtype == float
    importer(tmp_path / "rows.csv", surface=surface)
    importer.check_powers(abs(measured.responses) ** 2)
    assert importer(tmp_path / "all.mat", surface=[]) == summary
    importer.check_powers(abs(measured.responses) ** 2)
    export_capture(importer.out, tmp_path / "again.hex")
    assert (tmp_path / "again.hex").read_text() == best + "\n"


def test_a_search_exports_its_pattern_and_no_channel(importer, tmp_path):
    bench = load_bench("vna-opensourceris").changed({"training.method": "vote", "training.uses": 32})
    outcome = run(RunRequest(bench, tmp_path / "vote.h5", direct=True))
    export_capture(tmp_path / "vote.h5", tmp_path / "vote.npz")
    arrays = loaded(tmp_path / "vote.npz")
    assert "cascaded" not in arrays
    assert arrays["pattern"].tolist() == outcome.summary["pattern"]
    assert importer(tmp_path / "vote.npz", surface=[])["pattern"] == outcome.summary["pattern"]
    with pytest.raises(ValueError, match="no paths to write"):
        export_capture(tmp_path / "vote.h5", tmp_path / "vote.csv")


def test_the_arrays_of_a_coupled_channel_follow_the_documented_model(captured):
    analysis, rng = analyse_capture(captured("paper-ula")), np.random.default_rng(0)
    plain = analysis.estimate.channel
    coupling = Coupling(rng.normal(size=(32, 32)) / 30 + 0j, 2 * plain.irs, plain.irs[0])
    estimate = replace(analysis.estimate, channel=replace(plain, coupling=coupling))
    arrays = to_bundle(replace(analysis, estimate=estimate), {"method": "refined"})
    w = arrays["validation_reflections"][0]
    reflected = np.linalg.solve(np.eye(32) - np.diag(w) @ arrays["coupling"], w)
    whole = arrays["coupled_cascaded"] @ reflected + arrays["coupled_static"].ravel(order="F")
    np.testing.assert_allclose(whole, estimate.channel.effective(w).ravel(order="F"), atol=1e-9)


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_still_imports(importer, tmp_path, version):
    source = SAMPLES / f"export-v{version}.npz"
    arrays = loaded(source)
    assert arrays["format_version"] == version
    summary, stored = importer(source, surface=[]), json.loads(arrays["summary"].item())
    assert summary["paths"][0]["difference"] == pytest.approx(stored["paths"][0]["difference"], abs=0.02)
    export_capture(importer.out, tmp_path / "best.csv", what="pattern")
    assert sorted(np.loadtxt(tmp_path / "best.csv", delimiter=",")) == sorted(summary["pattern"])


def test_a_calibration_for_another_carrier_is_doubted(captured, tmp_path):
    path, file = captured("vna-opensourceris"), tmp_path / "cal.json"
    file.write_text(format_calibration(Calibration(datetime.now(UTC), 5.8e9)))
    for name, what in (("out.npz", None), ("out.csv", "readings")):
        assert "5.8 GHz" in "".join(export_capture(path, tmp_path / name, calibration_file=file, what=what))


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
        ({"format_version": 3}, "newer"),
        ({"header": "{}"}, "damaged"),
        ({"precoders": arrays["precoders"].T}, "precoders has the shape"),
        ({"observations": arrays["observations"] * np.nan}, "row 1 of observations is NaN"),
    ):
        np.savez(tmp_path / "bad.npz", **arrays | change)
        assert cause in importer.refuses(tmp_path / "bad.npz", surface=[])
