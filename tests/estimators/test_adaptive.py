import re
from dataclasses import replace

import numpy as np
import pytest

from estimators import Network, Plan, PlanError, resolve_plan, train
from sims.scene import Ray, Scene
from tests.estimators.soundings import ULA, drawn_fields, line, record
from tests.estimators.trials import LAB, drawn, near_scene, paper_trial, room_trial, sounded

PLAN = Plan("adaptive", (2, 2))


def test_the_default_budget_is_that_of_the_two_stages():
    plan = resolve_plan(ULA, PLAN)
    assert plan.uses == 96
    assert resolve_plan(ULA, plan) == plan


@pytest.mark.parametrize("system", [ULA, LAB])
def test_a_refusal_names_the_smallest_budget(system):
    with pytest.raises(PlanError, match="use at least") as refusal:
        resolve_plan(system, replace(PLAN, uses=3))
    least = int(re.findall(r"\d+", str(refusal.value))[-1])
    assert len(paper_trial(system, replace(PLAN, uses=least), 0).measurements) == least
    with pytest.raises(PlanError):
        resolve_plan(system, replace(PLAN, uses=least - 1))


@pytest.mark.parametrize(("uses", "limit_db"), [(96, -57), (48, -50)])
def test_aiming_gains_20_db_on_the_two_stages(uses, limit_db):
    assert (
        np.median([paper_trial(ULA, replace(PLAN, uses=uses), seed).nmse_db() for seed in range(11)])
        < limit_db
    )


def test_it_explores_then_aims_with_settings_that_the_hardware_has():
    system = replace(LAB, rx=line(8), rx_chains=2, rx_network=Network.subarrays(8, 2, 3))
    trial = room_trial(system, Plan("adaptive", uses=127), near_scene(0), 0)
    probes = [each.probe for each in trial.measurements]
    stages = [probe.stage for probe in probes]
    assert (len(probes), stages, set(stages)) == (127, sorted(stages), {1, 2})
    for probe in probes:
        assert np.isin(probe.reflection, system.states).all()
        assert np.linalg.norm(probe.precoder) <= 1 + 1e-12
        assert np.allclose((2 * probe.rx.analog) ** 8, system.rx_network.mask(8, 2))
    assert trial.nmse_db() < -30


def test_the_same_seed_and_answers_give_the_same_probes():
    trial = paper_trial(ULA, PLAN, 1)
    training = train(ULA, trial.plan)
    probes = [next(training), *map(training.send, trial.measurements[:-1])]
    for probe, each in zip(probes, trial.measurements, strict=True):
        assert np.array_equal(probe.reflection, each.probe.reflection)
        assert np.array_equal(probe.combiner, each.probe.combiner)


def test_it_learns_from_the_probes_as_realised():
    fields = drawn_fields(ULA, (2, 2), 2)
    trial = paper_trial(ULA, PLAN, 2)

    def coarse(probe):
        return replace(probe, reflection=1j ** np.round(np.angle(probe.reflection) / (np.pi / 2)))

    assert replace(trial, measurements=record(ULA, trial.plan, fields, 0.1, coarse)).nmse_db() < -55


def test_it_stops_at_a_target():
    uses = []
    for target in (-30, -55):
        trials = [
            paper_trial(ULA, replace(PLAN, uses=2000, target_nmse_db=target), seed) for seed in range(5)
        ]
        errors = [trial.nmse_db() for trial in trials]
        assert np.median(errors) < target
        assert max(errors) < target + 3
        uses.append(np.median([len(trial.measurements) for trial in trials]))
    assert uses[0] < uses[1] < 200


def test_it_scouts_for_a_path_too_weak_for_random_probes():
    rays = (
        Ray("tx-irs", 1, (0.2, 0), (0.1, 0)),
        Ray("irs-rx", 1, (0.5, 0), (-0.4, 0)),
        Ray("irs-rx", 0.02, (-0.2, 0), (0.3, 0)),
    )
    assert sounded(ULA, Plan("adaptive", (1, 2), 96, noise_var=0.1), Scene(rays), 0.1).nmse_db() < -50


def test_it_aims_as_well_when_the_noise_is_not_given():
    def median_db(noise_var):
        plan = replace(PLAN, noise_var=noise_var)
        return np.median(
            [sounded(ULA, plan, drawn(ULA, (2, 2), seed), 0.1, seed).nmse_db() for seed in range(7)]
        )

    assert median_db(None) < median_db(0.1) + 3


def test_with_nothing_to_aim_at_it_keeps_exploring():
    trial = sounded(ULA, replace(PLAN, uses=48, noise_var=0.1), Scene(()), 0.1)
    assert [each.probe.stage for each in trial.measurements] == [1] * 48
