from dataclasses import replace

import numpy as np
import pytest

from estimators import Array, Channel, Measurement, System, design_beams
from estimators.checks import (
    aimed_probes,
    comparison_probes,
    expected_gain_db,
    fresh_probes,
    gain_db,
    validate,
)

ONE = np.ones((1, 1), dtype=complex)
SYSTEM = System(Array.linear(1), Array.linear(1), Array.linear(64))
CHANNEL = Channel(ONE, ONE, SYSTEM.irs.response([0.3, 0]))


def test_validation_is_relative_to_the_switched_part_however_strong_the_static_one():
    truth = replace(CHANNEL, static=1000 * ONE)
    probes = fresh_probes(SYSTEM, 200, np.random.default_rng(0))
    measurements = [Measurement(probe, truth.predict(probe)) for probe in probes]
    assert validate(replace(truth, irs=0.9 * truth.irs), measurements).nmse_db == pytest.approx(-20, abs=0.1)
    assert validate(replace(truth, irs=0 * truth.irs), measurements).nmse_db == pytest.approx(0, abs=0.1)


def test_one_path_gains_the_number_of_elements_and_few_patterns_measure_that():
    designed = design_beams(SYSTEM, CHANNEL).probe
    assert expected_gain_db(SYSTEM, CHANNEL, designed) == pytest.approx(10 * np.log10(64), abs=0.05)
    for seed in range(10):
        random = comparison_probes(SYSTEM, CHANNEL, designed, 24, np.random.default_rng(seed))
        measured = gain_db([CHANNEL.predict(designed)], [CHANNEL.predict(probe) for probe in random])
        assert measured == pytest.approx(10 * np.log10(64), abs=0.6)


def test_aiming_one_end_or_both_gains_their_antennas():
    system = System(Array.linear(8), Array.linear(8), SYSTEM.irs)
    channel = Channel(system.tx.response([0.2, 0]), system.rx.response([-0.6, 0]), CHANNEL.irs)
    fresh = fresh_probes(system, 400, np.random.default_rng(0))
    for both_ends, gain in ((False, 8), (True, 64)):
        aimed = aimed_probes(system, channel, fresh, both_ends)
        measured = gain_db(*([channel.predict(probe) for probe in group] for group in (aimed, fresh)))
        assert measured == pytest.approx(10 * np.log10(gain), abs=1.5)
