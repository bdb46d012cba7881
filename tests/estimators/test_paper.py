from dataclasses import replace

import numpy as np
import pytest

from estimators import Measurement, Network, Plan, Probe, System, Weights, estimate_channel, resolve_plan
from estimators.hybrid import shifter_phases
from estimators.paper import sampling_mask
from estimators.paper.patterns import noise_gain, sign_design
from estimators.paper.subarray import choose_subarray
from sims.scene import Scene, complex_normal, static_rays
from tests.estimators.soundings import (
    FOUR_PATHS,
    ONE_BIT,
    TWO_BITS,
    ULA,
    UPA,
    drawn_fields,
    error_db,
    grids,
    line,
    nmse_db,
    plane,
    record,
    separated_fields,
    separated_scene,
    sound,
    trial_errors_db,
)

EXACT_DB = -120
SINGLE_ANTENNAS = System(line(1), line(1), plane(16, 16), irs_states=ONE_BIT, static_path=True)


def networks(system, network):
    return replace(system, tx_network=network, rx_network=network)


@pytest.mark.parametrize(
    ("system", "paths", "trials", "limit_db"),
    [(ULA, (2, 2), 100, -30), (UPA, (2, 2), 40, -43), (FOUR_PATHS, (4, 4), 40, -37)],
    ids=["ula", "upa", "four paths"],
)
def test_median_nmse_at_10_db_pnr(system, paths, trials, limit_db):
    assert np.median(trial_errors_db(system, paths, range(5000, 5000 + trials))) <= limit_db


def test_smoothing_helps():
    smoothed, plain = (trial_errors_db(ULA, (2, 2), range(30), smoothing=on) for on in (True, False))
    assert np.median(smoothed) < np.median(plain) - 3


CLEAN_CASES = {
    "ula": (ULA, (2, 2), {}),
    "upa": (UPA, (2, 2), {}),
    "no smoothing": (ULA, (2, 2), {"smoothing": False}),
    "more paths than chains": (System(line(12), line(17), line(24), 3, 2), (2, 3), {}),
    "one rx path": (ULA, (3, 1), {}),
    "spacings": (System(line(16, 0.4), line(12, 0.7), line(32, 0.25), 2, 2), (2, 2), {}),
    "uneven l": (replace(ULA, irs=plane(12, 10, (0.37, 0.24))), (2, 2), {"l_shape": (3, 2)}),
    "short arms": (UPA, (2, 2), {"stage2_patterns": 20}),
    "more patterns than elements": (ULA, (2, 2), {"stage2_patterns": 40}),
    "planar ends": (System(plane(4, 4), plane(6, 4), plane(10, 10), 2, 2), (2, 2), {}),
    "second axis": (System(plane(1, 8), plane(1, 8), plane(1, 16), 2, 2), (2, 2), {}),
    "one bit": (replace(ULA, irs_states=ONE_BIT), (2, 2), {"stage2_patterns": 19}),
    "two bits": (replace(UPA, irs_states=TWO_BITS), (2, 2), {}),
    "two bits and off": (replace(ULA, irs_states=(*TWO_BITS, 0)), (2, 2), {}),
    "leaky off": (replace(UPA, irs_states=(*TWO_BITS, 0.1j)), (2, 2), {}),
    "on or off": (replace(ULA, irs_states=(0, 1)), (2, 2), {}),
    "subarrays": (networks(ULA, Network.subarrays(16, 2, 7)), (2, 2), {}),
    "digital": (networks(System(line(4), line(4), line(32), 4, 4), Network.digital(4)), (2, 2), {}),
    "coarse shifters": (networks(System(line(12), line(14), line(32), 2, 3), Network(None, 1)), (2, 2), {}),
    "one tx antenna": (System(line(1), line(8), plane(16, 16), 1, 2), (1, 2), {}),
    "one rx antenna": (System(line(16), line(1), line(32), 2, 1), (2, 2), {}),
    "single antennas": (System(line(1), line(1), line(32)), (2, 2), {}),
}


@pytest.mark.parametrize(("system", "paths", "options"), CLEAN_CASES.values(), ids=CLEAN_CASES)
def test_separated_paths_are_recovered_exactly_without_noise(system, paths, options):
    for seed in range(3):
        fields = separated_fields(system, paths, seed)
        estimate = sound(system, fields, seed=seed, paths=paths, **options)
        assert nmse_db(estimate, fields) < EXACT_DB
        assert estimate.verdict == "ok"


def test_reported_paths_are_the_scenes():
    scene = separated_scene(UPA, (1, 2), seed=0)
    estimate = sound(UPA, scene.fields(*grids(UPA)), paths=(1, 2))
    (inward,), outward = scene.hop("tx-irs"), sorted(scene.hop("irs-rx"), key=lambda ray: -abs(ray.gain))
    for path, ray in zip(estimate.paths, outward, strict=True):
        assert path.departure == pytest.approx(inward.depart)
        assert path.arrival == pytest.approx(ray.arrive)
        assert path.difference == pytest.approx(UPA.irs.wrap(np.subtract(ray.depart, inward.arrive)))
        assert path.gain == pytest.approx(inward.gain * ray.gain)


@pytest.mark.parametrize(
    "system",
    [replace(ULA, static_path=True), replace(ULA, static_path=True, irs_states=ONE_BIT), SINGLE_ANTENNAS],
    ids=["free phases", "one bit", "single antennas"],
)
def test_a_strong_static_path_is_reported_and_does_not_fool_the_estimate(system):
    echoes = static_rays(6, 100 * system.irs.size, *grids(system)[:2], np.random.default_rng(0))
    quiet_room = separated_scene(system, (1, 2), 0)
    fields = Scene(quiet_room.rays + echoes).fields(*grids(system))
    clean, noisy = (sound(system, fields, noise, paths=(1, 2)) for noise in (0.0, 0.01))
    assert max(nmse_db(clean, fields), error_db(clean.static, fields.static)) < EXACT_DB
    without_echoes = sound(system, quiet_room.fields(*grids(system)), 0.01, paths=(1, 2))
    assert error_db(noisy.cascaded, without_echoes.cascaded) < EXACT_DB
    assert error_db(noisy.static, fields.static) < -45


