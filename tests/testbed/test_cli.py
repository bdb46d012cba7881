import ctypes.util
import json
import os
import signal
import subprocess
import sys

import pytest

from testbed.bench.catalogue import built_in_text
from testbed.cli import COMMANDS, main
from tests.testbed.benches import SMALL, json_of, started

KEYS = {"status", "backend", "method", "channel_uses", "nmse_db", "validation_nmse_db", "beamforming_gain_db"}


@pytest.fixture(autouse=True)
def in_a_folder_with_a_bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(SMALL)


def test_run_replay_inspect_and_resume_print_the_same_object(capsys):
    assert main(["run", "--bench", "small.toml", "--out", "a run.h5", "--json"]) == 0
    live = json_of(capsys)
    assert all(live[key] is not None for key in KEYS)
    for command in ("replay", "inspect", "resume"):
        assert main([command, "a run.h5", "--json"]) == 0
        assert json_of(capsys).items() >= live.items()


def test_the_summary_is_readable_and_users_text_stays_text(tmp_path, capsys):
    (tmp_path / "small.toml").write_text(SMALL.replace('"small"', '"[red]a/b\\u001b[2J"'))
    assert main(["run", "--bench", "small.toml", "--direct"]) == 0
    (capture,) = tmp_path.glob("*.h5")
    assert main(["inspect", str(capture)]) == 0
    printed = capsys.readouterr().out
    assert "[red]a/b\\x1b[2J on the scene directly: refined, 40 channel uses, complete" in printed
    assert "Beamforming gain" in printed


def test_options_change_the_plan(capsys):
    options = ["--method", "Adaptive", "--uses", "50", "--paths", "auto", "--pnr", "20 dB", "--dwell", "0.1"]
    assert main(["run", "--direct", "--json", *options]) == 0
    summary = json_of(capsys)
    assert (summary["method"], summary["channel_uses"], summary["path_counts"]) == ("adaptive", 50, [2, 2])


def test_another_method_drops_the_files_target_but_not_one_that_is_asked_for(tmp_path, capsys):
    text = built_in_text("vna-opensourceris").replace("uses = 128", "uses = 128\ntarget_nmse = -25")
    (tmp_path / "lab.toml").write_text(text)
    for method, uses in (("refined", 128), ("greedy", 257)):
        assert main(["run", "lab.toml", "--method", method, "--dry-run", "--json"]) == 0
        assert json_of(capsys)["planned_uses"] == uses
    assert main(["run", "lab.toml", "--method", "greedy", "--target", "-25", "--dry-run"]) == 2


def test_a_capture_is_never_overwritten_unasked(tmp_path, capsys):
    (tmp_path / "run.h5").write_text("a day's work")
    assert main(["run", "--direct", "--out", "run.h5"]) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "run.h5").read_text() == "a day's work"
    assert main(["run", "--direct", "--out", "run.h5", "--force"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --bench paper", "the built-in ones are paper-ula"),
        ("run --bench missing.toml", "missing.toml"),
        ("run --scene small.toml", "small.toml"),
        ("run --method best", "unknown method 'best'"),
        ("run --uses 5", "at least"),
        ("run --paths two", "--paths needs two counts"),
        ("run --pnr nan", "emulation.pnr"),
        ("run --dwell=-1", "irs.dwell"),
        ("run --out nowhere/run.h5", "no folder nowhere"),
        ("run --calibration small.toml", "not a calibration"),
        ("replay small.toml", "not a capture"),
        ("resume missing.h5", "no such file"),
        ("init nothing", "the built-in ones are"),
        ("calibrate --only everything", "it has arrays, surface, noise"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_two(arguments, message, tmp_path, capsys):
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [each.name for each in tmp_path.iterdir()] == ["small.toml"]


def test_many_captures_replay_in_parallel_past_a_bad_one(capsys):
    live = []
    for seed in "01":
        main(["run", "--direct", "--seed", seed, "--out", f"{seed}.h5", "--json"])
        live.append(json_of(capsys))
    assert main(["replay", "0.h5", "small.toml", "1.h5", "--workers", "2", "--json"]) == 2
    first, bad, second = json_of(capsys)["captures"]
    assert [first, second] == live
    assert "not a capture" in bad["error"]


def test_emulate_prints_a_bench_that_runs_and_that_iio_tools_reach(tmp_path, capsys):
    with started("emulate", "--bench", "small.toml", "--out", "live.toml") as process:
        process.stderr.readline()
        address = next(
            word for word in (tmp_path / "live.toml").read_text().split('"') if word.startswith("ip:")
        )
        assert "ad9361-phy" in subprocess.check_output(["iio_info", "-u", address], text=True)
        assert main(["run", "--bench", "live.toml", "--json"]) == 0
        process.send_signal(signal.SIGTERM)
        assert process.communicate()[0] == (tmp_path / "live.toml").read_text()
    assert process.returncode == 0
    assert json_of(capsys)["nmse_db"] < -35
    assert main(["run", "--bench", "live.toml"]) == 1
    assert "Start it with: irs-testbed emulate" in capsys.readouterr().err


def without_libiio(tmp_path, *arguments):
    """Run the command where the loader finds a libiio that it cannot load."""
    (tmp_path / ctypes.util.find_library("iio")).write_text("not a library")
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}
    command = [sys.executable, "-m", "testbed", *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_without_libiio_a_built_in_bench_says_so_once_and_evaluates_its_scene(tmp_path):
    done = without_libiio(tmp_path, "run", "--json")
    assert (done.returncode, json.loads(done.stdout)["backend"]) == (0, "direct")
    assert sum("libiio" in line for line in done.stderr.splitlines()) == 1


def test_without_libiio_a_real_bench_never_falls_back(tmp_path):
    real = built_in_text("pluto-opensourceris").replace('address = "emulated"', 'address = "ip:127.0.0.1:1"')
    (tmp_path / "real.toml").write_text(real)
    done = without_libiio(tmp_path, "run", "--bench", "real.toml")
    assert done.returncode == 1
    assert "libiio" in done.stderr
    assert not list(tmp_path.glob("*.h5"))


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([command, "--help"])
    assert stopped.value.code == 0
    assert f"usage: irs-testbed {command}" in capsys.readouterr().out


def test_help_loads_no_heavy_library():
    probe = (
        "import sys, testbed.cli as c\ntry: c.main(['run', '--help'])\nfinally: print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).endswith("False\n")
