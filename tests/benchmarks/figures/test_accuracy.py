"""The accuracy of the estimators at full size, on seeds that were not used for tuning."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import Network, Plan
from testbed.files.scenes import read_scene
from tests.estimators.soundings import FOUR_PATHS, ULA, UPA, line, plane, trial_errors_db
from tests.estimators.trials import (
    LAB,
    ONE_BIT_LINK,
    covered,
    drawn,
    near_scene,
    paper_trial,
    room_trial,
    sounded,
)

FIRST_SEED = 300_000
FACTORY = replace(ULA, irs=plane(16, 16), tx_chains=4, rx_chains=4)
PHASER = replace(LAB, rx=line(8), rx_chains=2, rx_network=Network.subarrays(8, 2, 7))

# system, plan, trials, and the limits on the median and the mean in dB
CASES = {
    "ula": (ULA, Plan("refined", (2, 2), stage1_uses=64, stage2_patterns=16), 1000, -39, -30),
    "upa": (UPA, Plan("refined", (2, 2), stage1_uses=128, stage2_patterns=31), 400, -52, -44),
    "four paths": (FOUR_PATHS, Plan("refined", (4, 4), stage1_uses=128, stage2_patterns=72), 400, -53, -44),
    "adaptive 96": (ULA, Plan("adaptive", (2, 2), 96), 1000, -57, -40),
    "adaptive 48": (ULA, Plan("adaptive", (2, 2), 48), 1000, -45, -28),
}


def summary(name, errors):
    errors = np.array(errors)
    median, mean = np.median(errors), 10 * np.log10(np.mean(10 ** (errors / 10)))
    print(
        f"\n{name}, {len(errors)} trials: median {median:.1f} dB, mean {mean:.1f} dB, "
        f"worst {errors.max():.1f} dB, {np.mean(errors > -10):.1%} above -10 dB"
    )
    return median, mean


@pytest.mark.parametrize("name", CASES)
def test_accuracy_and_interval_coverage_at_10_db_pnr(name):
    system, plan, trials, median_limit, mean_limit = CASES[name]
    errors, hits = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        trial = paper_trial(system, plan, seed)
        errors.append(trial.nmse_db(estimate := trial.estimate()))
        hits.append(covered(trial, estimate))
    median, mean = summary(name, errors)
    coverage = {kind: np.mean(np.concatenate([each[kind] for each in hits])) for kind in hits[0]}
    print("90% intervals cover: " + ", ".join(f"{kind} {share:.1%}" for kind, share in coverage.items()))
    assert median <= median_limit
    assert mean <= mean_limit
    assert all(0.85 <= share <= 0.95 for share in coverage.values())


def test_factory_scenes(outside_data):
    files = sorted((outside_data / "factory-scenes").glob("*.csv"))
    plan = Plan("adaptive", uses=188, noise_var=0.1)
    trials = (
        sounded(FACTORY, plan, read_scene(file), 0.1, seed) for seed, file in enumerate(files, FIRST_SEED)
    )
    median, mean = summary("factory scenes", [trial.nmse_db() for trial in trials])
    assert median <= -16
    assert mean <= -14


def test_the_two_stages_own_up_to_their_error_on_the_factory_scenes(outside_data):
    gaps = []
    for seed, file in enumerate(sorted((outside_data / "factory-scenes").glob("*.csv")), FIRST_SEED):
        trial = sounded(FACTORY, Plan("refined", uses=188, noise_var=0.1), read_scene(file), 0.1, seed)
        gaps.append(trial.nmse_db(estimate := trial.estimate()) - estimate.predicted_nmse_db)
    print(
        f"\nfactory scenes, refined: the error is {np.median(gaps):.1f} dB above its prediction in the median"
    )
    assert abs(np.median(gaps)) <= 5


@pytest.mark.parametrize("method", ["refined", "adaptive"])
def test_one_bit_surface_between_single_antennas(method):
    plan, seeds = Plan(method, (1, 2), 64), range(FIRST_SEED, FIRST_SEED + 500)
    errors = [
        room_trial(ONE_BIT_LINK, plan, drawn(ONE_BIT_LINK, (1, 2), seed), seed).nmse_db() for seed in seeds
    ]
    median, mean = summary(f"one bit, {method}", errors)
    assert median <= -28
    assert mean <= -22


@pytest.mark.parametrize("system", [LAB, PHASER], ids=["single antennas", "two subarrays"])
def test_lab_benches_in_the_near_field(request, system):
    plan, seeds = Plan("adaptive", uses=128), range(FIRST_SEED, FIRST_SEED + 100)
    errors = [room_trial(system, plan, near_scene(seed), seed).nmse_db() for seed in seeds]
    summary(f"near field, {request.node.callspec.id}", errors)
    assert np.mean(np.array(errors) <= -20) >= 0.98


@pytest.mark.parametrize(
    ("system", "paths", "trials", "limit_db"),
    [(ULA, (2, 2), 1000, -30), (UPA, (2, 2), 300, -43), (FOUR_PATHS, (4, 4), 300, -37)],
    ids=["ula", "upa", "four paths"],
)
def test_paper_accuracy_at_10_db_pnr(request, system, paths, trials, limit_db):
    errors = trial_errors_db(system, paths, range(10_000, 10_000 + trials))
    median, _ = summary(f"paper, {request.node.callspec.id}", errors)
    assert median <= limit_db
