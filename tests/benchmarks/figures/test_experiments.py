"""Steering, nulls and a VNA's whole trace on `vna-opensourceris`, on seeds that nothing was tuned on."""

import numpy as np

from testbed import load_bench, steered_pattern
from testbed.bench import wiring
from testbed.results.truth import scene_channel
from testbed.rig.emulation import scene_of
from tests.benchmarks.figures.test_benches import FIRST_SEED, column, summaries
from tests.testbed.benches import changed

BENCH = "vna-opensourceris"


def test_the_whole_trace_finds_a_weak_signal(tmp_path):
    results = summaries(changed(BENCH, emulation__pnr=-17), tmp_path, 20)
    nmse, predicted = column(results, "nmse_db"), column(results, "predicted_nmse_db")
    print(f"\nat -17 dB PNR: median {np.median(nmse):.1f} dB, worst {nmse.max():.1f}")
    print(
        f"predicted {np.median(predicted):.1f} dB; verdicts {sorted({each['verdict'] for each in results})}"
    )
    assert np.median(nmse) <= -34
    assert abs(np.median(predicted - nmse)) <= 3


def test_steering_by_the_known_positions_is_within_1_db_of_the_designed_pattern(tmp_path):
    bench_file = load_bench(BENCH)
    states, steered = wiring.nominal_states(bench_file.bench), steered_pattern(bench_file)
    switched, total = [], []
    for index, summary in enumerate(summaries(bench_file, tmp_path, 20)):
        truth = scene_channel(bench_file.bench, scene_of(bench_file, FIRST_SEED + index))
        beams = truth.matrix()[0] @ states[[steered, summary["pattern"]]].T
        for losses, (ours, designed) in ((switched, beams), (total, beams + truth.static[0, 0])):
            losses.append(20 * np.log10(abs(designed / ours)))
    for name, losses in (("through the surface", switched), ("with the room's echo", total)):
        print(f"\nsteering loses {np.median(losses):.2f} dB {name}, at worst {max(losses):.2f}")
    assert max(switched) <= 1


def test_a_null_is_as_deep_as_predicted(tmp_path):
    results = summaries(changed(BENCH, training__objective="null"), tmp_path, 20)
    depth, predicted = column(results, "beamforming_gain_db"), column(results, "predicted_gain_db")
    print(f"\nnull: median {np.median(depth):.1f} dB, worst {depth.max():.1f}")
    print(f"predicted {np.median(predicted):.1f} dB")
    assert abs(np.median(depth - predicted)) <= 6
    assert depth.max() <= -20
    assert {each["verdict"] for each in results} == {"ok"}
