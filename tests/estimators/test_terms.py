"""The model past its paths: departures, diffuse scattering, coupling and drift."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import Plan, System, estimate_channel, run_training, train
from estimators.checks import check_estimate, fresh_probes
from estimators.refined.coupling import coupling_starts
from estimators.refined.estimator import BUDGET
from estimators.refined.rows import whiten
from estimators.refined.search import Search
from estimators.refined.terms import CODES, departure_terms, diffuse_terms, shifter_terms
from estimators.refined.whole import Whole
from sims.scene import complex_normal
from tests.estimators.rooms import BOARD, db, dipole_room, plain_room, rough_room
from tests.estimators.soundings import TWO_BITS, ULA, line, plane

SMALL = replace(BOARD, irs=plane(8, 8))
ARRAYS = System(line(8), line(8), line(16), 2, 2)


def at_random(room, uses, seed=0, **link):
    return list(
        map(room.link(seed, **link), fresh_probes(room.system, uses, np.random.default_rng([seed, 9])))
    )


def coupled(room):
    """Coupling that falls as the square of distance, as between dipoles over ground."""
    places = room.system.irs.positions
    apart = np.linalg.norm(places - places[:, None], axis=2) + np.diag(np.full(len(places), 1e9))
    return replace(room, scattering=0.03 * np.exp(-2j * np.pi * apart) / apart**2)


@pytest.mark.parametrize(
    ("roughness", "term", "share"),
    [({"elements": (1, 8)}, "element departures", 0.03), ({"diffuse": 0.5}, "diffuse", 0.5)],
)
def test_a_rough_channel_is_measured_down_to_the_noise_and_owned_up_to(roughness, term, share):
    room = rough_room(SMALL, 1, (1, 1), **roughness)
    estimate = room.sound("adaptive", 96, 1)
    assert (estimate.verdict, estimate.path_counts, list(estimate.terms)) == ("ok", (1, 1), ["paths", term])
    assert db(estimate.terms[term] / share) == pytest.approx(0, abs=2)
    assert room.nmse_db(estimate) < -28
    assert estimate.predicted_nmse_db == pytest.approx(room.nmse_db(estimate), abs=3)
    assert term in repr(estimate)


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("static", [True, False])
def test_it_is_as_good_as_least_squares_on_the_same_probes(static, told):
    room = rough_room(replace(SMALL, static_path=static), 2, (1, 1), diffuse=0.3)
    measurements, plan = room.measure("ls", None, 2, told)
    ours, theirs = (estimate_channel(room.system, measurements, plan, name) for name in ("refined", "ls"))
    assert room.nmse_db(ours) < room.nmse_db(theirs) + 2


def test_plane_waves_get_no_other_term():
    for seed in range(4):
        room = plain_room(SMALL, seed, noise_db=-30)
        estimate = room.sound("adaptive", 96, seed)
        assert estimate.terms == {"paths": 1.0}
        assert room.nmse_db(estimate) < -42


def test_a_room_with_no_path_lists_none():
    room = rough_room(SMALL, 0, diffuse=1)
    estimate = estimate_channel(SMALL, at_random(room, 128), Plan())
    assert (estimate.verdict, estimate.paths, estimate.terms) == ("ok", (), {"diffuse": pytest.approx(1)})
    assert room.nmse_db(estimate) < -26


def test_too_few_probes_for_a_diffuse_room_are_a_poor_fit():
    room = rough_room(SMALL, 0, (1, 1), diffuse=0.5)
    estimate = estimate_channel(SMALL, at_random(room, 40), Plan(noise_var=room.noise))
    assert estimate.verdict == "poor fit"
    assert estimate.predicted_nmse_db == pytest.approx(room.nmse_db(estimate), abs=3)


def test_uncalibrated_arrays_make_no_false_paths():
    room = rough_room(ARRAYS, 0, (2, 2), elements=(1, 10), antennas=(1, 20))
    estimate = room.sound("adaptive", 96, 0)
    assert estimate.path_counts == (2, 2)
    assert set(estimate.terms) == {"paths", "element departures", "antenna departures"}
    assert room.nmse_db(estimate) < -35


def test_a_true_path_beside_another_is_not_given_up_for_departures():
    """In this scene two paths share a direction, and the L's few elements could mimic either."""
    system = System(line(16), line(16), plane(12, 12), 2, 2)
    room = replace(rough_room(system, 5, (2, 2), elements=(0.5, 5), antennas=(0.5, 8)), noise=0.01)
    estimate = room.sound("refined", None, 5, told=True)
    assert estimate.verdict == "ok"
    assert room.nmse_db(estimate) < -15


