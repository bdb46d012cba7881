"""Faults of a radio bench, each planted in 20 runs that must be as good as undisturbed ones or name it."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from tests.benchmarks.figures.test_benches import calibration_of, column, summaries
from tests.testbed.benches import changed, small

SEEDS = 20
WITHIN_DB = 3.0
WRONG_DB = 10.0  # over an estimate's own prediction: ten times the error that it owns up to
ERRORS = {"chain_phase_deg": 40.0, "element_phase_deg": 10.0}
PHASER = changed("phaser", training__paths=[1, 1])
PHASER_ERRORS = {key: value for key, value in vars(PHASER.bench.emulation.impairments).items() if value}
UNDISTURBED = {"small": small(), "calibrated": small(emulation__impairments=ERRORS), "phaser": PHASER}
GAIN = {"emulation__impairments": ERRORS | {"gain_phase_deg": 1.0}}

# The undisturbed bench, what is planted in it, what differs for the runs alone, and the words for the cause.
CASES = {
    "nothing, but other noise": ("small", {"radio__samples": 1280}, {}, None),
    "LO above the carrier": ("small", {"generator__frequency": "12.4 GHz"}, {}, None),
    "Phaser LO of 13 GHz": ("phaser", {"carrier": "10.8 GHz"}, {}, "out of range"),
    "Phaser PLL unlocked": ("phaser", {}, {"emulation__faults": {"pll_unlocked": True}}, "does not lock"),
    "phase moves 1° a decibel": ("calibrated", GAIN, {}, None),
    "the same, at another RX gain": ("calibrated", GAIN, {"radio__rx_gain": 52}, "RX gain"),
    "70 dB of isolation": (
        "phaser",
        {"emulation__impairments": PHASER_ERRORS | {"isolation_db": 70.0}},
        {},
        None,
    ),
    "50 dB of isolation": (
        "calibrated",
        {"emulation__impairments": ERRORS | {"isolation_db": 50.0}},
        {},
        None,
    ),
    "bursts in a tenth": ("calibrated", {"emulation__faults": {"burst": 0.1}}, {}, "interference"),
    "samples lost in a tenth": ("small", {"emulation__faults": {"lost_samples": 0.1}}, {}, "lost samples"),
    "a sample lost at each turn": ("small", {"emulation__faults": {"lost_per_turn": 1}}, {}, "lost samples"),
}
CANNOT_BE_MENDED = ("Phaser LO of 13 GHz", "Phaser PLL unlocked", "the same, at another RX gain")
# The target is none. These were measured, and any more fail.
KNOWN_MISSES = {
    "nothing, but other noise": 1,
    "LO above the carrier": 4,
    "phase moves 1° a decibel": 2,
    "70 dB of isolation": 3,
    "50 dB of isolation": 1,
}


def runs(base, planted, later):
    """The fault is there while the bench is calibrated too."""
    bench = changed(UNDISTURBED[base], **planted)
    with TemporaryDirectory() as name:
        calibration = None if base == "small" else calibration_of(bench, Path(name), ["arrays"])
        return summaries(changed(bench, **later), Path(name), SEEDS, calibration=calibration)


@cache
def undisturbed_db(base):
    return column(runs(base, {}, {}), "nmse_db")


@cache
def outcome(name):
    """For each seed: whether it missed, whether it is complete, its error, and that over its prediction."""
    base, planted, later, cause = CASES[name]
    results, usual_db = runs(base, planted, later), undisturbed_db(base)
    errors_db = column(results, "nmse_db")
    # A scene that is worse than the median when undisturbed, as in a fade, is held to its own error.
    excess_db = errors_db - np.maximum(usual_db, np.median(usual_db))
    named = np.array([bool(cause) and cause in f"{each['error']} {each['warnings']}" for each in results])
    complete = np.array([each["status"] == "complete" for each in results])
    called_ok = np.array([each["verdict"] == "ok" for each in results])
    surprise_db = np.where(called_ok, errors_db - column(results, "predicted_nmse_db"), -np.inf)
    missed = (excess_db > WITHIN_DB) & ~named
    print(
        f"\n{name} ({base}): median {np.median(errors_db):.1f} dB, undisturbed {np.median(usual_db):.1f}; "
        f"{complete.sum()} complete, {named.sum()} named, {called_ok.sum()} ok, and worse than predicted by "
        f"at most {surprise_db.max():.1f} dB; {missed.sum()} missed, by {excess_db[missed].round(1)}"
    )
    return missed, complete, errors_db, surprise_db


@pytest.mark.parametrize("name", CASES)
def test_no_wrong_result_is_called_ok_and_what_can_be_mended_is(name):
    _, complete, errors_db, surprise_db = outcome(name)
    assert surprise_db.max() <= WRONG_DB
    if name not in CANNOT_BE_MENDED:
        assert complete.all()
        assert np.median(errors_db) <= np.median(undisturbed_db(CASES[name][0])) + WITHIN_DB


@pytest.mark.parametrize("name", CASES)
def test_each_seed_is_within_3_db_of_undisturbed_or_names_the_cause(name):
    missed = outcome(name)[0].sum()
    if 0 < missed <= KNOWN_MISSES.get(name, 0):
        pytest.xfail(f"{missed} of {SEEDS} seeds miss it, as docs/figures.md says")
    assert missed == 0
