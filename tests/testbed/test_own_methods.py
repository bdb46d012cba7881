"""The method in docs/methods.md, saved as its reader would, and used in every place that takes a method."""

import csv
import json
import re
import sys
from pathlib import Path

import pytest

from estimators import known_methods, methods, register_method
from testbed.cli import main
from testbed.errors import InputError
from testbed.files.methods import load_method, load_methods
from testbed.studies.runner import plan_study, run_study
from testbed.studies.study_file import load_study

PAGE = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"Save this as `mine.py`.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]
BENCH = """
name = "small"
carrier = "5.53 GHz"
vna = { model = "pna", address = "emulated", points = 11 }
irs = { model = "irs-board", address = "emulated", elements = [4, 4] }
emulation = { pnr = 30, paths = [1, 2], static = 0 }
"""
STUDY = """
trials = 3
snr = 30
system = { tx = 1, rx = 1, irs = [4, 4], irs_phases = [0, 180] }
scenes = { paths = [1, 2], echo = 0 }
methods = [{ name = "NAME" }, { name = "ls" }]
"""


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """A folder that is not the working one, with capitals and a space in its name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("testbed.studies.runner.write_plots", lambda *arguments: None)
    folder = tmp_path / "My Lab"
    folder.mkdir()
    for name, text in ("Mine.py", EXAMPLE), ("bench.toml", BENCH):
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def forget():
    """As a fresh process would have."""
    del methods._TABLE["my-ls"]


def summary(capsys, *words):
    capsys.readouterr()
    assert main([*map(str, words), "--json"]) == 0, capsys.readouterr()
    return json.loads(capsys.readouterr().out)


def study_of(lab, name):
    (lab / "study.toml").write_text(STUDY.replace("NAME", name), encoding="utf-8")
    return load_study(str(lab / "study.toml"))


def test_the_example_runs_on_a_bench_and_replays(lab, capsys):
    ran = summary(capsys, "run", lab / "bench.toml", "--method", "My Lab/Mine.py", "--out", "run.h5")
    assert (ran["method"], ran["channel_uses"], ran["verdict"]) == ("my-ls", 32, "ok")
    assert ran["nmse_db"] < -25
    forget()
    again = summary(capsys, "replay", "run.h5", "--method", "My Lab/Mine.py:my-ls")
    assert again["nmse_db"] == pytest.approx(ran["nmse_db"])
    forget()
    summary(capsys, "export", "run.h5", "run.npz", "--method", "My Lab/Mine.py")
    forget()
    assert summary(capsys, "import", "run.npz", "--method", "My Lab/Mine.py")["method"] == "my-ls"


def test_a_bench_file_names_it_and_its_capture_runs_no_code(lab, capsys):
    (lab / "bench.toml").write_text(BENCH + 'training = { method = "Mine.py" }', encoding="utf-8")
    assert summary(capsys, "run", lab / "bench.toml", "--direct", "--out", "run.h5")["method"] == "my-ls"
    forget()
    (lab / "Mine.py").write_text(EXAMPLE + "open('loaded', 'w').close()", encoding="utf-8")
    replayed = summary(capsys, "replay", "run.h5")
    assert replayed["method"] == "refined"
    assert any("my-ls" in warning and "refined" in warning for warning in replayed["warnings"])
    for words in ["inspect"], ["resume"], ["report"], ["export", "--out", "run.npz"]:
        assert main([words[0], "run.h5", *words[1:]]) == 0
    assert not Path("loaded").exists()


def test_the_example_runs_in_a_campaign(lab):
    text = 'bench = "bench.toml"\nsweep = { method = ["Mine.py", "adaptive"] }'
    (lab / "both.toml").write_text(text, encoding="utf-8")
    assert main(["campaign", str(lab / "both.toml")]) == 0
    (table,) = (lab / "both-results").glob("*.csv")
    mine, _ = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    assert mine["method"] == "my-ls"
    assert float(mine["nmse_db"]) < -25


def test_the_example_runs_in_a_studys_workers_and_again_once_it_is_edited(lab):
    mine, _ = run_study(study_of(lab, "Mine.py"), lab / "out", workers=2)
    assert (mine.method, mine.channel_uses) == ("my-ls", 32)
    assert mine.medians["nmse"].value == pytest.approx(-30, abs=4)
    assert [row["to_compute"] for row in plan_study(study_of(lab, "Mine:my-ls"), lab / "out")] == [0, 0]
    (lab / "Mine.py").write_text(EXAMPLE.replace("2 * system", "3 * system"), encoding="utf-8")
    assert [row["to_compute"] for row in plan_study(study_of(lab, "Mine.py"), lab / "out")] == [3, 0]


def test_a_notebooks_method_reaches_the_workers_and_is_known_by_its_settings(lab):
    cell = {"__name__": "__main__"}
    exec(EXAMPLE, cell)

    def register(count):
        register_method("few", lambda system, plan: list(cell["training"](system, plan))[:count], uses=40)

    register(20)
    assert run_study(study_of(lab, "few"), lab / "out", workers=2)[0].channel_uses == 20
    register(24)
    assert run_study(study_of(lab, "few"), lab / "out", workers=1)[0].channel_uses == 24


def test_an_installed_package_offers_it_by_an_entry_point(lab):
    metadata = lab / "site" / "packaged-1.0.dist-info"
    metadata.mkdir(parents=True)
    (lab / "site" / "packaged_method.py").write_text(EXAMPLE, encoding="utf-8")
    (metadata / "METADATA").write_text("Name: packaged\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[irs_testbed.methods]\nmy-ls = packaged_method\n")
    sys.path.append(str(lab / "site"))
    assert study_of(lab, "My-LS").methods[0].name == "my-ls"
    assert "my-ls" in known_methods()
    assert load_method("packaged_method:my-ls") == "my-ls"


def test_a_method_that_fails_in_a_run_is_named_and_the_capture_is_kept(lab, capsys):
    (lab / "Mine.py").write_text(EXAMPLE.replace("rx_size=1", "rx_size=0"), encoding="utf-8")
    assert main(["run", str(lab / "bench.toml"), "--method", "My Lab/Mine.py", "--out", "run.h5"]) != 0
    told = "".join(capsys.readouterr())
    assert re.search(
        r"'my-ls': its estimator raised ZeroDivisionError.*Mine.py,\s+line\s+15", told, re.DOTALL
    )
    assert summary(capsys, "replay", "run.h5", "--method", "refined")["nmse_db"] < -25


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        (EXAMPLE, "absent.py", "absent.py: no such file"),
        (EXAMPLE, "absent:my-ls", "No module named 'absent'"),
        (EXAMPLE, "Mine.py:myls", "did you mean 'my-ls'"),
        (EXAMPLE, "zzz", "give FILE.py"),
        ("x = 1", "Mine.py", "registers no method"),
        ("def f(:", "Mine.py", r"SyntaxError.*line 1"),
        ("\nimport absent", "Mine.py", r"ModuleNotFoundError.*\(Mine.py, line 2\)"),
        (EXAMPLE + "register_method('other', training)", "Mine.py", "choose one, as in Mine.py:my-ls"),
    ],
)
def test_code_that_cannot_be_loaded_is_explained(lab, source, text, message):
    (lab / "Mine.py").write_text(source, encoding="utf-8-sig")
    with pytest.raises(InputError, match=message):
        load_method(text, lab)


def test_two_files_cannot_share_a_name(lab):
    (lab / "copy.py").write_text(EXAMPLE, encoding="utf-8")
    assert load_methods(["Mine.py", "Mine.py:my-ls"], lab) == ["my-ls"] * 2
    with pytest.raises(InputError, match="another file also registers"):
        load_methods(["Mine.py", "copy.py"], lab)
