from dataclasses import replace

import pytest

from estimators import Array, Path, System
from sims.studies.accuracy import path_errors

SYSTEM = System(Array.linear(8), Array.linear(8), Array.planar(4, 4))
TRUTH = [Path((0.1, 0), (0.3, 0), (0.99, 0.2), 1j), Path((0.1, 0), (-0.5, 0), (0.4, -0.6), 0.5)]


def test_the_order_of_paths_does_not_matter():
    errors = path_errors(SYSTEM, TRUTH, TRUTH[::-1])
    assert errors == dict.fromkeys(["departure", "arrival", "difference_u", "difference_v", "gain"], 0)


def test_directions_are_compared_on_the_circle():
    found = [replace(TRUTH[0], difference=(-0.99, 0.2), gain=1.1j), TRUTH[1]]
    errors = path_errors(SYSTEM, TRUTH, found)
    assert (errors["difference_u"], errors["gain"]) == pytest.approx((0.02**2 / 2, 0.1**2))


def test_one_source_found_twice_is_not_credited_twice():
    found = [TRUTH[0], replace(TRUTH[1], arrival=(0.31, 0))]
    assert path_errors(SYSTEM, TRUTH, found)["arrival"] == pytest.approx((0.01**2 + 0.8**2) / 2)


def test_a_missed_path_costs_its_gain():
    errors = path_errors(SYSTEM, TRUTH, TRUTH[:1])
    assert (errors["gain"], errors["arrival"]) == pytest.approx((0.25, 0.8**2 / 2))


def test_what_the_arrays_cannot_see_has_no_error():
    single = System(Array.linear(1), Array.linear(1), Array.linear(8))
    assert set(path_errors(single, TRUTH, TRUTH)) == {"difference_u", "gain"}