def rounded(analog):
    """Shifters of three bits."""
    return np.abs(analog) * np.exp(1j * np.pi / 4 * np.round(np.angle(analog) / (np.pi / 4)))


def rippled(analog, turns):
    """Each shifter off by 1 dB and 5°, in a way of its own that turns once and twice with its phase."""
    gain, phase = np.cos(np.angle(analog) + turns[0]) + np.cos(2 * np.angle(analog) + turns[1])
    return analog * 10 ** (gain / 20) * np.exp(1j * np.deg2rad(5) * phase)


def through_shifters(room, seed, fault):
    """A link that takes the weights for those that were asked for."""
    link, turns = room.link(seed), np.random.default_rng(seed).uniform(0, 2 * np.pi, (2, 2, 2, 16, 2))

    def answer(probe):
        tx, rx = (
            replace(end, analog=rippled(end.analog, own) if fault == "ripple" else rounded(end.analog))
            for end, own in zip((probe.tx, probe.rx), turns, strict=True)
        )
        return replace(link(replace(probe, tx=tx, rx=rx)), probe=probe)

    return answer


@pytest.mark.parametrize(
    ("method", "fault", "limit_db"),
    [("refined", "ripple", -22), ("refined", "three bits", -16), ("adaptive", "ripple", -26)],
)
def test_errors_that_depend_on_a_shifters_code_are_not_put_down_to_the_antennas(method, fault, limit_db):
    for seed in (2, 3):
        room, plan = replace(plain_room(ULA, seed, (2, 2)), noise=0.1), Plan(method, (2, 2), noise_var=0.1)
        link = through_shifters(room, seed, fault)
        estimate = estimate_channel(ULA, run_training(train(ULA, plan), link), plan)
        assert estimate.terms.keys() - {"drift"} == {"paths", "shifter errors"}
        assert estimate.terms.get("drift", 0) < estimate.terms["shifter errors"] / 10
        assert room.nmse_db(estimate) < limit_db
        fresh = list(map(link, fresh_probes(ULA, 24, np.random.default_rng(seed))))
        check = check_estimate(ULA, estimate, fresh)
        assert check.expected_db == pytest.approx(check.validation.nmse_db, abs=3)
        assert fault == "ripple" or estimate.verdict == "poor fit"


def test_the_two_stages_still_find_true_departures_of_the_antennas():
    room = replace(rough_room(ULA, 2, (2, 2), antennas=(1, 20)), noise=0.1)
    estimate = room.sound("refined", None, 2, told=True, paths=(2, 2))
    assert list(estimate.terms) == ["paths", "antenna departures"]
    assert room.nmse_db(estimate) < -20


def test_diffuse_scattering_between_arrays():
    room = rough_room(System(line(2), line(2), line(16), 1, 2, TWO_BITS, True), 0, (1, 1), diffuse=0.4)
    estimate = estimate_channel(room.system, at_random(room, 64), Plan())
    assert "diffuse" in estimate.terms
    assert room.nmse_db(estimate) < -28


def test_coupling_is_predicted_and_has_a_best_linear_form():
    room = coupled(plain_room(SMALL, 0, (1, 1), noise_db=-35, echo_db=0))
    estimate = estimate_channel(SMALL, at_random(room, 128), Plan())
    assert "coupling" in estimate.terms
    assert room.fresh_nmse_db(estimate) < -30

    patterns = SMALL.random_reflections(3000, np.random.default_rng(1))
    fields = np.array([room.effective(each)[0, 0] for each in patterns])
    design = np.column_stack([patterns, np.ones(len(patterns))])
    least = np.linalg.norm(fields - design @ np.linalg.lstsq(design, fields)[0])
    assert np.linalg.norm(fields - patterns @ estimate.cascaded[0] - estimate.static[0]) < 1.05 * least

    channel, (pattern, other) = estimate.channel, patterns[:2]
    flipped = np.where(np.arange(64) == np.argmax(pattern != other), other, pattern)
    assert channel.linearised(pattern, other).effective(flipped) == pytest.approx(channel.effective(flipped))


def test_a_surface_solved_by_the_method_of_moments(outside_data):
    room = dipole_room(outside_data / "coupled-dipoles" / "half-wave.npz", 0)
    estimate = estimate_channel(room.system, at_random(room, 128), Plan())
    assert room.fresh_nmse_db(estimate, 32) < -20


