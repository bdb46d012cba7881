from dataclasses import replace

import numpy as np
import pytest

from estimators import Measurement, Network, Plan, Probe, System, Weights, estimate_channel, sound_channel
from estimators.checks import fresh_probes
from sims.scene import Ray, Scene, complex_normal, placed_scene
from sims.studies.direct import answer_from, true_channel, true_paths
from testbed.files.scenes import read_scene
from tests.estimators.soundings import FOUR_PATHS, TWO_BITS, ULA, UPA, error_db, grids, line, plane
from tests.estimators.trials import (
    LAB,
    ONE_BIT_LINK,
    covered,
    drawn,
    near_scene,
    paper_trial,
    room_trial,
    sounded,
)

REFINED, ADAPTIVE = Plan("refined", (2, 2)), Plan("adaptive", (2, 2))
BOTH = pytest.mark.parametrize("plan", [REFINED, ADAPTIVE], ids=lambda plan: plan.method)

SYSTEMS = {
    "lines": ULA,
    "planes": System(plane(4, 4), plane(4, 2, (0.5, 0.7)), plane(8, 8, (0.3, 0.3)), 2, 2),
    "second axis": System(plane(1, 8), line(4), plane(1, 32), 2, 2),
    "one chain": System(line(8), line(8), line(32)),
    "subarrays": replace(ULA, tx_network=Network.subarrays(16, 2, 5), rx_network=Network.subarrays(16, 2, 3)),
    "digital, two bits, static": System(
        line(2), line(4), plane(8, 8), 2, 4, TWO_BITS, True, Network.digital(2), Network.digital(4)
    ),
    "one RX antenna, on and off": System(line(8), line(1), line(32), 2, 1, (1, 0)),
    "single antennas, one bit": ONE_BIT_LINK,
    "a long line": System(line(1), line(4), line(160), 1, 2),
}


def changed(trial, change):
    return replace(trial, measurements=[change(each) for each in trial.measurements])


def turned(phases):
    phases = iter(phases)
    return lambda each: replace(each, observation=each.observation * np.exp(1j * next(phases)))


@BOTH
@pytest.mark.parametrize("name", SYSTEMS)
def test_without_noise_the_channel_is_exact(name, plan):
    trial = paper_trial(SYSTEMS[name], plan, 3, noise=0)
    estimate = trial.estimate()
    assert trial.nmse_db(estimate) < -120
    assert (estimate.method, estimate.path_counts, estimate.verdict) == (plan.method, (2, 2), "ok")


def test_paths_are_those_of_the_scene_and_make_the_channel():
    trial = paper_trial(SYSTEMS["planes"], REFINED, 5, noise=0)
    system, estimate = trial.system, trial.estimate()
    truth = sorted(true_paths(trial.scene, system), key=lambda path: -abs(path.gain))
    rebuilt = 0
    for true, path in zip(truth, estimate.paths, strict=True):
        assert np.allclose([*path.departure, *path.arrival], [*true.departure, *true.arrival], atol=1e-7)
        assert np.allclose([*path.difference, path.gain], [*true.difference, true.gain], atol=1e-7)
        ends = np.kron(system.tx.response(path.departure).conj(), system.rx.response(path.arrival))
        rebuilt = rebuilt + path.gain * ends @ system.irs.response(path.difference).conj().T
    assert error_db(rebuilt, estimate.cascaded) < -200


def test_it_beats_the_paper_on_the_same_measurements_and_knows_its_error():
    trials = [paper_trial(ULA, REFINED, seed) for seed in range(60)]
    estimates = [trial.estimate() for trial in trials]
    refined = np.array([trial.nmse_db(each) for trial, each in zip(trials, estimates, strict=True)])
    paper = [trial.nmse_db(trial.estimate(method="paper")) for trial in trials]
    assert np.median(refined) < min(-38, np.median(paper) - 5)
    assert refined.max() < -20
    assert np.mean(10 ** ((refined - [each.predicted_nmse_db for each in estimates]) / 10)) == pytest.approx(
        1, abs=0.3
    )
    assert np.mean([each.fit_ratio for each in estimates]) == pytest.approx(1, abs=0.05)
    hits = [covered(trial, each) for trial, each in zip(trials, estimates, strict=True)]
    assert 0.85 < np.mean([hit for each in hits for kind in each.values() for hit in kind]) < 0.95


@pytest.mark.parametrize(
    ("system", "paths", "seed", "limit_db"),
    [
        (ULA, (2, 2), 109, -25),
        (FOUR_PATHS, (4, 4), 7, -48),
        (SYSTEMS["digital, two bits, static"], (2, 2), 5, -30),
    ],
    ids=["a path that Stage 1 missed", "two paths with one arrival", "two paths with one departure"],
)
def test_the_search_leaves_wrong_minima(system, paths, seed, limit_db):
    assert paper_trial(system, Plan("refined", paths), seed).nmse_db() < limit_db


