import csv
import signal
import subprocess
import sys

import numpy as np
import pytest

from estimators import PlanError
from sims.scene import Grid, random_scene
from sims.studies.trial import run_trial
from testbed.errors import InputError
from testbed.files.documents import parse_document
from testbed.files.scenes import format_scene
from testbed.studies import runner
from testbed.studies.catalogue import BUILT_IN
from testbed.studies.journal import open_journal
from testbed.studies.runner import run_study
from testbed.studies.schedule import Schedule
from testbed.studies.study_file import Study, load_study

TEXT = """
trials = 3
system = {tx = 6, rx = 6, irs = 8, tx_chains = 2, rx_chains = 2}
scenes = {paths = [1, 2]}
training = {stage1_uses = 18, stage2_patterns = 8}
sweep = {pnr = [10 dB, 30 dB]}
methods = [{name = paper}, {name = refined, bound = true}, {name = ls, max_trials = 2}]
"""

KILLED_MIDWAY = """
import os, pathlib, signal, sys
from testbed.studies.runner import run_study
from testbed.studies.study_file import load_study

def progress(done, total):
    if done >= 6:
        os.kill(os.getpid(), signal.SIGKILL)

run_study(load_study(sys.argv[1]), pathlib.Path(sys.argv[2]), workers=1, progress=progress)
"""


def study(old="", new=""):
    return parse_document(TEXT.replace(old, new), Study, "study.toml")


def tables(folder):
    return [(folder / name).read_text() for name in ("summary.csv", "trials.csv")]


