"""`paper` against the atomic-norm baseline, and its memory on a large system."""

import tracemalloc
from time import process_time

import numpy as np

from estimators import Plan, System, estimate_channel
from tests.estimators.soundings import (
    ULA,
    drawn_fields,
    line,
    plane,
    record,
    sound,
)


def estimation_seconds(method, seed, repeats):
    plan = Plan(method, (2, 2), noise_var=0.1, seed=seed)
    measurements = record(ULA, plan, drawn_fields(ULA, (2, 2), seed), 0.1)
    start = process_time()
    for _ in range(repeats):
        estimate_channel(ULA, measurements, plan)
    return (process_time() - start) / repeats


def test_paper_is_100_times_faster_than_anm():
    times = [(estimation_seconds("paper", seed, 10), estimation_seconds("anm", seed, 1)) for seed in range(7)]
    paper, anm = np.median(times, axis=0)
    print(f"\npaper {1e3 * paper:.1f} ms, anm {1e3 * anm:.0f} ms: {anm / paper:.0f} times faster")
    assert anm >= 100 * paper


def test_paper_stays_under_1_gb_with_64_antennas_and_a_64_by_64_surface():
    system = System(line(64), line(64), plane(64, 64), 8, 8)
    fields = drawn_fields(system, (4, 4), 0)
    tracemalloc.start()
    estimate = sound(system, fields, 0.1, paths=(4, 4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"\npaper allocates at most {peak / 1e6:.0f} MB over {estimate.channel_uses} uses")
    assert estimate.verdict == "ok"
    assert peak < 1e9
