from dataclasses import replace

import numpy as np
import pytest

from estimators import Network, realise_combiner, realise_precoder
from sims.scene import complex_normal
from tests.estimators.soundings import UPA

STEERING = UPA.rx.response([(0.3, 0), (-0.5, 0), (0.32, 0)]) / np.sqrt(32)


def wired(network, chains=4):
    return replace(UPA, tx_network=network, rx_network=network, tx_chains=chains, rx_chains=chains)


def likeness(weights, target):
    return np.abs(np.sum(weights.matrix.conj() * target, axis=0)) / np.linalg.norm(target, axis=0)


def test_a_steered_precoder_is_exact_and_goes_out_on_all_chains():
    weights = realise_precoder(UPA, 5 * STEERING[:, 0])
    np.testing.assert_allclose(weights.matrix, STEERING[:, :1], atol=1e-12)
    np.testing.assert_allclose(weights.digital, np.full((4, 1), 1 / 4), atol=1e-12)


def test_close_steered_combiners_are_exact_and_well_conditioned():
    weights = realise_combiner(UPA, STEERING)
    np.testing.assert_allclose(weights.matrix, STEERING, atol=1e-12)
    assert np.linalg.cond(weights.digital) < 1.5


def test_alternating_beats_taking_the_phases_of_the_target():
    target = np.linalg.qr(complex_normal((32, 4), 1, np.random.default_rng(0)))[0]
    phases_alone = np.abs(target).sum(axis=0) / np.sqrt(32)
    assert likeness(realise_combiner(UPA, target), target).mean() > phases_alone.mean() + 0.01


def test_a_digital_array_forms_any_beams():
    target = complex_normal((32, 3), 1, np.random.default_rng(0))
    weights = realise_combiner(wired(Network.digital(32), 32), target)
    np.testing.assert_allclose(weights.matrix, target / np.linalg.norm(target, axis=0), atol=1e-12)


@pytest.mark.parametrize("bits", [1, 2, 7])
@pytest.mark.parametrize("subarrays", [False, True])
def test_weights_keep_to_the_wiring_and_the_phase_steps(bits, subarrays):
    network = Network.subarrays(32, 4, bits) if subarrays else Network(phase_bits=bits)
    mask = network.mask(32, 4)
    precoder = realise_precoder(wired(network), STEERING[:, 0])
    for weights in precoder, realise_combiner(wired(network), STEERING):
        np.testing.assert_allclose(np.abs(weights.analog), mask / np.sqrt(mask.sum(axis=0)))
        steps = np.angle(weights.analog[mask]) * 2**bits / (2 * np.pi)
        np.testing.assert_allclose(steps, np.round(steps), atol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(weights.matrix, axis=0), 1)
        assert np.linalg.cond(weights.digital) < 3
    assert likeness(precoder, STEERING[:, :1])[0] > 0.95 * np.sinc(1 / 2**bits)


@pytest.mark.parametrize(
    "target", [np.ones((31, 1)), np.ones((32, 5)), np.zeros((32, 1)), np.full(32, np.nan)]
)
def test_an_impossible_target_is_refused(target):
    with pytest.raises(ValueError, match="beam"):
        realise_combiner(UPA, target)
