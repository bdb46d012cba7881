import numpy as np
import pytest

from estimators.coherence import Oscillators, smooth_drift

TIMES = np.arange(200.0)


def test_a_still_bench_is_left_alone():
    drift = smooth_drift(TIMES, np.random.default_rng(0).normal(0.3, 0.01, 200), 1e-4)
    np.testing.assert_allclose(drift.phases, 0.3, atol=0.002)
    assert np.ptp(drift.phases) < 1e-12
    assert drift.residual == 0


def test_a_random_walk_is_followed_more_closely_than_its_measurements():
    rng = np.random.default_rng(0)
    walk = np.cumsum(rng.normal(0, 0.01, 200))
    drift = smooth_drift(TIMES, walk + rng.normal(0, 0.03, 200), 0.03**2)
    assert np.std(drift.phases - walk) < 0.015
    assert drift.residual == pytest.approx(np.std(drift.phases - walk), rel=0.4)


def test_a_steady_turn_leaves_no_error_but_phase_noise_does():
    assert smooth_drift(TIMES, 0.2 * TIMES, 1e-8).residual < 1e-3
    jitter = np.random.default_rng(0).normal(0, 0.5, 200)
    assert smooth_drift(TIMES, jitter, 1e-8).residual == pytest.approx(0.5, rel=0.35)


def test_the_phase_between_chips_is_read_from_chains_that_see_the_same():
    turns = np.outer(np.exp(1j * np.array([0, 0, 2.0, 2.0])), np.exp(1j * np.array([0, 0, -1.0, -1.0])))
    chips = Oscillators((0, 0, 1, 1), (0, 0, 1, 1), rx_alike=True, tx_alike=True)
    template = chips.template((3 + 4j) * turns)
    np.testing.assert_allclose(template, np.full((4, 4), 3 + 4j))
    np.testing.assert_allclose(chips.phasors((3 + 4j) * turns, template), turns)
