import argparse
import json
from xml.etree import ElementTree

import numpy as np
import pytest

from sims.scene import Grid, random_scene
from testbed.cli.commands import study
from testbed.errors import InputError
from testbed.files.scenes import format_scene
from testbed.studies.catalogue import BUILT_IN
from testbed.studies.study_file import load_study

SMALL = """
title = "Costs $5 or $6"
system = {tx = 4, rx = 4, irs = 8, tx_chains = 2, rx_chains = 2}
scenes = {paths = [1, 1]}
methods = [{name = paper, label = "_mine [/b] <i>"}, {name = refined, bound = true}]
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*arguments):
    parser = argparse.ArgumentParser()
    study.configure(parser)
    return study.execute(parser.parse_args(arguments))


def words_in(svg):
    return set(ElementTree.parse(svg).getroot().itertext())


def test_the_built_in_studies_are_listed(capsys):
    assert command() == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(BUILT_IN)


def test_a_printed_study_is_the_same_study(tmp_path, capsys):
    command("ULA-PNR", "--print")
    (tmp_path / "copy.toml").write_text(capsys.readouterr().out, encoding="utf-16")
    assert load_study("copy.toml") == load_study("ula-pnr")


def test_a_sweep_gives_a_table_progress_and_curves(tmp_path, capsys):
    (tmp_path / "my sweep.toml").write_text(SMALL + "sweep = {pnr = [0, 20]}")
    assert command("my sweep.toml", "--trials", "2", "--workers", "1") == 0
    printed, folder = capsys.readouterr(), tmp_path / "study-my sweep"
    assert printed.out.count("_mine [/b] <i>") == 2
    assert "8 of 8 estimates" in printed.err
    assert {"Costs $5 or $6", "_mine [/b] <i> (n = 2)", "bound for refined", "PNR (dB)"} <= words_in(
        folder / "nmse.svg"
    )
    assert {"TX direction", "Path gain"} <= words_in(folder / "parameters.svg")
    assert (folder / "nmse.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "nmse.pdf").read_bytes().startswith(b"%PDF")


def test_a_dry_run_shows_the_plan_and_writes_nothing(tmp_path, capsys):
    assert command("power-alone", "--dry-run", "--json", "--trials", "2") == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["rows"][0] == {
        "method": "adaptive",
        "uses": 24,
        "channel_uses": 24,
        "trials": 2,
        "to_compute": 2,
    }
    assert plan["to_compute"] == 2 * (5 + 3 * 9)
    command("ula-pnr", "--dry-run")
    assert "4096" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_powers_give_gain_against_readings(tmp_path, capsys):
    (tmp_path / "powers.toml").write_text(
        """
        trials = 3
        snr = "30 dB"
        system = {tx = 1, rx = 1, irs = 8x8, irs_states = [[0, 0], [-1, 170]], coherent = false}
        scenes = {paths = [1, 1], echo = 10}
        readings = {jitter = 0.05, step = 0.1, drift = 0.1}
        sweep = {uses = "32 to 512 step 480"}
        methods = [{name = adaptive, max_uses = 32}, {name = vote}]
        """
    )
    command("powers.toml", "--json", "--workers", "1", "--out", "out")
    ours, few, many = json.loads(capsys.readouterr().out)["rows"]
    assert ours["nmse_median_db"] < -15
    assert "nmse_median_db" not in few
    assert ours["loss_median_db"] < many["loss_median_db"] < few["loss_median_db"]
    assert {"Readings", "vote (n = 3)", "adaptive (n = 3)"} <= words_in(tmp_path / "out" / "gain.svg")
    assert "vote (n = 3)" not in words_in(tmp_path / "out" / "nmse.svg")


def test_scene_files_give_distributions(tmp_path):
    (tmp_path / "study.toml").write_text(SMALL)
    (tmp_path / "rooms").mkdir()
    for seed in range(2):
        scene = random_scene((1, 1), Grid((4, 1)), Grid((4, 1)), Grid((8, 1)), np.random.default_rng(seed))
        (tmp_path / "rooms" / f"room {seed}.CSV").write_text(format_scene(scene))
    command("study.toml", "--scenes", "rooms", "--trials", "2", "--workers", "1", "--out", "out")
    assert (tmp_path / "out" / "trials.csv").read_text().count("room 1.CSV") == 2 * 2
    assert "Trials at or below" in words_in(tmp_path / "out" / "nmse.svg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ula-snr"], "did you mean 'ula-pnr'"),
        (["absent.toml"], "absent.toml: no such file"),
        (["ula-pnr", "--trials", "0"], "command line: trials: should be greater"),
        (["scenes", "--scenes", "."], "has no CSV files"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        command(*arguments)