@pytest.mark.parametrize(("system", "paths", "seed"), [(UPA, (2, 2), 100_194), (FOUR_PATHS, (4, 4), 100_046)])
def test_curvature_does_not_hide_a_wrong_minimum(system, paths, seed):
    assert paper_trial(system, Plan("refined", paths), seed).nmse_db() < -50


def test_a_path_that_fits_in_several_directions_is_hedged_and_owned_up_to():
    trial = paper_trial(ULA, REFINED, 200_723)
    estimate = trial.estimate()
    assert estimate.channel.irs.shape[1] > len(estimate.paths) == 4
    assert trial.nmse_db(estimate) < min(-10, estimate.predicted_nmse_db + 3)


def test_paths_in_each_others_beam_are_split():
    rays = (
        Ray("tx-irs", 1, (0.2, 0), (0.1, 0)),
        Ray("tx-irs", 0.8j, (0.23, 0), (0.11, 0)),
        Ray("irs-rx", 1, (0.5, 0), (-0.4, 0)),
    )
    trial = sounded(ULA, Plan("adaptive", uses=96, noise_var=0.01), Scene(rays), 0.01)
    estimate = trial.estimate()
    assert estimate.path_counts == (2, 1)
    assert [path.departure[0] for path in estimate.paths] == pytest.approx([0.2, 0.23], abs=3e-3)


@BOTH
@pytest.mark.parametrize("counts", [(1, 1), (1, 3), (3, 2)])
def test_counts_and_noise_are_found(plan, counts):
    estimate = sounded(ULA, replace(plan, paths=None), drawn(ULA, counts, 2), 0.01).estimate()
    assert estimate.path_counts == counts
    assert estimate.noise_var == pytest.approx(0.01, rel=0.25)
    assert (estimate.verdict, estimate.fit_ratio) == ("ok", None)


def test_paths_asked_for_but_absent_do_no_harm():
    trial = sounded(ULA, replace(REFINED, noise_var=0.1), drawn(ULA, (1, 1), 4), 0.1)
    estimate = trial.estimate()
    assert len(estimate.paths) == 4
    assert trial.nmse_db(estimate) < trial.nmse_db(trial.estimate(paths=(1, 1))) + 1


@pytest.mark.parametrize("scale", [1e-9, 1e6])
@pytest.mark.parametrize("known", [True, False])
def test_units_do_not_matter(scale, known):
    trial = paper_trial(ULA, REFINED, 6)
    scaled = changed(trial, lambda each: replace(each, observation=scale * each.observation))
    plain = trial.estimate(noise_var=0.1 if known else None)
    other = scaled.estimate(noise_var=0.1 * scale**2 if known else None)
    assert error_db(other.cascaded / scale, plain.cascaded) < -100
    assert other.predicted_nmse_db == pytest.approx(plain.predicted_nmse_db, abs=1e-3)


def test_measured_noise_weights_each_probe():
    rng, fields = np.random.default_rng(0), drawn(ULA, (2, 2), 8).fields(*grids(ULA))
    measurements = []
    for use, probe in enumerate(fresh_probes(ULA, 96, rng)):
        root = complex_normal((2, 2), 10.0 if use % 2 else 1e-3, rng)
        clean = fields.observe(probe.precoder, probe.combiner, probe.reflection, 0, rng)
        measurements.append(
            Measurement(probe, clean + root @ complex_normal(2, 1, rng), root @ root.conj().T)
        )
    estimate = estimate_channel(ULA, measurements, REFINED)
    assert estimate.channel.nmse(true_channel(fields)) < 1e-5
    assert estimate.fit_ratio == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("apart", [0, 1e-9, 1e-3])
def test_combiners_may_be_nearly_equal_and_of_mixed_widths(apart):
    rng, fields = np.random.default_rng(0), drawn(ULA, (2, 2), 8).fields(*grids(ULA))
    digital = [np.array([[1, 1], [0, apart]], complex), np.array([[1], [0]], complex)]
    probes = [
        replace(probe, rx=Weights(probe.rx.analog, digital[use % 2]))
        for use, probe in enumerate(fresh_probes(ULA, 128, rng))
    ]
    estimate = estimate_channel(
        ULA, list(map(answer_from(fields, 0.1, rng), probes)), replace(REFINED, noise_var=0.1)
    )
    assert estimate.channel.nmse(true_channel(fields)) < 1e-3
    assert estimate.verdict == "ok"


