import numpy as np
import pytest
from scipy.io import loadmat

from estimators import find_directions


def waves(elements, cosines, spacing=0.5):
    return np.exp(2j * np.pi * spacing * np.outer(np.arange(elements), cosines))


@pytest.mark.parametrize("elements", [86, 16])
def test_both_radar_targets_are_within_a_third_of_a_degree(outside_data, elements):
    snapshot = loadmat(outside_data / "radar-ula86" / "realData_demo.mat")["bv_final"].reshape(-1, 1)
    degrees = np.rad2deg(np.arcsin(find_directions(snapshot[:elements], 2)))
    assert degrees == pytest.approx([0, 7], abs=0.3)


@pytest.mark.parametrize("spacing", [0.25, 0.5, 0.7])
def test_coherent_sources_come_back_once_each_from_one_clean_snapshot(spacing):
    rng = np.random.default_rng(0)
    for _ in range(30):
        cosines = np.array([-0.5, 0.0, 0.5]) + rng.uniform(-0.15, 0.15, 3)
        snapshot = waves(12, cosines, spacing) @ np.exp(2j * np.pi * rng.random(3))
        assert find_directions(snapshot, 3, spacing) == pytest.approx(cosines, abs=1e-8)


def test_a_direction_beyond_the_period_is_aliased():
    assert find_directions(waves(8, [0.8], 1.0), 1, 1.0) == pytest.approx([-0.2])


def test_without_smoothing_independent_sources_may_fill_the_array():
    cosines = [-0.7, -0.2, 0.3, 0.8]
    snapshots = waves(5, cosines) @ np.random.default_rng(0).standard_normal((4, 20))
    assert find_directions(snapshots, 4, smoothing=False) == pytest.approx(cosines, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((4, 1)), 3), "needs 7 elements"),
        ((np.ones((4, 1)), 0), "at least 1"),
        ((np.ones((4, 1)), "2"), "whole number"),
        ((np.ones((2, 2, 2)), 1), "shape"),
        ((np.full((4, 1), np.nan), 1), "finite"),
        ((np.zeros((4, 1)), 1), "all zero"),
        ((np.ones((4, 1)), 1, 0), "spacing"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        find_directions(*arguments)
