import sys
from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest

from estimators import (
    METHODS,
    Channel,
    Estimate,
    Measurement,
    MethodError,
    Plan,
    PlanError,
    System,
    estimate_channel,
    known_methods,
    register_method,
    resolve_plan,
    sound_channel,
)
from estimators.checks import fresh_probes
from tests.estimators.soundings import drawn_fields, line, nmse_db, plane, record, sound

SYSTEM = System(line(1), line(1), line(12), irs_states=(1, -1))
FIELDS = drawn_fields(SYSTEM, (1, 2), 0)
PROBE = fresh_probes(SYSTEM, 1, np.random.default_rng(0))[0]
CHANNEL = Channel.from_matrix(FIELDS.cascaded(), 1)


def endless(system, plan):
    rng = np.random.default_rng(plan.seed)
    while True:
        measurement = yield fresh_probes(system, 1, rng)[0]
        measurement.observation[:] = 0


def least_squares(system, measurements, plan):
    rows = np.array(
        [each.probe.reflection * each.probe.precoder * each.probe.combiner.conj()[0] for each in measurements]
    )
    return Channel.from_matrix(np.linalg.lstsq(rows, [each.observation for each in measurements])[0].T, 1)


@pytest.mark.parametrize(
    "parts",
    [
        {"training": endless},
        {"estimator": least_squares},
        {"training": "ls", "estimator": least_squares},
        {"training": endless, "estimator": least_squares},
        {"training": lambda system, plan: fresh_probes(system, 99, np.random.default_rng(1))},
    ],
)
def test_either_part_may_be_ones_own_and_the_budget_holds(parts):
    register_method("mine", **parts)
    estimate = sound(SYSTEM, FIELDS, 1e-8, "mine", uses=40)
    assert (estimate.method, estimate.channel_uses) == ("mine", 40)
    assert nmse_db(estimate, FIELDS) < -60
    assert "mine" in known_methods()
    assert "mine" not in METHODS


def test_a_method_brings_its_default_budget():
    register_method("mine", endless, uses=lambda system: 3 * system.irs.size)
    register_method("plain", endless)
    usual = resolve_plan(SYSTEM, Plan("adaptive")).uses
    assert [resolve_plan(SYSTEM, Plan(name)).uses for name in ("mine", "plain")] == [36, usual]


def test_an_own_estimator_reads_any_probes_and_cannot_spoil_them():
    def spoiling(system, measurements, plan):
        channel = least_squares(system, measurements, plan)
        measurements[0].observation[:] = np.nan
        return channel

    register_method("mine", estimator=spoiling)
    register_method("probes-only", endless)
    measurements = record(SYSTEM, Plan("ls"), FIELDS)
    for method in "mine", "refined":  # whatever made them, registered here or not
        assert nmse_db(estimate_channel(SYSTEM, measurements, Plan("elsewhere"), method), FIELDS) < -60
    with pytest.raises(PlanError, match="its own training"):
        estimate_channel(SYSTEM, measurements, Plan("ls"), "probes-only")


def test_an_own_search_gives_a_pattern_from_powers():
    def strongest(system, measurements, plan):
        return max(measurements, key=lambda each: each.observation[0].real).probe

    powers = replace(SYSTEM, coherent=False)
    register_method("mine", endless, strongest, gives_channel=False)
    with pytest.raises(PlanError, match="'mine' needs the phase"):
        resolve_plan(powers, Plan("mine"))
    register_method("mine", endless, strongest, gives_channel=False, needs_phase=False)
    estimate = sound_channel(lambda p, w, r: abs(r[:2].sum() + 3) ** 2, powers, "mine", uses=30)
    assert estimate.channel is None
    assert list(estimate.pattern[:2]) == [1, 1]