@pytest.fixture(scope="module", autouse=True)
def no_plots():
    """Drawing takes longer than these studies, and has its own tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "write_plots", lambda *arguments: None)
        yield


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run_study(study(), folder, workers=1)
    return tables(folder)


def test_least_squares_has_its_closed_form_error(tmp_path):
    """With unitary beams and DFT patterns, each of the `M·K·N` entries has the error `σ²/N`."""
    scene = random_scene((1, 2), Grid((6, 1)), Grid((6, 1)), Grid((8, 1)), np.random.default_rng(0))
    (tmp_path / "=a scene.csv").write_text(format_scene(scene))
    (tmp_path / "study.toml").write_text(TEXT.replace("paths = [1, 2]", 'files = ["."]'))
    summaries = run_study(load_study(str(tmp_path / "study.toml")), tmp_path / "out", workers=1)
    power = np.linalg.norm(scene.fields(Grid((6, 1)), Grid((6, 1)), Grid((8, 1))).cascaded()) ** 2
    assert summaries[-1].means["nmse"].value == pytest.approx(10 * np.log10(36e-3 / power), abs=1)
    assert "'=a scene.csv" in tables(tmp_path / "out")[1]


def test_the_summary_follows_from_the_trials(undisturbed):
    summary, trials = (list(csv.DictReader(text.splitlines())) for text in undisturbed)
    assert [row["trials"] for row in summary] == ["3", "3", "3", "3", "2", "2"]
    for row in summary:
        mine = [
            float(one["nmse_db"])
            for one in trials
            if (one["method"], one["pnr"]) == (row["method"], row["pnr"])
        ]
        assert float(row["nmse_median_db"]) == pytest.approx(np.median(mine), abs=1e-3)
    refined = summary[3]
    assert float(refined["nmse_median_db"]) == pytest.approx(float(refined["bound_median_db"]), abs=5)


def test_any_number_of_workers_gives_the_same_numbers(undisturbed, tmp_path):
    run_study(study(), tmp_path, workers=2)
    assert tables(tmp_path) == undisturbed


def test_a_cluster_gives_the_same_numbers(undisturbed, tmp_path, scheduler):
    run_study(study(), tmp_path / "out", scheduler=scheduler)
    assert tables(tmp_path / "out") == undisturbed


def test_a_killed_study_continues_where_it_stopped(undisturbed, tmp_path):
    (tmp_path / "study.toml").write_text(TEXT)
    folder, counts = tmp_path / "out", []
    assert (
        subprocess.call([sys.executable, "-c", KILLED_MIDWAY, tmp_path / "study.toml", folder])
        == -signal.SIGKILL
    )
    with (folder / "journal.jsonl").open("a") as journal:
        journal.write('{"method": "cut sho')
    run_study(study(), folder, workers=1, progress=lambda done, total: counts.append(done))
    assert (counts[0], counts[-1]) == (6, 16)
    assert tables(folder) == undisturbed
    assert len((folder / "journal.jsonl").read_text().splitlines()) == 1 + 16


def test_trials_can_be_added_but_not_to_another_system_or_seed(undisturbed, tmp_path):
    run_study(study("trials = 3", "trials = 1"), tmp_path, workers=1)
    for old, new, key in [("irs = 8", "irs = 9", "system"), ("trials = 3", "seed = 1", "seed")]:
        with pytest.raises(InputError, match=f"differs in {key};"):
            run_study(study(old, new), tmp_path, workers=1)
    run_study(study(), tmp_path, workers=1)
    assert tables(tmp_path) == undisturbed


@pytest.mark.parametrize(
    ("old", "new", "computed"),
    [
        ("name = paper", 'name = paper, label = "theirs"', 0),
        ("10 dB, 30 dB", "30 dB", 0),
        ("{name = paper}, ", "", 0),
        ("[10 dB, 30 dB]", '"10 to 30 step 10"', 8),
        ("{name = paper}", "{name = greedy}, {name = paper}", 6),
        ("name = paper", "name = paper, noise = unknown", 6),
        ("stage2_patterns = 8", "stage2_patterns = 7", 12),
    ],
)
def test_a_changed_study_computes_only_what_is_new(undisturbed, tmp_path, old, new, computed):
    def run(chosen, folder):
        counts = []
        run_study(chosen, tmp_path / folder, workers=1, progress=lambda done, total: counts.append(done))
        return counts[-1] - counts[0]

    run(study(), "used")
    assert sum(row["to_compute"] for row in runner.plan_study(study(old, new), tmp_path / "used")) == computed
    assert run(study(old, new), "used") == computed
    run(study(old, new), "fresh")
    assert tables(tmp_path / "used") == tables(tmp_path / "fresh")
    assert run(study(), "used") == 0
    assert tables(tmp_path / "used") == undisturbed


def test_labels_that_change_places_keep_their_methods_numbers(tmp_path):
    first = run_study(
        study("{name = paper}, {name = refined,", "{name = paper, label = a}, {name = refined, label = b,"),
        tmp_path,
        workers=1,
    )
    second = run_study(
        study("{name = paper}, {name = refined,", "{name = paper, label = b}, {name = refined, label = a,"),
        tmp_path,
        workers=1,
    )
    assert [one.medians for one in first] == [one.medians for one in second]


def test_a_folder_that_is_busy_damaged_or_foreign_is_left_alone(tmp_path):
    with open_journal(tmp_path, study(), []), pytest.raises(InputError, match="another study is running"):
        run_study(study(), tmp_path)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write("[1]\n")
    with pytest.raises(InputError, match="line 2: damaged"):
        run_study(study(), tmp_path)
    (tmp_path / "journal.jsonl").rename(tmp_path / "summary.csv")
    with pytest.raises(InputError, match="something other than a study"):
        run_study(study(), tmp_path)


def test_a_method_does_not_depend_on_its_company():
    together, alone = (
        Schedule.of(one).trials(done=())[0] for one in (study(), study("{name = paper}, ", ""))
    )
    assert len(together.readers) == 2
    assert run_trial(together)[1:] == run_trial(alone)


def test_a_fixed_budget_is_sounded_once_for_a_whole_sweep():
    trials = Schedule.of(study("pnr = [10 dB, 30 dB]", "stage2_patterns = [6, 8]")).trials(done=())
    outcomes = [outcome for trial in trials[:3] for outcome in run_trial(trial)]
    assert [(outcome.point, outcome.channel_uses) for outcome in outcomes] == [
        (6, 24),
        (6, 24),
        (8, 26),
        (8, 26),
        (6, 144),
        (8, 144),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name = ls", "name = paper", "two methods are called 'paper'"),
        ("name = ls", "name = refind", r"methods\[3\].name: unknown value 'refind'; did you mean 'refined'"),
        ("[10 dB, 30 dB]", '"-20 to 20"', 'write "-20 to 20 step 10"'),
        ("[10 dB, 30 dB]", '"-60:10:60"', 'write "-60 to 60 step 10"'),
        ("trials = 3", "snr = 20", "as pnr or as snr"),
        ("trials = 3", "readings = {step = 1}", "coherent = false"),
        ("irs = 8", "irs = 8, coherent = false", "from complex readings"),
        ("name = ls", "name = vote, uses = 99, max_uses = 9", "leaves it no point"),
        ("irs = 8", "irs = 1000x1000", "irs has 1,000,000 elements"),
        ("tx_chains = 2", "tx_chains = 7", "tx_chains must be from 1"),
        ("pnr = [", "uses = [40], pnr = [", "one thing at a time"),
        ("paths = [1, 2]", "", "exactly one of paths"),
        ("paths = [1, 2]", "files = []", "--scenes"),
        ("stage2_patterns = 8", "stage2_patterns = 1", "'paper' at pnr = 10: .*at least"),
    ],
)
def test_a_study_that_cannot_work_is_refused_before_anything_is_written(tmp_path, old, new, message):
    with pytest.raises((InputError, PlanError), match=message):
        run_study(study(old, new), tmp_path / "out")
    assert not (tmp_path / "out").exists()


PAPER_USES = {
    "ula-pnr": {96, 4096},
    "ula-overhead": {88, 96, 112, 128, 4096},
    "four-paths-1": {416, 32768},
    "four-paths-2": {512, 65536},
    "unknown-paths": {384, 32768},
    "upa-pnr": {190, 2048, 65536},
}


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"scenes", "power-alone"}))
def test_the_built_in_studies_have_the_overheads_of_the_paper(name):
    schedule = Schedule.of(load_study(name))
    counts = schedule.study.scenes.paths or (4, 4)
    assert {sounding.plan(schedule.system, counts, 0).uses for sounding in schedule.soundings} == PAPER_USES[
        name
    ]