def test_differencing_counts_its_uses_and_changes_the_background_between_pairs():
    plan = Plan("paper", (1, 2), uses=64)
    measurements = record(SINGLE_ANTENNAS, plan, drawn_fields(SINGLE_ANTENNAS, (1, 2), 0))
    patterns = np.array([each.probe.reflection for each in measurements])
    assert len(patterns) == 64
    assert np.isin(patterns, ONE_BIT).all()
    assert ((patterns[::2] != patterns[1::2]).sum(axis=1) == 31).all()
    assert np.linalg.matrix_rank(patterns) == 63


@pytest.mark.parametrize("system", [ULA, UPA], ids=["ula", "upa"])
def test_the_estimate_uses_the_probes_as_realised(system):
    rng = np.random.default_rng(0)
    tx_errors, rx_errors = (1 + complex_normal((system.tx.size, system.tx_chains), 0.03, rng) for _ in "tr")
    element_errors = 1 + complex_normal(system.irs.size, 0.03, rng)

    def applied(weights, errors):
        analog = np.abs(weights.analog) * shifter_phases(weights.analog, 7)
        return Weights(analog * errors, weights.digital)

    def hardware(probe):
        reflection = np.where(probe.reflection == 0, 0.1, probe.reflection) * element_errors
        return Probe(applied(probe.tx, tx_errors), applied(probe.rx, rx_errors), reflection, probe.stage)

    fields, plan = separated_fields(system, (2, 2)), Plan("paper", (2, 2), noise_var=0.0)
    estimate = estimate_channel(system, record(system, plan, fields, hardware=hardware), plan)
    assert nmse_db(estimate, fields) < EXACT_DB


@pytest.mark.parametrize("paths", [(1, 1), (2, 2), (1, 3), (3, 2)])
def test_path_counts_and_noise_are_found_when_not_given(paths):
    fields = separated_fields(ULA, paths, seed=1)
    estimate = sound(ULA, fields, 0.01, noise_var=None)
    assert estimate.path_counts == paths
    assert estimate.noise_var == pytest.approx(0.01, rel=0.6)
    assert estimate.channel_uses <= resolve_plan(ULA, Plan("paper")).uses
    assert nmse_db(estimate, fields) < -30


def test_the_result_does_not_depend_on_the_units_and_takes_the_measured_noise():
    fields, plan = drawn_fields(ULA, (2, 2), 0), Plan("paper", (2, 2), noise_var=0.1)
    measurements = record(ULA, plan, fields, 0.1)
    faint = [
        Measurement(m.probe, 1e-6 * m.observation, 1e-13 * m.probe.combiner.conj().T @ m.probe.combiner)
        for m in measurements
    ]
    usual, scaled = estimate_channel(ULA, measurements, plan), estimate_channel(ULA, faint, plan)
    assert error_db(1e6 * scaled.cascaded, usual.cascaded) < EXACT_DB
    assert scaled.noise_var / 1e-13 == pytest.approx(1)


@pytest.mark.parametrize("system", [ULA, SINGLE_ANTENNAS], ids=["ula", "single antennas"])
@pytest.mark.parametrize("options", [{}, {"noise_var": None}, {"paths": (2, 2)}])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_noise_alone_is_no_signal(system, options, noise):
    for seed in range(3):
        estimate = sound(system, Scene(()).fields(*grids(system)), noise, seed=seed, **options)
        assert (estimate.verdict, estimate.paths) == ("no signal", ())
        assert not estimate.cascaded.any()


def test_too_few_assumed_paths_are_a_poor_fit():
    assert sound(ULA, separated_fields(ULA, (3, 3)), 0.01, paths=(1, 1)).verdict == "poor fit"


def test_stage_1_samples_half_of_every_column_and_about_half_of_every_row():
    plan = Plan("paper", (2, 2))
    mask = sampling_mask(ULA, plan)
    assert (mask.sum(axis=0) == 8).all()
    assert np.ptp(mask.sum(axis=1)) <= 2
    stage1 = [each.probe for each in record(ULA, plan, drawn_fields(ULA, (2, 2), 0))[:64]]
    assert len({(p.precoder.tobytes(), w.tobytes()) for p in stage1 for w in p.combiner.T}) == mask.sum()


@pytest.mark.parametrize(("patterns", "size"), [(31, 31), (46, 46), (60, 60), (64, 60), (256, 256)])
def test_the_l_is_the_one_with_the_patterns_asked_for(patterns, size):
    assert len(choose_subarray(UPA, patterns, None).elements(UPA.irs)) == size


@pytest.mark.parametrize("count", [9, 16, 23, 31, 50, 257])
def test_sign_designs_pass_on_little_more_noise_than_hadamard(count):
    assert noise_gain(sign_design(count, count)) < 2


def test_a_two_antenna_end_keeps_both_beams_when_the_paths_are_unknown():
    two = line(2)
    system = System(two, two, line(32), 2, 2)
    fields = drawn_fields(system, (2, 2), 0)
    stage2 = [m.probe for m in record(system, Plan("refined"), fields, 1e-3) if m.probe.stage == 2]
    assert np.linalg.matrix_rank([probe.precoder for probe in stage2]) == 2
    assert {probe.combiner.shape for probe in stage2} == {(2, 2)}
