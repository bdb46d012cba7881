from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Plan, PlanError, System, estimate_channel, resolve_plan, sound_channel
from tests.estimators.power_trials import BOARD, losses_db, searched
from tests.estimators.soundings import TWO_BITS, ULA, drawn_fields, line, plane, record
from tests.estimators.test_sounding import systems

SEARCHES = ("greedy", "codebook", "vote")
SMALL = replace(BOARD, irs=plane(8, 8))


@settings(max_examples=60)
@given(systems(), st.sampled_from(SEARCHES), st.none() | st.integers(4, 90), st.booleans())
def test_a_search_runs_on_any_system_within_its_budget(system, method, uses, null):
    plan = resolve_plan(system, Plan(method, uses=uses, objective="null" if null else "power"))
    assert resolve_plan(system, plan) == plan
    measurements = record(system, plan, drawn_fields(system, (1, 2), 0), 0.1)
    assert len(measurements) == plan.uses == (uses or plan.uses)
    estimate = estimate_channel(system, measurements, plan)
    assert (estimate.channel, estimate.channel_uses) == (None, plan.uses)
    for probe in [estimate.probe, *(each.probe for each in measurements[::9])]:
        assert np.linalg.norm(probe.precoder) == pytest.approx(1)
        np.testing.assert_allclose(system.nearest_reflection(probe.reflection), probe.reflection, atol=1e-12)


@pytest.mark.parametrize("method", SEARCHES)
def test_a_search_leaves_the_phase_unused(method):
    patterns = [searched(replace(SMALL, coherent=each), method, 0)[0].pattern for each in (True, False)]
    np.testing.assert_array_equal(*patterns)


def test_greedy_flips_each_element_once_and_keeps_what_helps():
    responses, asked = np.random.default_rng(0).standard_normal(64), []

    def measure(precoder, combiner, reflection):
        asked.append(reflection)
        return abs(100 + responses @ reflection) ** 2

    estimate = sound_channel(measure, SMALL, "greedy")
    assert len(asked) == 65
    np.testing.assert_array_equal(estimate.pattern, np.sign(responses))


def test_vote_takes_the_state_with_the_higher_conditional_mean():
    system = replace(SMALL, irs_states=(0.9, 0.6j), coherent=True)
    measurements = record(system, Plan("vote", uses=50), drawn_fields(system, (1, 2), 0), 0.1)
    powers = np.array([abs(each.observation[0]) ** 2 for each in measurements])
    first = np.array([each.probe.reflection == 0.9 for each in measurements])
    wanted = [0.9 if powers[column].mean() > powers[~column].mean() else 0.6j for column in first.T]
    np.testing.assert_array_equal(estimate_channel(system, measurements, Plan("vote")).pattern, wanted)


@pytest.mark.parametrize("echo_db", [20, None])
@pytest.mark.parametrize(
    "system", [SMALL, replace(SMALL, irs_states=TWO_BITS), replace(SMALL, irs=line(16), irs_lumped=True)]
)
def test_the_codebook_finds_a_single_path(system, echo_db):
    assert np.median(losses_db(system, "codebook", range(5), paths=(1, 1), echo_db=echo_db)) < 0.6


@pytest.mark.parametrize("echo_db", [20, None])
def test_antenna_arrays_turn_to_where_most_can_be_had(echo_db):
    system = replace(ULA, static_path=True)
    assert np.median(losses_db(system, "codebook", range(5), paths=(1, 1), echo_db=echo_db)) < 1


@pytest.mark.parametrize("method", SEARCHES)
def test_a_search_can_null_an_echo(method):
    runs = [searched(SMALL, method, seed, echo_db=6, objective="null") for seed in range(5)]
    left = [abs(truth.predict(estimate.probe)[0] / truth.static[0, 0]) ** 2 for estimate, truth in runs]
    assert np.median(left) < (0.25 if method == "codebook" else 0.1)  # a whole beam overshoots the echo


def test_a_search_that_stopped_among_the_beams_has_no_pattern():
    system = System(line(8), line(1), line(8))
    measurements = record(system, Plan("greedy"), drawn_fields(system, (1, 1), 0))
    with pytest.raises(PlanError, match="not tried a pattern"):
        estimate_channel(system, measurements[:5], Plan("greedy"))
    assert estimate_channel(system, measurements[:-5], Plan("greedy")).pattern.shape == (8,)
    assert estimate_channel(system, measurements, Plan("greedy"), "refined").channel is not None
