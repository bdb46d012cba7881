"""What the three searches lose against the best pattern, on seeds that were not used for tuning."""

import numpy as np
import pytest

from testbed.studies.runner import run_study
from testbed.studies.study_file import load_study
from tests.estimators.power_trials import BOARD, losses_db

SEEDS = range(400_000, 400_060)
ECHOES_DB = 20, 0, None

# Limits on the median loss at each echo, so that no search falls behind what labs get from it.
CASES = {
    ("greedy", 257): (2.5, 5.5, 7),
    ("codebook", 64): (1.5, 3, 3),
    ("codebook", 336): (1, 1.8, 1.8),
    ("vote", 96): (2.8, 7.2, 22),
    ("vote", 2048): (0.35, 0.9, 22),
}


@pytest.mark.parametrize(("method", "uses"), CASES)
def test_the_loss_of_a_search(method, uses):
    figures = [
        np.percentile(losses_db(BOARD, method, SEEDS, uses=uses, echo_db=echo), [50, 90])
        for echo in ECHOES_DB
    ]
    print(f"\n| `{method}` | {uses:,} |", *(f"{median:.1f}, {high:.1f} |" for median, high in figures))
    assert all(median < limit for (median, _), limit in zip(figures, CASES[method, uses], strict=True))


def test_the_built_in_study_has_our_fit_ahead_of_every_search(tmp_path):
    losses = {(one.method, one.point): one for one in run_study(load_study("power-alone"), tmp_path)}
    ours = losses.pop(("adaptive", 32))
    print(f"\nadaptive in 32 readings: nine trials in ten lose at most {ours.high_loss:.2f} dB")
    searches = [one.medians["loss"].value for (method, _), one in losses.items() if method != "adaptive"]
    assert ours.high_loss < min(searches)
