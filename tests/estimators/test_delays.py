"""A whole sweep's value at the carrier, against channels written out in closed form."""

import numpy as np
import pytest

from estimators.delays import whole_trace

SWEEP = np.linspace(-100e6, 100e6, 101)
SUBCARRIERS = np.r_[-26:0, 1:27] * 312.5e3


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def channel(rng, offsets, delays_ns, sweeps=64, echo=6.0):
    def waves(delays):
        return np.exp(-2j * np.pi * np.outer(delays, offsets) * 1e-9)

    return normal(rng, sweeps, len(delays_ns)) @ waves(delays_ns) + echo * normal(rng, 3) @ waves([7, 44, 71])


def error_db(focus, clean, noisy, offsets=SWEEP):
    """Beside the noise of one point."""
    errors = noisy @ focus.weights - clean[:, np.abs(offsets).argmin()]
    return 10 * np.log10(np.var(errors) / np.var(noisy - clean))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("delays", "echo", "gain_db"), [([14], 0, 18), ([14], 6, 13), ([14, 38], 6, 12)])
def test_the_delays_are_found_and_the_noise_falls(delays, echo, gain_db, seed):
    rng = np.random.default_rng(seed)
    clean = channel(rng, SWEEP, delays, echo=echo)
    noisy = clean + normal(rng, *clean.shape)
    focus = whole_trace(noisy, SWEEP)
    assert sorted(focus.delays_s) == pytest.approx(np.array(delays) * 1e-9, abs=0.3e-9)
    assert error_db(focus, clean, noisy) < -gain_db
    assert abs(np.mean(noisy @ focus.weights - clean[:, 50])) < 0.4  # the echo keeps its value too


@pytest.mark.parametrize("noise", [0, 1e-3, 0.3])
def test_a_channel_that_is_no_few_delays_loses_nothing(noise):
    rng = np.random.default_rng(4)
    clean = channel(rng, SWEEP, rng.uniform(10, 120, 40)) * (1 + 0.5 * np.cos(SWEEP / 40e6))
    noisy = clean + noise * normal(rng, *clean.shape)
    errors = noisy @ whole_trace(noisy, SWEEP).weights - clean[:, 50]
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) <= noise + 1e-6


def test_subcarriers_with_a_gap_and_in_any_order():
    rng = np.random.default_rng(5)
    offsets = rng.permutation(SUBCARRIERS)
    clean = channel(rng, offsets, [300])
    noisy = clean + normal(rng, *clean.shape)
    focus = whole_trace(noisy, offsets)
    assert focus.delays_s == pytest.approx([300e-9], abs=5e-9)
    assert error_db(focus, clean, noisy, offsets) < -10


def test_drift_of_the_echoes_is_not_taken_for_the_surface():
    rng = np.random.default_rng(6)
    clean = channel(rng, SWEEP, [25]) * np.exp(1j * np.linspace(0, 0.7, 64))[:, None]
    noisy = clean + 0.1 * normal(rng, *clean.shape)
    focus = whole_trace(noisy, SWEEP)
    assert focus.delays_s == pytest.approx([25e-9], abs=0.5e-9)
    assert error_db(focus, clean, noisy) < -10


@pytest.mark.parametrize("offsets", [SWEEP, np.geomspace(1e6, 1e8, 101) - 1e7, SWEEP[48:53]])
def test_without_a_delay_that_stands_out_one_point_is_used(offsets):
    focus = whole_trace(5 + normal(np.random.default_rng(7), 40, len(offsets)), offsets)
    assert focus.delays_s == ()
    assert np.flatnonzero(focus.weights).tolist() == [np.abs(offsets).argmin()]


@pytest.mark.parametrize("offsets", [SWEEP[48:53], SWEEP[47:54], np.geomspace(1e6, 1e8, 101) - 1e7])
def test_a_short_or_uneven_sweep_gains_too_but_never_loses_a_rich_channel(offsets):
    rng = np.random.default_rng(8)
    clean = channel(rng, offsets, [14])
    noisy = clean + 0.1 * normal(rng, *clean.shape)
    assert error_db(whole_trace(noisy, offsets), clean, noisy, offsets) < -2
    rich = clean + (0.3 * normal(rng, 64, 4) * [1, 0.5, 0.2, 0.1]) @ normal(rng, 4, len(offsets))
    noisy = rich + 0.001 * normal(rng, *rich.shape)
    assert error_db(whole_trace(noisy, offsets), rich, noisy, offsets) < 0.5


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("points", "sweeps"), [(5, 16), (11, 16), (21, 96), (101, 16), (101, 96)])
def test_a_diffuse_room_is_not_taken_for_noise(points, sweeps, known):
    rng, offsets = np.random.default_rng(points), np.linspace(-100e6, 100e6, points)
    delays = 14 + rng.exponential(20, 200)
    clean = channel(rng, offsets, [14], 2 * sweeps) + channel(rng, offsets, delays, 2 * sweeps, 0) / 14
    noisy = clean + 0.003 * normal(rng, *clean.shape)
    focus = whole_trace(noisy[:sweeps], offsets, 0.003**2 if known else None)
    assert error_db(focus, clean[sweeps:], noisy[sweeps:], offsets) < 1
