"""Swapped tiles, and hands on a VNA's front panel, at a moment that each seed draws."""

from functools import cache

import numpy as np
import pytest

from testbed.bench.loading import load_bench
from testbed.engine.starting import RunRequest
from testbed.experiments.runs import run
from tests.testbed.benches import run_on, running_emulators
from tests.testbed.test_borrowing import at_probe, front_panel
from tests.testbed.test_tiles import two_tiles

SEEDS = range(7000, 7020)
USES = 128


def moment(seed):
    return int(np.random.default_rng(seed).integers(1, USES))


def judge(title, summaries, cause, undisturbed, folder):
    """A run that ends without naming the cause must be within 3 dB of the undisturbed median."""

    @cache
    def median():
        return np.median([run_on(undisturbed, folder, seed=seed).summary["nmse_db"] for seed in SEEDS])

    unnamed = [each for each in summaries if each["status"] == "complete" or cause not in each["error"]]
    unharmed = [each for each in unnamed if each["status"] == "complete" and each["nmse_db"] < median() + 3]
    print(
        f"\n{title}: {len(summaries) - len(unnamed)} stopped with the cause named, {len(unharmed)} unharmed"
    )
    assert len(unharmed) == len(unnamed)


@pytest.mark.parametrize("equal_serials", [False, True])
def test_swapped_tiles(equal_serials, tmp_path):
    benches = {seed: two_tiles(tiles_swap_after=moment(seed), equal_serials=equal_serials) for seed in SEEDS}
    summaries = [run_on(bench, tmp_path, seed=seed).summary for seed, bench in benches.items()]
    judge(f"equal serials: {equal_serials}", summaries, "ports may have swapped", two_tiles(), tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"), [("SENS:FREQ:CENT 5.54e9", "start frequency"), ("SOUR:POW 5", "power")]
)
def test_a_vnas_front_panel(change, cause, tmp_path):
    def meddled_with(seed):
        with running_emulators(bench, tmp_path, seed) as (path, _):
            live = load_bench(path)
            hand = at_probe(moment(seed), lambda: front_panel(live.bench.vna.address, change))
            return run(RunRequest(live, tmp_path / "run.h5", seed=seed, overwrite=True), hand).summary

    bench = load_bench("vna-opensourceris")
    summaries = [meddled_with(seed) for seed in SEEDS]
    judge(change, summaries, f"front panel or another program changed its {cause}", bench, tmp_path)
