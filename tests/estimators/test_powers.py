"""`refined` and `adaptive` where the receiver gives each beam's power, and no phase."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import Plan, PlanError, System, estimate_channel, sound_channel
from estimators.checks import check_estimate, fresh_probes, nmse_against
from sims.scene import Scene, placed_scene
from sims.studies.direct import true_channel
from tests.estimators import poznan
from tests.estimators.rooms import METER, Room, db, plain_room, room_of, rough_room, rssi, scatter
from tests.estimators.soundings import TWO_BITS, ULA, grids, line, plane
from tests.estimators.trials import LAB


def at_random(room, uses, seed=0, **link):
    return list(
        map(room.link(seed, **link), fresh_probes(room.system, uses, np.random.default_rng([seed, 9])))
    )


@pytest.mark.parametrize("echo_db", [20, 0, None])
@pytest.mark.parametrize("states", [(1, -1), TWO_BITS, (1, 0), None], ids=str)
def test_64_powers_give_the_best_pattern(states, echo_db):
    room = plain_room(replace(METER, irs_states=states), 3, echo_db=echo_db)
    estimate = room.sound("refined", 64, 3)
    assert (estimate.verdict, estimate.channel_uses, estimate.terms) == ("ok", 64, {"paths": 1.0})
    assert room.loss_db(estimate) < 0.1
    assert room.nmse_db(estimate) < -22
    mirrored = states is not None and len(states) == 2
    assert estimate.ambiguities == ("overall phase", "mirror image")[: 1 + mirrored]


def test_two_equal_paths_are_found_from_random_patterns_with_no_echo():
    room = plain_room(replace(METER, irs_states=TWO_BITS), 6, echo_db=None)
    assert room.nmse_db(estimate_channel(room.system, at_random(room, 64), Plan())) < -22


@pytest.mark.parametrize(
    "system",
    [
        replace(ULA, coherent=False),
        System(line(1), line(4), plane(8, 8), 1, 2, (1, -1), True, coherent=False),
    ],
    ids=["two arrays", "an array and an echo"],
)
def test_arrays_leave_only_the_overall_phase_open(system):
    room = plain_room(system, 1)
    estimate = room.sound("adaptive", 96, 1)
    assert estimate.ambiguities == ("overall phase",)
    assert room.nmse_db(estimate) < -30
    assert room.loss_db(estimate) < 0.1


def test_two_antennas_behind_phase_shifters_leave_the_mirror_image_open():
    room = plain_room(replace(METER, tx=line(2), irs=plane(8, 8)), 1, echo_db=10)
    estimate, truth = room.sound("adaptive", 96, 1), true_channel(room.fields)
    image = replace(
        truth, tx=truth.tx[::-1].conj(), irs=truth.irs.conj(), static=truth.static[:, ::-1].conj()
    )
    for probe in fresh_probes(room.system, 4, np.random.default_rng(0)):
        assert abs(image.predict(probe)) == pytest.approx(abs(truth.predict(probe)))
    assert estimate.ambiguities == ("overall phase", "mirror image")
    images = [estimate.channel, *estimate.channel.mirror_images()]
    assert db(min(each.nmse(truth, free_phase=True) for each in images)) < -25


def test_the_mirror_image_scores_alike_only_where_powers_cannot_tell_it():
    room = plain_room(METER, 0)
    estimate, truth = room.sound("adaptive", 64, 0), true_channel(room.fields)
    images = [truth, replace(truth, irs=1j * truth.irs.conj())]
    assert max(db(nmse_against(estimate, image)) for image in images) < -30
    assert (
        max(db(nmse_against(replace(estimate, ambiguities=("overall phase",)), each)) for each in images) > 0
    )


@pytest.mark.parametrize("scale", [1e-14, 1e6])
def test_the_unit_of_power_does_not_matter(scale):
    room = plain_room(METER, 2)
    plain, scaled = (room.sound("adaptive", 48, 2, meter=lambda powers, k=k: k * powers) for k in (1, scale))
    assert np.abs(scaled.cascaded) / np.sqrt(scale) == pytest.approx(np.abs(plain.cascaded), rel=1e-4)


@pytest.mark.parametrize(
    "link",
    [{"meter": rssi}, {"meter": scatter(0.2, 0)}, {"gain": lambda use: 10 ** (use / 64 / 20)}],
    ids=["steps of 1 dB", "noise in decibels", "a change of level"],
)
def test_a_poor_meter_beside_a_strong_echo(link):
    room = plain_room(METER, 0)
    estimate = room.sound("adaptive", 64, 0, **link)
    assert room.loss_db(estimate) < 0.2
    assert (estimate.drift and round(estimate.drift.level_db)) == (1 if "gain" in link else None)


def test_a_curved_path_near_the_specular_direction_is_one_path():
    system = replace(LAB, coherent=False)
    scene = placed_scene((1.4, 0.7, -0.1), (2.2, -1.0, 0.3), 5.53e9)
    for seed in range(3):
        room = room_of(system, scene.fields(*grids(system)), seed, -24, 10)
        estimate = room.sound("adaptive", 64, seed)
        assert estimate.path_counts == (1, 1)
        assert room.nmse_db(estimate) < -28


def test_departures_are_found_from_powers_too():
    room = rough_room(replace(METER, irs=plane(6, 6), irs_states=TWO_BITS), 0, (1, 1), elements=(1, 8))
    estimate = estimate_channel(room.system, at_random(room, 160), Plan())
    assert len(estimate.terms) == 2
    assert room.nmse_db(estimate) < -24


@pytest.mark.parametrize(("echo", "link"), [(0, {}), (10, {}), (20, {"meter": rssi})])
def test_powers_of_pure_noise_are_no_signal(echo, link):
    silent = Scene(()).fields(*grids(METER))
    room = Room(METER, replace(silent, static=silent.static + echo), 1.0)
    estimate = estimate_channel(METER, at_random(room, 48, **link), Plan())
    assert (estimate.verdict, estimate.paths) == ("no signal", ())


def test_a_reading_of_zero_is_a_power():
    assert sound_channel(lambda *_: [0.0], METER, uses=32).verdict == "no signal"


@pytest.mark.parametrize(("reading", "cause"), [(-42.0, "linear"), (1 + 1j, "complex")])
def test_what_cannot_be_a_power_is_refused(reading, cause):
    with pytest.raises(ValueError, match=cause):
        sound_channel(lambda *_: [reading], METER, uses=32)


@pytest.mark.parametrize("method", ["paper", "ls", "anm", "trice"])
def test_methods_that_need_phase_are_refused_before_the_first_probe(method):
    with pytest.raises(PlanError, match="phase"):
        sound_channel(pytest.fail, METER, method)


def test_validation_is_in_decibels_of_power_too():
    room = plain_room(METER, 0, noise_db=-60, echo_db=15)
    estimate = room.sound("adaptive", 48, 0)
    check = check_estimate(METER, estimate, at_random(room, 300, meter=scatter(0.5, 0)))
    assert check.validation.rms_db == pytest.approx(0.5, abs=0.05)
    assert check_estimate(METER, estimate, at_random(room, 24)).verdict == "ok"


def test_the_poznan_table_is_predicted_even_for_a_column_that_never_switched(outside_data):
    signs, dbm = poznan.read_table(outside_data)

    def median_db(predictor, splits):
        return np.median([poznan.rms_db(predictor, signs, dbm, *split) for split in splits])

    assert median_db(poznan.by_model, [poznan.split(len(dbm), 131, seed) for seed in range(3)]) < 0.6
    unlike = poznan.unlike_splits(signs)[::9]
    assert median_db(poznan.by_model, unlike) < median_db(poznan.by_ridge, unlike)
