"""Powers alone, rough channels and a measured table, on seeds that were not used for tuning.

One case runs alone by its name, such as `-k "rough and dense"`.
"""

from dataclasses import replace
from time import process_time

import numpy as np
import pytest

from tests.estimators import poznan
from tests.estimators.rooms import BOARD, METER, dipole_room, plain_room, rough_room, rssi, scatter
from tests.estimators.soundings import TWO_BITS, ULA

FIRST_SEED = 400_000


def timed(job, *arguments, **options):
    start = process_time()
    return job(*arguments, **options), process_time() - start


def from_powers(name, system, trials, echo_db, link=lambda seed: {}):
    """The 90th percentile of the loss, and the longest time. From powers `refined` is the same sounding."""
    results = []
    for seed in range(FIRST_SEED, FIRST_SEED + trials):
        room, options = plain_room(system, seed, echo_db=echo_db), link(seed)
        estimate, seconds = timed(room.sound, "adaptive", 64, seed, **options)
        results.append(
            (room.loss_db(estimate), room.nmse_db(estimate, free_scale="gain" in options), seconds)
        )
    losses, errors, seconds = np.array(results).T
    print(
        f"\n{name}, {trials} trials: loss {np.median(losses):.3f} dB, 90% {np.quantile(losses, 0.9):.3f} dB, "
        f"{np.mean(losses <= 0.2):.0%} within 0.2 dB; NMSE {np.median(errors):.1f} dB; "
        f"{np.median(seconds):.2f} s, at most {seconds.max():.2f} s"
    )
    return np.quantile(losses, 0.9), seconds.max()


@pytest.mark.parametrize("echo_db", [20, 0, None], ids=["strong echo", "equal echo", "no echo"])
@pytest.mark.parametrize(
    ("states", "limit_db"), [((1, -1), 0.2), (TWO_BITS, 0.5)], ids=["one bit", "two bits"]
)
def test_power_alone(request, states, limit_db, echo_db):
    loss, seconds = from_powers(request.node.callspec.id, replace(METER, irs_states=states), 50, echo_db)
    assert loss <= limit_db
    assert seconds <= 2


METERS = {
    "steps of 1 dB": lambda seed: {"meter": rssi},
    "scatter of 0.3 dB": lambda seed: {"meter": scatter(0.3, seed)},
    "a ramp of 1 dB": lambda seed: {"gain": lambda use: 10 ** (use / 64 / 20)},
}


@pytest.mark.parametrize("name", METERS)
def test_meters_under_a_strong_echo(name):
    assert from_powers(name, METER, 20, 20, METERS[name])[0] <= 0.5


def uncalibrated(seed, _):
    return replace(rough_room(ULA, seed, (2, 2), elements=(1, 10), antennas=(1, 20)), noise=0.1)


# the room for a seed, the uses, and the limit on the median in dB
ROUGH = {
    "elements": (lambda seed, _: rough_room(BOARD, seed, elements=(1, 8)), 320, -27),
    "diffuse": (lambda seed, _: rough_room(BOARD, seed, diffuse=0.5), 512, -30),
    "uncalibrated": (uncalibrated, 192, -28),
    "half-wave": (lambda seed, data: dipole_room(data / "coupled-dipoles/half-wave.npz", seed), 256, -20),
    "dense": (lambda seed, data: dipole_room(data / "coupled-dipoles/dense.npz", seed), 256, -20),
}


@pytest.mark.parametrize("name", ROUGH)
def test_rough_channels(request, name):
    (make, uses, limit_db), results = ROUGH[name], []
    data = request.getfixturevalue("outside_data") if name in ("half-wave", "dense") else None
    for seed in range(FIRST_SEED, FIRST_SEED + (5 if data else 11)):
        room = make(seed, data)
        estimate, seconds = timed(room.sound, "adaptive", uses, seed)
        error = room.nmse_db(estimate) if room.scattering is None else room.fresh_nmse_db(estimate)
        results.append((error, estimate.predicted_nmse_db, seconds))
    errors, predictions, seconds = np.array(results).T
    print(
        f"\n{name}, {len(errors)} trials: median {np.median(errors):.1f} dB, worst {errors.max():.1f} dB, "
        f"predicted {np.median(predictions):.1f} dB; "
        f"{np.median(seconds):.1f} s, at most {seconds.max():.1f} s"
    )
    assert np.median(errors) <= limit_db
    assert abs(np.median(predictions - errors)) <= 3
    assert seconds.max() <= 15


PREDICTORS = {"refined": poznan.by_model, "ridge": poznan.by_ridge, "free gains": poznan.by_free_gains}


def held_out(name, signs, dbm, splits):
    medians = {
        method: np.median([poznan.rms_db(predictor, signs, dbm, *split) for split in splits])
        for method, predictor in PREDICTORS.items()
    }
    print(f"\nPoznań, {name}: " + ", ".join(f"{method} {rms:.2f} dB" for method, rms in medians.items()))
    return medians


@pytest.mark.parametrize(("rows", "limit_db"), [(131, 0.6), (32, 1.0)])
def test_poznan_held_out(outside_data, rows, limit_db):
    signs, dbm = poznan.read_table(outside_data)
    splits = [poznan.split(len(dbm), rows, seed) for seed in range(FIRST_SEED, FIRST_SEED + 20)]
    assert held_out(f"{rows} rows", signs, dbm, splits)["refined"] <= limit_db


def test_poznan_unlike_patterns(outside_data):
    signs, dbm = poznan.read_table(outside_data)
    medians = held_out("a column never switched", signs, dbm, poznan.unlike_splits(signs))
    assert medians["refined"] <= min(1.0, medians["ridge"], medians["free gains"] / 2)