@pytest.mark.parametrize(
    ("training", "message"),
    [
        (
            lambda system, plan: 1 / 0,
            r"raised ZeroDivisionError: division by zero \(test_methods.py, line \d+",
        ),
        (lambda system, plan: sys.exit(), "raised SystemExit"),
        (lambda system: [], "raised TypeError"),
        (lambda system, plan: None, "must yield probes, and returned NoneType"),
        (lambda system, plan: [], "yielded no probe"),
        (lambda system, plan: repeat(np.ones(12)), "gave ndarray in place of a Probe"),
        (lambda system, plan: [replace(PROBE, reflection=np.ones(3))], r"gave reflection the shape \(3,\)"),
        (lambda system, plan: [replace(PROBE, reflection=[np.nan] * 12)], "gave NaN"),
        (lambda system, plan: [replace(PROBE, tx=np.ones(1))], "gave ndarray as a probe's tx"),
        (lambda system, plan: [replace(PROBE, stage=300)], "gave stage 300"),
    ],
)
def test_a_faulty_training_is_named_and_reaches_no_hardware(training, message):
    register_method("mine", training)
    with pytest.raises(MethodError, match=f"method 'mine': its training {message}"):
        sound_channel(lambda *probe: pytest.fail("measured"), SYSTEM, "mine")


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "NoneType in place of a Channel"),
        (np.ones((1, 12)), "Channel.from_matrix"),
        (PROBE, "gives_channel=False"),
        (Channel.from_matrix(np.ones((1, 5)), 1), "channel.irs the shape"),
        (replace(CHANNEL, static=np.full((1, 1), np.inf)), "infinity in channel.static"),
        (Estimate("x", CHANNEL, (), (0, 0), 1, verdict="great"), "verdict 'great'"),
        (Estimate("x", CHANNEL, (), (0, 0), 1, noise_var=np.nan), "NaN or infinity in noise_var"),
        (Estimate("x", CHANNEL, [1], (0, 0), 1), "not a tuple of Path"),
    ],
)
def test_a_nonsensical_estimate_is_named(result, message):
    register_method("mine", endless, lambda *_: result)
    with pytest.raises(MethodError, match=f"method 'mine': its estimator gave .*{message}"):
        sound(SYSTEM, FIELDS, method="mine")


def test_a_fault_of_the_bench_is_not_blamed_on_the_method():
    register_method("mine", endless)
    with pytest.raises(ZeroDivisionError):
        sound_channel(lambda *probe: 1 / 0, SYSTEM, "mine")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("refined", endless), "built in"),
        (("../Mine", endless), "lower-case"),
        (("mine",), "of its own"),
        (("mine", 3), "must be a function"),
        (("mine", endless, "paper"), "needs its own training"),
    ],
)
def test_a_bad_registration_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        register_method(*arguments)


def test_a_measure_that_can_answer_tells_what_it_really_applied():
    class Stuck:
        def __call__(self, *probe):
            pytest.fail("asked without `answer`")

        def answer(self, asked):
            probe = replace(asked, reflection=asked.reflection * np.exp(0.3j * np.arange(12)))
            return Measurement(probe, CHANNEL.predict(probe))

    assert nmse_db(sound_channel(Stuck(), SYSTEM, "ls"), FIELDS) < -100


@pytest.mark.parametrize(
    ("plan", "advice"),
    [
        (Plan("ls"), "use method 'adaptive'"),
        *((Plan(method), "give uses=") for method in ("greedy", "codebook", "vote")),
        *((Plan(method, (1, 1), uses=50_000), "give uses=") for method in ("adaptive", "trice")),
        (Plan("paper", (1, 1), stage2_patterns=20_000), "give uses="),
    ],
)
def test_a_plan_that_would_run_out_of_memory_is_refused(plan, advice):
    with pytest.raises(PlanError, match=f"GB of memory.*{advice}") as refusal:
        resolve_plan(replace(SYSTEM, irs=plane(128, 128)), plan)
    if advice == "give uses=":
        uses = int(str(refusal.value).split(advice)[1].split()[0])
        resolve_plan(replace(SYSTEM, irs=plane(128, 128)), Plan(plan.method, plan.paths, uses))


def test_least_squares_between_large_arrays_fits_until_each_probe_is_recorded():
    system = System(line(64), line(64), plane(16, 16), 8, 8)
    assert resolve_plan(system, Plan("ls")).uses == 64 * 8 * 256
    with pytest.raises(PlanError, match="GB of memory"):
        resolve_plan(system, Plan("ls"), recorded=True)