def test_each_terms_features_are_the_slopes_of_the_whole_model():
    rng, system = np.random.default_rng(0), System(line(3), line(4), plane(6, 3), 1, 2, TWO_BITS)
    rows = whiten(system, at_random(plain_room(system, 0, (2, 2)), 40), None)
    model = Search(rows, (2, 2), BUDGET).best(rows).model
    terms = departure_terms(model) | diffuse_terms(model) | next(coupling_starts(model, rows.patterns))

    def nudge(term, size):
        change = complex_normal(len(term.values), size**2, rng)
        return change - change.mean()

    def field(whole):
        return whole.fit.predicted + whole.absorbed.background

    whole = Whole(
        rows, model, {kind: replace(term, values=nudge(term, 0.05)) for kind, term in terms.items()}
    )
    for kind, term in whole.terms.items():
        step = nudge(term, 0.005)
        ahead, behind = (
            whole.with_terms({kind: replace(term, values=term.values + s)}) for s in (step, -step)
        )
        expected = whole.features(kind, term).field(step)
        assert np.linalg.norm((field(ahead) - field(behind)) / 2 - expected) < 0.05 * np.linalg.norm(expected)


def test_the_shifters_features_are_the_slopes_of_the_rows():
    rng, system = np.random.default_rng(0), System(line(3), line(4), line(8), 2, 2)
    room = replace(plain_room(system, 0, (1, 1)), noise=0)
    measurements = at_random(room, 30)
    rows = whiten(system, measurements, None)
    whole = Whole(rows, Search(rows, (1, 1), BUDGET).best(rows).model)
    for side, end in enumerate(("tx", "rx")):
        features = whole.features(CODES[side], shifter_terms(rows)[CODES[side]])
        errors, other = (complex_normal(size, 0.01, rng) for size in (features.size, len(rows)))
        gains = 1 + errors[rows.shifters[side].settings].reshape(30, -1, 2)
        spoilt = []
        for each, gain in zip(measurements, gains.conj() if side else gains, strict=True):
            weights = getattr(each.probe, end)
            probe = replace(each.probe, **{end: replace(weights, analog=weights.analog * gain)})
            spoilt.append(replace(room.link(0)(probe), probe=each.probe))
        moved, matrix = whiten(system, spoilt, None), features.matrix()
        change = moved.values * moved.unit / rows.unit - rows.values
        assert features.field(errors) == pytest.approx(change, abs=1e-4)
        assert features.kernel() == pytest.approx(matrix.T @ matrix.conj())
        assert features.gathered(other) == pytest.approx(matrix.conj() @ other)


def test_drift_is_taken_out_of_the_fit_and_of_held_out_rows():
    room = plain_room(SMALL, 0, noise_db=-30)
    rows = at_random(room, 100, gain=lambda use: np.exp(1j * np.deg2rad(42) * use / 99))
    rows = [replace(each, time=3.0 * use) for use, each in enumerate(rows)]
    estimate = estimate_channel(SMALL, [each for use, each in enumerate(rows) if use % 5 != 2], Plan())
    assert estimate.drift.phase_deg == pytest.approx(42, abs=1)
    assert room.nmse_db(estimate, free_scale=True) < -35
    assert check_estimate(SMALL, estimate, rows[2::5]).verdict == "ok"
    assert check_estimate(SMALL, replace(estimate, drift=None), rows[2::5]).verdict == "poor fit"


def test_fresh_probes_clearly_worse_than_promised_are_not_ok():
    room = plain_room(SMALL, 0, noise_db=-35)
    estimate = room.sound("adaptive", 48, 0)
    moved = rough_room(SMALL, 0, elements=(1, 6), noise_db=-35)
    moved = replace(moved, fields=replace(moved.fields, static=room.fields.static))
    assert check_estimate(SMALL, estimate, at_random(room, 24)).verdict == "ok"
    check = check_estimate(SMALL, estimate, at_random(moved, 24))
    assert (check.verdict, check.validation.nmse_db < -10) == ("poor fit", True)
    assert f"{check.expected_db:.1f} dB" in check.reason


def test_terms_chosen_on_a_sample_of_many_rows_are_fitted_to_all():
    room = rough_room(replace(BOARD, irs=plane(4, 4)), 0, (1, 1), elements=(1, 8))
    estimate = estimate_channel(room.system, at_random(room, 3000), Plan())
    assert room.nmse_db(estimate) < -30 + db(16 / 3000) + 3