@pytest.mark.parametrize("declared", [0.02, 0.0])
def test_error_in_proportion_to_the_signal_makes_no_false_paths(declared):
    rng = np.random.default_rng(1)

    def spoil(each):
        return replace(each, observation=each.observation * (1 + complex_normal(2, 0.02**2, rng)))

    system, plan = replace(ULA, model_error=declared), Plan("adaptive", uses=96, noise_var=0.1)
    trial = sounded(system, plan, drawn(ULA, (2, 2), 2), 0.1, spoil=spoil)
    estimate = trial.estimate()
    assert (estimate.path_counts, estimate.verdict) == ((2, 2), "ok")
    assert trial.nmse_db(estimate) < -38
    assert (estimate.fit_ratio < 1.3) == bool(declared)


def test_misfit_widens_the_errors():
    trial, rng = paper_trial(ULA, ADAPTIVE, 2, noise=1e-3), np.random.default_rng(0)
    clean, shaky = trial.estimate(), changed(trial, turned(0.05 * rng.standard_normal(96))).estimate()
    assert shaky.verdict == "ok"
    assert shaky.predicted_nmse_db > clean.predicted_nmse_db + 20
    assert shaky.paths[0].difference_error[0] > 5 * clean.paths[0].difference_error[0]


def test_a_few_wild_probes_are_set_aside():
    trial = room_trial(LAB, Plan("adaptive", uses=128), near_scene(1), 1)
    for use, factor in ((5, 0), (20, -1), (33, 10j), (100, 0)):
        each = trial.measurements[use]
        trial.measurements[use] = replace(each, observation=factor * each.observation)
    estimate = trial.estimate()
    assert trial.nmse_db(estimate) < -28
    assert estimate.verdict == "ok"


@pytest.mark.parametrize("system", [ULA, ONE_BIT_LINK], ids=["arrays", "single antennas"])
@pytest.mark.parametrize("noise_var", [0.1, None])
def test_pure_noise_is_no_signal(system, noise_var):
    for seed in range(4):
        estimate = sounded(system, replace(REFINED, noise_var=noise_var), Scene(()), 0.1, seed).estimate()
        assert (estimate.verdict, estimate.paths, estimate.path_counts) == ("no signal", (), (0, 0))
        assert not estimate.cascaded.any()


def test_a_surface_that_switches_nothing_leaves_the_static_path():
    scene = Scene((Ray("tx-rx", 3j, (0, 0), (0, 0)),))
    estimate = sounded(ONE_BIT_LINK, Plan("adaptive", uses=32, noise_var=0), scene, 0).estimate()
    assert estimate.verdict == "no signal"
    assert np.allclose(estimate.static, 3j)


@pytest.mark.parametrize("step", [0.2, 3.0], ids=["wandering", "random"])
@pytest.mark.parametrize("noise_var", [0.1, None])
def test_incoherent_phase_is_never_ok(step, noise_var):
    walk = np.cumsum(step * np.random.default_rng(0).standard_normal(96))
    estimate = changed(paper_trial(ULA, REFINED, 2), turned(walk)).estimate(noise_var=noise_var)
    assert estimate.verdict == "poor fit" if noise_var else estimate.verdict in ("unchecked", "no signal")


def test_too_few_paths_is_a_poor_fit():
    rays = [Ray(hop, 1, (u, 0), (-u, 0)) for hop, u in (("tx-irs", 0.2), ("irs-rx", 0.5), ("irs-rx", -0.3))]
    estimate = sounded(ULA, Plan("adaptive", (1, 1), 48, noise_var=0.1), Scene(tuple(rays)), 0.1).estimate()
    assert estimate.verdict == "poor fit"
    assert estimate.predicted_nmse_db > -6


@BOTH
@pytest.mark.parametrize("uses", [1, 3, 20, 64, 70])
def test_a_partial_capture_is_right_or_says_that_it_is_not(plan, uses):
    trial = paper_trial(ULA, plan, 2)
    trial = replace(trial, measurements=trial.measurements[:uses])
    estimate = trial.estimate()
    assert estimate.channel_uses == uses
    assert estimate.verdict != "ok" or trial.nmse_db(estimate) < estimate.predicted_nmse_db + 10


@pytest.mark.parametrize("method", ["refined", "adaptive"])
def test_one_bit_surface_under_a_strong_static_path(method):
    plan = Plan(method, (1, 2), 64)
    trials = [room_trial(ONE_BIT_LINK, plan, drawn(ONE_BIT_LINK, (1, 2), seed), seed) for seed in range(9)]
    estimates = [trial.estimate() for trial in trials]
    assert np.median([trial.nmse_db(each) for trial, each in zip(trials, estimates, strict=True)]) < -28
    assert error_db(estimates[0].static, trials[0].truth.static) < -45


def test_a_static_channel_with_more_entries_than_observations_is_found_from_its_echoes():
    system = replace(ULA, static_path=True)
    trial = room_trial(system, replace(ADAPTIVE, uses=96), drawn(ULA, (2, 2), 2), 2)
    estimate = trial.estimate()
    assert trial.nmse_db(estimate) < -45
    assert error_db(estimate.static, trial.truth.static) < -40


