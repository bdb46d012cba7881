import json
import re
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import (
    Array,
    Network,
    Plan,
    PlanError,
    System,
    estimate_channel,
    resolve_plan,
    run_training,
    sound_channel,
    train,
)
from tests.estimators.soundings import (
    FOUR_PATHS,
    ONE_BIT,
    TWO_BITS,
    ULA,
    UPA,
    drawn_fields,
    line,
    nmse_db,
    plane,
    record,
)

FACTORY = System(line(16), line(16), plane(16, 16), 4, 4)


def never(*probe):
    pytest.fail("a plan that cannot work reached the hardware")


@pytest.mark.parametrize(
    ("system", "paths", "sizes"),
    [
        (ULA, (2, 2), (64, 16, 96)),
        (UPA, (2, 2), (128, 31, 190)),
        (FOUR_PATHS, (4, 4), (128, 72, 416)),
        (FACTORY, (4, 4), (64, 31, 188)),
    ],
)
def test_the_default_and_the_same_budget_give_the_papers_sizes(system, paths, sizes):
    for uses in None, sizes[2]:
        plan = resolve_plan(system, Plan(paths=paths, uses=uses))
        assert (plan.stage1_uses, plan.stage2_patterns, plan.uses) == sizes


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("paper", "uses"),
        ("paper", "stage1_uses"),
        ("refined", "stage2_patterns"),
        ("ls", "uses"),
        ("trice", "uses"),
    ],
)
def test_a_refusal_names_the_smallest_value_that_works(method, option):
    with pytest.raises(PlanError, match=option) as refusal:
        sound_channel(never, ULA, method, paths=(2, 2), **{option: 4})
    smallest = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    assert getattr(resolve_plan(ULA, Plan(method, (2, 2), **{option: smallest})), option) == smallest
    with pytest.raises(PlanError):
        resolve_plan(ULA, Plan(method, (2, 2), **{option: smallest - 1}))


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (ULA, {"method": "music"}, "choose from paper"),
        (ULA, {"paths": (0, 2)}, "paths must be"),
        (ULA, {"paths": 2}, "paths must be"),
        (ULA, {"uses": 96.5}, "whole number"),
        (ULA, {"noise_var": -1}, "noise_var"),
        (ULA, {"noise_var": float("nan")}, "finite"),
        (ULA, {"seed": -1}, "seed"),
        (ULA, {"target_nmse_db": -30}, "adaptive"),
        (ULA, {"l_shape": (1, 1)}, "planar"),
        (UPA, {"l_shape": (17, 1)}, "does not fit"),
        (UPA, {"l_shape": (2, 2), "stage2_patterns": 31}, "at least 60"),
        (ULA, {"paths": (2, 2), "uses": 90, "stage1_uses": 64, "stage2_patterns": 16}, "at least 96"),
        (ULA, {"method": "paper", "paths": (1, 2), "smoothing": False}, "smoothing=True"),
        (replace(ULA, tx=line(2)), {"method": "paper", "paths": (2, 2)}, "at least 3 elements"),
        (replace(ULA, tx_network=Network(phase_bits=0)), {}, "no phase shifters"),
        (System(line(64), line(64), plane(64, 64)), {"method": "ls"}, "limit"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_before_the_first_probe(system, options, message):
    with pytest.raises(PlanError, match=message):
        sound_channel(never, system, **options)


@pytest.mark.parametrize(
    ("returned", "message"),
    [(np.ones(3), r"not shape \(3,\)"), ([1, np.nan], "NaN"), (None, "NoneType"), ("ok", "not str")],
)
def test_a_bad_observation_is_named(returned, message):
    with pytest.raises(ValueError, match=message):
        sound_channel(lambda *probe: returned, ULA, "paper", paths=(2, 2))


@pytest.mark.parametrize("irs", [Array.planar(4, 4, 0.4), Array([4, 4], [0.4, 0.4]), Array((4, 4), (0.4,))])
def test_an_array_takes_one_spacing_for_both_axes_and_lists_as_from_json(irs):
    assert irs == Array((4, 4), (0.4, 0.4))
    system = System(line(1), line(1), irs, irs_states=ONE_BIT)
    assert sound_channel(lambda p, w, pattern: w.conj().T @ p * pattern.sum(), system, "adaptive").paths


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Array((16,)), "two counts"),
        (lambda: Array(16), "two counts"),
        (lambda: Array.linear((4, 2)), "whole number of elements"),
        (lambda: Array((4, 4), (0.5, 0.5, 0.5)), "one for each axis"),
        (lambda: System(line(1), line(1), 16), "irs must be an Array"),
    ],
)
def test_a_system_that_is_wrongly_described_is_refused_where_it_is_built(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_measure_may_reuse_its_buffer_and_overwrite_its_arguments():
    fields, buffer = drawn_fields(ULA, (2, 2), 0), np.zeros(2, complex)

    def measure(precoder, combiner, reflection):
        buffer[:] = combiner.conj().T @ fields.effective(reflection) @ precoder
        precoder[:] = combiner[:] = reflection[:] = 0
        return buffer

    assert nmse_db(sound_channel(measure, ULA, "paper", paths=(2, 2)), fields) < -100


def test_recorded_measurements_lead_a_training_to_the_same_probes():
    plan = Plan("paper", uses=96, seed=3)
    recorded = record(ULA, plan, drawn_fields(ULA, (2, 2), 0), 0.1)
    remaining = iter(recorded)

    def answer(probe):
        measurement = next(remaining)
        for part in "precoder", "combiner", "reflection":
            np.testing.assert_array_equal(getattr(probe, part), getattr(measurement.probe, part))
        return measurement

    assert run_training(train(ULA, plan), answer) == recorded


def test_paper_and_refined_share_a_capture_and_the_others_refuse_it():
    fields, plan = drawn_fields(ULA, (2, 2), 0), Plan("refined", (2, 2), noise_var=0.01)
    measurements = record(ULA, plan, fields, 0.01)
    for method in "paper", "refined":
        estimate = estimate_channel(ULA, measurements, plan, method)
        assert estimate.method == method
        assert nmse_db(estimate, fields) < -25
    with pytest.raises(PlanError, match="its own training"):
        estimate_channel(ULA, measurements, plan, "ls")
    for count in 0, 10, 64, 65, 66, 94:
        with pytest.raises(PlanError, match=r"whole training|no measurements"):
            estimate_channel(ULA, measurements[:count], plan, "paper")


def test_half_of_stage_2_is_not_taken_for_a_whole_one_with_fewer_paths():
    plan = Plan("paper", stage1_uses=64, stage2_patterns=16)
    measurements = record(ULA, plan, drawn_fields(ULA, (2, 2), 0), 0.01)
    assert len(measurements) == 96
    with pytest.raises(PlanError, match="whole training"):
        estimate_channel(ULA, measurements[:80], plan)


def test_a_tiny_surface_may_repeat_a_pattern():
    system, plan = System(line(1), line(1), line(2), irs_states=(*TWO_BITS, 0.1)), Plan("paper", uses=21)
    fields = drawn_fields(system, (1, 1), 0)
    assert nmse_db(estimate_channel(system, record(system, plan, fields), plan), fields) < -100


def test_the_papers_method_runs_on_numpy_alone():
    script = (
        "import sys; from estimators import *; a = Array.linear(8);"
        "sound_channel(lambda p, w, r: w.conj().T @ p * r.sum(), System(a, a, a), 'paper');"
        "sys.exit('scipy' in sys.modules or 'cvxpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@st.composite
def systems(draw):
    ends = st.sampled_from([line(1), line(2), line(3), line(8), plane(2, 2), plane(3, 4)])
    tx, rx = draw(ends), draw(ends)
    chains = [draw(st.integers(1, min(end.size, 3))) for end in (tx, rx)]
    bits = draw(st.sampled_from([None, 1, 3]))
    networks = [
        Network.subarrays(end.size, count, bits) if draw(st.booleans()) else Network(phase_bits=bits)
        for end, count in zip((tx, rx), chains, strict=True)
    ]
    irs = draw(st.sampled_from([line(2), line(5), line(20), plane(2, 2), plane(3, 7), plane(8, 8)]))
    states = draw(st.sampled_from([None, ONE_BIT, (0, 1), (*TWO_BITS, 0.1)]))
    return System(tx, rx, irs, *chains, states, draw(st.booleans()), *networks)


plans = st.builds(
    Plan,
    method=st.just("paper"),
    paths=st.none() | st.tuples(st.integers(1, 3), st.integers(1, 2)),
    uses=st.none() | st.integers(1, 200),
    stage1_uses=st.sampled_from([None, None, None, 25, 60]),
    stage2_patterns=st.sampled_from([None, None, None, 7, 18]),
    noise_var=st.sampled_from([None, 0.1]),
)


@settings(max_examples=150)
@given(systems(), plans)
def test_any_plan_is_refused_or_runs_within_its_budget_and_the_hardware(system, asked):
    try:
        plan = resolve_plan(system, asked)
    except PlanError:
        return
    assert resolve_plan(system, Plan(**json.loads(json.dumps(asdict(plan))))) == plan
    measurements = record(system, plan, drawn_fields(system, (2, 2), 0), 0.1)
    assert len(measurements) <= plan.uses <= (asked.uses or plan.uses)
    assert plan.paths is None or len(measurements) == plan.uses
    for probe in (each.probe for each in measurements[::7]):
        assert np.linalg.norm(probe.precoder) <= 1 + 1e-12
        assert probe.combiner.shape[1] <= system.rx_chains
        np.testing.assert_allclose(system.nearest_reflection(probe.reflection), probe.reflection, atol=1e-12)
    assert np.isfinite(estimate_channel(system, measurements, plan).cascaded).all()
