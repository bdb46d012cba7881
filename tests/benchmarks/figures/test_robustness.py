"""Hundreds of kills and faulty runs. Each is checked as in the tests; these are the totals."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from testbed.bench.loading import load_bench
from tests.testbed.benches import small
from tests.testbed.ordeals import FAULT_KINDS, LINK_FAULTS, kill_and_resume, run_with_faults


def killed(seed, name=None):
    with TemporaryDirectory() as folder:
        pair = kill_and_resume(load_bench(name) if name else small(), Path(folder), seed)
        return pair and [shortfall(each) if name else each["nmse_db"] for each in pair]


def faulty(seed, name=None):
    with TemporaryDirectory() as folder:
        return run_with_faults(Path(folder), seed, name=name)


def shortfall(summary):
    return summary["ideal_gain_db"] - summary["beamforming_gain_db"]


def in_parallel(task, count, workers):
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        return list(pool.map(task, range(1000, 1000 + count), timeout=30 * count))


def test_200_kills_lose_nothing_and_resume_as_well_as_undisturbed_runs():
    pairs = in_parallel(killed, 202, workers=2)
    undisturbed, resumed = np.array([pair for pair in pairs if pair][:200]).T
    paired = np.median(resumed - undisturbed)
    print(
        f"\nundisturbed {np.median(undisturbed):.1f} dB, resumed {np.median(resumed):.1f} dB, "
        f"paired {paired:+.2f} dB"
    )
    assert len(resumed) == 200
    assert paired <= 1


def test_500_runs_with_faults_end_safely_and_honestly():
    summaries, struck = zip(*in_parallel(faulty, 500, workers=3), strict=True)
    totals = sum(map(Counter, struck), Counter())
    complete = [each["nmse_db"] for each in summaries if each["status"] == "complete"]
    stopped = Counter(each["error"].split()[0] for each in summaries if each["status"] != "complete")
    print(
        f"\n{totals.total()} faults; {len(complete)} runs complete, worst {max(complete):.1f} dB; "
        f"stopped by {stopped}"
    )
    assert set(FAULT_KINDS) <= set(totals)
    assert len(complete) > 400


@pytest.mark.parametrize("name", LINK_FAULTS)
def test_15_kills_of_a_built_in_bench_lose_nothing(name):
    undisturbed, resumed = np.array(
        [pair for pair in in_parallel(partial(killed, name=name), 15, 1) if pair]
    ).T
    print(
        f"\n{name}: {len(resumed)} resumed, {resumed.max():.2f} dB short ({undisturbed.max():.2f} unkilled)"
    )
    assert len(resumed) >= 13
    assert resumed.max() <= 1


@pytest.mark.parametrize("name", LINK_FAULTS)
def test_30_runs_of_a_built_in_bench_with_faults_end_safely_and_honestly(name):
    summaries, struck = zip(*in_parallel(partial(faulty, name=name), 30, 1), strict=True)
    totals = sum(map(Counter, struck), Counter())
    short = [shortfall(each) for each in summaries if each["status"] == "complete"]
    stopped = Counter(each["error"].split()[0] for each in summaries if each["status"] != "complete")
    print(f"\n{name}: {totals.total()} faults; {len(short)} complete, {max(short):.2f} dB short; {stopped}")
    assert set(LINK_FAULTS[name]) <= set(totals)
    assert len(short) >= 22
    assert max(short) <= 1
