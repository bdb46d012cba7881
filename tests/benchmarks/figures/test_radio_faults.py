"""Faults of a radio bench, each planted in 20 runs that must be as good as undisturbed ones or name it."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from estimators.checks import POOR_DB
from tests.benchmarks.figures.test_benches import calibration_of, column, summaries
from tests.testbed.benches import changed, small

SEEDS = 20
ERRORS = {"chain_phase_deg": 40.0, "element_phase_deg": 10.0}
PHASER = changed("phaser", training__paths=[1, 1])
PHASER_ERRORS = {key: value for key, value in vars(PHASER.bench.emulation.impairments).items() if value}
UNDISTURBED = {"small": small(), "calibrated": small(emulation__impairments=ERRORS), "phaser": PHASER}
GAIN = {"emulation__impairments": ERRORS | {"gain_phase_deg": 1.0}}

# The undisturbed bench, what is planted in it, what differs for the runs alone, and the words for the cause.
CASES = {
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


def runs(base, planted, later):
    """The fault is there while the bench is calibrated too."""
    bench = changed(UNDISTURBED[base], **planted)
    with TemporaryDirectory() as name:
        calibration = None if base == "small" else calibration_of(bench, Path(name), ["arrays"])
        return summaries(changed(bench, **later), Path(name), SEEDS, calibration=calibration)


@cache
def undisturbed_db(base):
    return np.median(column(runs(base, {}, {}), "nmse_db"))


@pytest.mark.parametrize("name", CASES)
def test_a_planted_fault_is_mended_or_named(name):
    base, planted, later, cause = CASES[name]
    results, usual_db = runs(base, planted, later), undisturbed_db(base)
    errors_db = column(results, "nmse_db")
    complete = sum(each["status"] == "complete" for each in results)
    named = np.array([bool(cause) and cause in f"{each['error']} {each['warnings']}" for each in results])
    called_ok = np.array([each["verdict"] == "ok" for each in results])
    print(
        f"\n{name} ({base}): median {np.median(errors_db):.1f} dB, worst {errors_db.max():.1f}, undisturbed "
        f"{usual_db:.1f}; {complete} complete, {named.sum()} named, {called_ok.sum()} ok"
    )
    assert not (called_ok & ~named & (errors_db > POOR_DB)).any()
    if name in CANNOT_BE_MENDED:
        assert named.all()
    else:
        assert complete == SEEDS
        assert np.median(errors_db) <= usual_db + 3
