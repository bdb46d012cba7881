"""Study files and their folders as release 0.1 wrote them. The samples were made with that release's code."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from testbed.errors import InputError
from testbed.studies import runner
from testbed.studies.study_file import load_study

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "samples")


@pytest.fixture
def figures(monkeypatch):
    """By folder: the title, and the trials that were drawn."""
    drawn = {}

    def keep(folder, study, summaries):
        drawn[folder.name] = study.title, [outcome for summary in summaries for outcome in summary.outcomes]

    monkeypatch.setattr(runner, "write_plots", keep)
    return drawn


def run(samples, name, changes=(), **options):
    notes, study = [], load_study(str(samples / f"{name}.toml")).model_copy(update=dict(changes))
    runner.run_study(study, samples / name, workers=1, note=notes.append, **options)
    return " ".join(notes)


def rows(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("name", ["sweep-v1", "room-v1"])
def test_its_trials_are_tabled_again_as_they_were(samples, figures, name):
    for table in "summary.csv", "trials.csv":
        (samples / name / table).unlink()
    assert "earlier version" in run(samples, name)
    for file in "summary.csv", "trials.csv", "journal.jsonl":
        assert (samples / name / file).read_text() == (SAMPLES / name / file).read_text()
    assert "earlier version" in figures[name][0]


def test_its_trials_are_plotted(samples):
    run(samples, "room-v1")
    assert "adaptive (n = 2)" in (samples / "room-v1" / "nmse.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("changes", "recompute"), [({"trials": 3}, False), ({}, True)])
def test_new_trials_are_never_mixed_with_it_and_nothing_is_lost(samples, figures, changes, recompute):
    folder, before = samples / "sweep-v1", SAMPLES / "sweep-v1"
    assert "10 estimates of an earlier version" in run(samples, "sweep-v1", changes, recompute=recompute)
    (aside,) = folder.glob("earlier-*")
    assert rows(aside / "trials.csv") == rows(before / "trials.csv")
    assert (folder / "journal.jsonl").read_text().startswith((before / "journal.jsonl").read_text())
    # Only the present code gives a loss.
    assert all("loss" in outcome.errors for outcome in figures["sweep-v1"][1])
    assert not any("loss" in outcome.errors for outcome in figures[aside.name][1])

    journal = (folder / "journal.jsonl").read_text()
    run(samples, "sweep-v1")
    assert (folder / "journal.jsonl").read_text() == journal
    assert "earlier" not in figures["sweep-v1"][0]


def test_a_journal_of_a_later_format_is_left_alone(samples):
    (samples / "room-v1" / "journal.jsonl").write_text(json.dumps({"format": 3}) + "\n")
    with pytest.raises(InputError, match="format 3 is newer"):
        run(samples, "room-v1")
