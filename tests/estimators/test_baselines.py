import sys
from dataclasses import replace

import numpy as np
import pytest

from estimators import Network, Plan, PlanError, System, estimate_channel, resolve_plan
from sims.scene import Ray, Scene, static_rays
from tests.estimators.soundings import (
    ONE_BIT,
    ULA,
    UPA,
    drawn_fields,
    error_db,
    grids,
    line,
    nmse_db,
    plane,
    record,
    sound,
)

SMALL = System(line(4), line(6), plane(3, 4), 2, 2)
# Directions on TRICE's grids, and far enough apart for ANM's beams not to leak.
SPREAD = Scene(
    (
        Ray("tx-irs", 0.8j, (0.5, 0), (0.25, 0.125)),
        Ray("tx-irs", 0.6, (-0.25, 0), (-0.5, -0.375)),
        Ray("irs-rx", -0.7, (0.125, 0.5), (0.625, 0)),
        Ray("irs-rx", 0.5 + 0.5j, (-0.75, 0.25), (-0.375, 0)),
    )
)


@pytest.mark.parametrize(
    ("system", "method", "uses"),
    [(ULA, "ls", 4096), (UPA, "ls", 65536), (UPA, "trice", 2048), (ULA, "anm", 96)],
)
def test_overheads_are_the_papers(system, method, uses):
    plan = resolve_plan(system, Plan(method, (2, 2)))
    assert plan.uses == uses
    assert resolve_plan(system, plan) == plan


def test_ls_has_the_error_of_an_orthogonal_design():
    system = System(line(8), line(8), line(16), 2, 2)
    fields = drawn_fields(system, (2, 2), 0)
    error = sound(system, fields, 0.1, "ls").cascaded - fields.cascaded()
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.1 / 16, rel=0.1)


@pytest.mark.parametrize(
    "system",
    [
        replace(SMALL, irs_states=ONE_BIT),
        replace(SMALL, rx_chains=4, rx_network=Network.subarrays(6, 4, 2), irs_states=(0, 1)),
        replace(SMALL, tx=line(1), rx=line(1), tx_chains=1, rx_chains=1),
    ],
)
def test_ls_is_exact_without_noise_static_path_included(system):
    system = replace(system, static_path=True)
    echoes = static_rays(3, 100, *grids(system)[:2], np.random.default_rng(0))
    fields = Scene(SPREAD.rays + echoes).fields(*grids(system))
    estimate = sound(system, fields, method="ls")
    assert max(nmse_db(estimate, fields), error_db(estimate.static, fields.static)) < -200


@pytest.mark.parametrize(
    ("system", "limit_db"), [(ULA, -20), (UPA, -20), (System(line(1), line(1), line(32)), -12)]
)
def test_trice_recovers_spread_paths(system, limit_db):
    fields = SPREAD.fields(*grids(system))
    errors = [nmse_db(sound(system, fields, 0.1, "trice", seed, paths=(2, 2)), fields) for seed in range(3)]
    assert np.median(errors) < limit_db


def test_trice_keeps_to_a_budget():
    plan = resolve_plan(ULA, Plan("trice", (2, 2), uses=100))
    assert 80 <= len(record(ULA, plan, drawn_fields(ULA, (2, 2), 0))) == plan.uses <= 100
    assert resolve_plan(ULA, plan) == plan


def test_anm_recovers_spread_paths():
    system = System(line(8), line(8), line(16), 2, 2)
    fields = SPREAD.fields(*grids(system))
    assert nmse_db(sound(system, fields, 0.01, "anm", paths=(2, 2)), fields) < -25


def test_anm_names_the_extra_when_cvxpy_is_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(PlanError, match=r"irs-testbed\[baselines\]"):
        resolve_plan(ULA, Plan("anm", (2, 2)))


@pytest.mark.parametrize(
    ("system", "plan", "message"),
    [
        (ULA, Plan("trice"), "give paths"),
        (replace(ULA, static_path=True), Plan("anm", (2, 2)), "no static path"),
        (UPA, Plan("anm", (2, 2)), "line"),
        (replace(ULA, rx_chains=1), Plan("anm", (2, 2), stage1_uses=60), "at least 64"),
    ],
)
def test_a_baseline_refuses_what_it_was_not_made_for(system, plan, message):
    with pytest.raises(PlanError, match=message):
        resolve_plan(system, plan)


@pytest.mark.parametrize("method", ["ls", "trice"])
def test_an_unfinished_training_is_refused(method):
    plan = Plan(method, (1, 1))
    with pytest.raises(PlanError, match="finish the run"):
        estimate_channel(SMALL, record(SMALL, plan, drawn_fields(SMALL, (1, 1), 0))[:-1], plan)
