"""Each number stands under its own name, nothing good is overwritten, and messages name the real cause."""

import subprocess

import numpy as np
import pytest

from testbed import open_bench, read_capture, replay
from testbed.bench.catalogue import built_in_text
from testbed.cli import main
from tests.testbed.benches import SMALL, command, json_of, run_on, small

SCENE = """link,gain_db,phase_deg,depart_u,depart_v,arrive_u,arrive_v
tx-irs,-60,0,0,0,0.3,0
irs-rx,-55,0,0.1,0,0,0
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(SMALL)
    return tmp_path


def test_a_replay_does_not_take_another_methods_credit(tmp_path):
    run = run_on(small(), tmp_path, direct=True).summary
    adaptive, paper = (replay(tmp_path / "run.h5", method) for method in ("adaptive", "paper"))
    assert (adaptive["method"], adaptive["nmse_db"]) == ("refined", run["nmse_db"])
    assert "adaptive chooses its own probes" in adaptive["warnings"][0]
    assert paper["beamforming_gain_db"] is None
    assert paper["measured_design"] == {"method": "refined", "gain_db": run["beamforming_gain_db"]}
    assert paper["predicted_gain_db"] != run["predicted_gain_db"]


def test_force_replaces_a_capture_only_with_a_complete_one(tmp_path):
    good = tmp_path / "run.h5"
    run_on(small(), tmp_path, direct=True)
    before = good.read_bytes()
    failed = run_on(small(emulation__faults={"generator_off": True}), tmp_path).summary
    assert good.read_bytes() == before
    assert read_capture(failed["capture"]).status == "failed"
    assert "run.h5 is left as it was" in failed["warnings"][-1]
    assert run_on(small(), tmp_path, direct=True, seed=1).summary["capture"] == str(good)
    assert read_capture(good).header.plan.seed == 1
    assert {each.name for each in tmp_path.iterdir()} == {"run.h5", "run-new.h5"}


@pytest.mark.parametrize("name", ["run", "emulate"])
@pytest.mark.parametrize("out", ["bench.toml", "scene.txt.old"])
def test_no_command_overwrites_what_it_reads(name, out, folder, capsys):
    (folder / "scene.txt.old").write_text(SCENE)
    assert main([name, "bench.toml", "--scene", "scene.txt.old", "--out", f"./{out}", "--force"]) == 2
    assert "one of the files that this reads" in capsys.readouterr().err
    assert [(folder / each).read_text() for each in ("bench.toml", "scene.txt.old")] == [SMALL, SCENE]


@pytest.mark.parametrize(
    ("old", "new", "arguments", "warning"),
    [
        ("elements = 32", "elements = 32\nspacing = 0.02", [], 'write pitch = "20 mm"'),
        ("elements = 32", "elements = 32\nspacing = 20", [], 'write pitch = "20 mm"'),
        ("antennas = 8", "antennas = 8\npitch = 0.5", [], "rx.pitch is 0.5 m"),
        ("", "", ["--method", "adaptive", "--target", "20"], "write -20"),
    ],
)
def test_a_likely_slip_is_warned_of(old, new, arguments, warning, folder, capsys):
    (folder / "bench.toml").write_text(SMALL.replace(old, new))
    assert main(["run", "bench.toml", "--direct", "--json", *arguments]) == 0
    assert warning in json_of(capsys)["warnings"][0]


def test_a_dry_run_touches_nothing_and_a_bench_has_two_spellings(folder, capsys):
    for bench in (["bench.toml"], ["--bench", "bench.toml"]):
        assert main(["run", *bench, "--dry-run", "--json", "--pnr", "-5dB"]) == 0
        assert json_of(capsys)["planned_uses"] == 40
    assert [each.name for each in folder.iterdir()] == ["bench.toml"]
    with pytest.raises(SystemExit):
        main(["run", "phaser", "--bench", "bench.toml"])
    assert "given twice" in capsys.readouterr().err


def test_a_bench_without_a_name_is_not_imported_data(folder, capsys):
    (folder / "bench.toml").write_text(SMALL.replace('"small"', '""'))
    assert main(["run", "bench.toml", "--direct"]) == 0
    assert capsys.readouterr().out.startswith("bench on the scene directly")


@pytest.mark.parametrize("how", [["--direct"], []])
def test_a_weak_scene_is_blamed_on_its_gains(how, folder, capsys):
    (folder / "scene.csv").write_text(SCENE)
    assert main(["run", "bench.toml", *how, "--scene", "scene.csv"]) == 1
    assert "The scene's gains over the surface come to -115 dB" in capsys.readouterr().err


def test_bash_completes_commands_options_and_benches(folder):
    script = subprocess.run(command("completion"), capture_output=True, text=True, check=True).stdout

    def completed(*words):
        asking = f"COMP_WORDS=(irs-testbed {' '.join(words)}); COMP_CWORD={len(words)}; _shtab_irs_testbed"
        program = f'{script}\n{asking}; echo "${{COMPREPLY[@]}}"'
        return subprocess.run(["bash"], input=program, capture_output=True, text=True).stdout.split()

    assert completed("ste") == ["steer"]
    assert completed("measure", "--pat") == ["--patterns"]
    assert completed("run", "vna-") == ["vna-opensourceris"]
    assert completed("run", "--bench", "ben") == ["bench.toml"]


def test_a_carrier_in_the_wrong_unit_is_not_blamed_on_the_span(folder, capsys):
    (folder / "vna.toml").write_text(built_in_text("vna-opensourceris").replace("5.53 GHz", "5.53 MHz"))
    assert main(["run", "vna.toml"]) == 2
    assert 'Did you mean "5.53 GHz"?' in capsys.readouterr().err


def test_an_estimate_from_under_one_pair_of_beams_is_not_called_ok(tmp_path):
    """Two subarrays cannot tell a direction from its grating lobes, and still fit held-out rows."""
    aside = {"emulation.rx_position": ["2 m", "0.8 m", "0 m"], "emulation.pnr": "20 dB"}
    with open_bench("phaser", direct=True, seed=2, out=tmp_path / "a.h5", changes=aside) as bench:
        bench.sweep(np.random.default_rng(2).integers(4, size=(40, 256)))
    summary = replay(bench.capture)
    assert summary["validation_nmse_db"] < -20
    assert summary["verdict"] == "unchecked"
    assert "the same RX beams" in summary["warnings"][0]


@pytest.mark.parametrize("name", ["init", "emulate"])
def test_a_bench_file_does_not_take_a_captures_place(name, folder, capsys):
    (folder / "good.h5").write_bytes(b"a day's work")
    assert main([name, "--out", "good.h5", "--force"]) == 2
    assert "Name it good.toml" in capsys.readouterr().err
    assert (folder / "good.h5").read_bytes() == b"a day's work"


def test_export_takes_the_counts_of_paths_that_replay_does(folder):
    run_on(small(), folder, direct=True)
    for counts, rows in (("1,2", 2), ("1,1", 1)):
        assert main(["export", "run.h5", "paths.csv", "--paths", counts, "--force"]) == 0
        assert len((folder / "paths.csv").read_text().splitlines()) == 1 + rows


def test_a_report_takes_paths_and_a_bench_may_follow_print(folder, capsys):
    assert main(["run", "bench.toml", "--direct", "--out", "a.h5"]) == 0
    capsys.readouterr()
    assert main(["report", "a.h5", "--paths", "1,1", "--json"]) == 0
    assert json_of(capsys)["path_counts"] == [1, 1]
    assert main(["steer", "--print", "vna-opensourceris"]) == 0
    assert capsys.readouterr().out.startswith("0x")