def test_curvature_is_fitted_only_in_the_near_field():
    plan, wavelength = Plan("adaptive", uses=128), 0.299792458 / 5.53
    near = room_trial(LAB, plan, placed_scene((1.0, 0, 0), (1.2, 0.9, 0), 5.53e9), 0)
    estimate = near.estimate()
    assert near.nmse_db(estimate) < -30
    assert estimate.path_counts == (1, 1)
    assert estimate.paths[0].curvature == pytest.approx(wavelength * (1 / 1.0 + 1 / 1.5), rel=0.05)
    assert room_trial(LAB, plan, drawn(LAB, (1, 1), 0), 0).estimate().paths[0].curvature == 0


def test_curvature_is_found_from_the_two_stages_too():
    system = System(line(4), line(4), plane(16, 16), 2, 2)
    scene = placed_scene((2.0, 0.3, 0), (2.5, -0.5, 0.2), 5.53e9)
    assert (
        sounded(system, Plan("refined", (1, 1), l_shape=(3, 3), noise_var=1e-3), scene, 1e-3).nmse_db() < -25
    )


def test_a_large_static_channel_cancels_even_where_each_probe_has_its_own_noise():
    system, rng = replace(ULA, static_path=True), np.random.default_rng(0)

    def with_measured_noise(each):
        root = complex_normal((2, 2), 1e-3, rng)
        return Measurement(
            each.probe, each.observation + root @ complex_normal(2, 1, rng), root @ root.conj().T
        )

    scene = Scene((*drawn(ULA, (2, 2), 3).rays, Ray("tx-rx", 1e3, (0.1, 0), (0.7, 0))))
    trial = sounded(system, replace(ADAPTIVE, uses=96), scene, 0, spoil=with_measured_noise)
    assert trial.nmse_db() < -60


def test_a_large_surface_deep_in_its_near_field():
    system = replace(LAB, irs=plane(32, 32, (0.37, 0.24)))
    trial = room_trial(
        system, Plan("adaptive", uses=160), placed_scene((1, 0.3, 0), (1, -0.5, 0.2), 5.53e9), 0
    )
    assert trial.nmse_db() < -25


def test_rows_switched_together_get_a_gain_for_each_pair():
    whole = System(line(4), line(8), plane(16, 4), 2, 2)
    lumped = replace(whole, irs=line(16), irs_lumped=True)
    rng, fields = np.random.default_rng(0), drawn(whole, (2, 2), 1).fields(*grids(whole))
    measurements = [
        Measurement(probe, fields.observe(probe.precoder, probe.combiner, probe.reflection.repeat(4), 0, rng))
        for probe in fresh_probes(lumped, 48, rng)
    ]
    estimate = estimate_channel(lumped, measurements, replace(REFINED, noise_var=0))
    assert error_db(estimate.cascaded, fields.cascaded().reshape(32, 16, 4).sum(axis=2)) < -120


def test_a_ray_traced_factory(outside_data):
    system = replace(UPA, tx=line(16), rx=line(16))
    scene = read_scene(outside_data / "factory-scenes" / "user-112.csv")
    trial = sounded(system, Plan("adaptive", uses=188, noise_var=0.1), scene, 0.1)
    assert trial.nmse_db() < -25


def test_measurements_that_do_not_fit_the_system_are_refused():
    first = paper_trial(ULA, REFINED, 0).measurements[0]
    short = replace(first, probe=Probe(first.probe.tx, first.probe.rx, np.ones(5, complex)))
    with pytest.raises(ValueError, match="pattern of 32 elements"):
        estimate_channel(ULA, [first, short], REFINED)
    with pytest.raises(ValueError, match="measurement 1 does not fit"):
        estimate_channel(ULA, [first, replace(first, observation=np.ones(3, complex))], REFINED)


@pytest.mark.parametrize("antennas", [1, 16])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("differences", [[0], [0.26], [0.25, -0.5]], ids=str)
def test_a_path_that_one_dft_pattern_takes_whole_is_no_outlier(antennas, known, differences):
    end, chains = line(antennas), min(antennas, 2)
    system = System(end, end, line(32), chains, chains)
    rays = [Ray("irs-rx", 0.8**index, (u, 0), (0.5 * index, 0)) for index, u in enumerate(differences)]
    scene = Scene((Ray("tx-irs", 1, (0.25, 0), (0, 0)), *rays))
    fields, rng = scene.fields(*grids(system)), np.random.default_rng(0)
    told = {"paths": (1, len(rays)), "noise_var": 0.01} if known else {}
    estimate = sound_channel(lambda *probe: fields.observe(*probe, 0.01, rng), system, **told)
    assert estimate.channel.nmse(true_channel(fields)) < 1e-3
