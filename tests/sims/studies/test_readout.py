from dataclasses import replace

import numpy as np
import pytest

from estimators import Measurement, System, Weights
from estimators.checks import fresh_probes
from sims.studies.readout import Readout, switched_power, within_reach
from tests.estimators.soundings import drawn_fields, line

SYSTEM = System(line(3), line(2), line(40), irs_states=(1, 0.5j), coherent=False)
PROBE = fresh_probes(SYSTEM, 1, np.random.default_rng(0))[0]


def levels_db(readout, uses=2000):
    detect = readout.detector(SYSTEM, uses, np.random.default_rng(0))
    return 10 * np.log10(
        [detect(Measurement(PROBE, np.array([2j]))).observation[0].real for _ in range(uses)]
    )


def test_an_echo_has_its_level_against_what_random_patterns_switch():
    fields, rng = drawn_fields(SYSTEM, (2, 2), 0), np.random.default_rng(1)
    heard = np.var([fields.effective(each) for each in SYSTEM.random_reflections(3000, rng)], axis=0).mean()
    assert switched_power(SYSTEM, fields) == pytest.approx(heard, rel=0.05)
    echo = Readout(echo=20).with_echo(SYSTEM, fields, rng).static
    assert np.mean(np.abs(echo) ** 2) == pytest.approx(100 * heard, rel=0.05)


def test_each_unsteadiness_has_its_size_in_decibels():
    np.testing.assert_allclose(levels_db(Readout()), 6.0206, atol=1e-4)
    np.testing.assert_allclose(levels_db(Readout(step=2.5)), 5)
    assert levels_db(Readout(jitter=0.5)).std() == pytest.approx(0.5, rel=0.05)
    drifting = levels_db(Readout(drift=3))
    assert abs(drifting[-1] - drifting[0]) == pytest.approx(3)
    assert np.abs(np.diff(drifting)).max() < 0.01


def test_a_users_probe_gets_no_more_than_the_hardware_has():
    probe = within_reach(
        SYSTEM, replace(PROBE, tx=Weights(PROBE.tx.analog, 9 * PROBE.tx.digital), reflection=np.full(40, 5.0))
    )
    assert np.linalg.norm(probe.precoder) == pytest.approx(1)
    assert set(probe.reflection) == {1}
