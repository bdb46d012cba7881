"""`refined` against `paper` on the same measurements, a factory scene, and memory on a large system."""

import tracemalloc
from time import process_time

import numpy as np
import pytest

from estimators import Plan, System
from testbed.files.scenes import read_scene
from tests.benchmarks.figures.test_accuracy import CASES, FACTORY, FIRST_SEED
from tests.estimators.soundings import line, plane
from tests.estimators.trials import paper_trial, sounded


def timed(job):
    start = process_time()
    return job(), process_time() - start


@pytest.mark.parametrize("name", ["ula", "upa", "four paths"])
def test_refined_is_within_8_times_paper(name):
    system, plan, *_ = CASES[name]
    times = []
    for seed in range(FIRST_SEED, FIRST_SEED + 41):
        trial = paper_trial(system, plan, seed)
        times.append(
            [timed(lambda t=trial, m=method: t.estimate(method=m))[1] for method in ("paper", "refined")]
        )
    paper, refined = np.mean(times[1:], axis=0)
    print(
        f"\n{name}: paper {1e3 * paper:.1f} ms, refined {1e3 * refined:.1f} ms: {refined / paper:.1f} times"
    )
    assert refined <= 8 * paper


def test_a_factory_scene_takes_under_2_s_with_its_training(outside_data):
    plan, times = Plan("adaptive", uses=188, noise_var=0.1), []
    for file in sorted((outside_data / "factory-scenes").glob("*.csv")):
        trial, training = timed(lambda file=file: sounded(FACTORY, plan, read_scene(file), 0.1, FIRST_SEED))
        times.append((training, timed(trial.estimate)[1]))
    training, estimation = np.median(times, axis=0)
    slowest = np.sum(times, axis=1).max()
    print(f"\nfactory: training {training:.2f} s, estimate {estimation:.2f} s; slowest scene {slowest:.2f} s")
    assert slowest <= 2


@pytest.mark.parametrize("method", ["refined", "adaptive"])
def test_under_1_gb_with_64_antennas_and_a_64_by_64_surface(method):
    system = System(line(64), line(64), plane(64, 64), 8, 8)
    tracemalloc.start()
    trial = paper_trial(system, Plan(method, (4, 4)), FIRST_SEED)
    estimate, seconds = timed(trial.estimate)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"\n{method} allocates at most {peak / 1e6:.0f} MB over {estimate.channel_uses} uses, "
        f"and reaches {trial.nmse_db(estimate):.1f} dB in {seconds:.1f} s"
    )
    assert estimate.verdict == "ok"
    assert peak < 1e9
