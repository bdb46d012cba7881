import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.pilots import PERIOD, Correlator, make_pilots
from estimators.traces import gate_weights, trace_noise
from sims.scene import complex_normal


def received(response, pilots, delay, periods=4):
    late = np.fft.ifft(np.fft.fft(pilots) * np.exp(-2j * np.pi * delay * np.fft.fftfreq(PERIOD)))
    return np.tile(response @ late, periods)


@pytest.mark.parametrize("chains", [1, 2, 3, 4])
def test_pilots_fit_the_dac_and_avoid_dc(chains):
    pilots = make_pilots(chains, 512)
    np.testing.assert_allclose(np.mean(np.abs(pilots) ** 2, axis=1), 512**2)
    np.testing.assert_allclose(pilots.mean(axis=1), 0, atol=1e-9)
    assert np.abs([pilots.real, pilots.imag]).max() < 2047


@given(delay=st.floats(0, PERIOD), chains=st.integers(1, 4), seed=st.integers(0, 99))
def test_the_response_is_recovered_at_any_delay_through_dc_and_an_iq_image(delay, chains, seed):
    pilots, rng = make_pilots(chains, 1.0), np.random.default_rng(seed)
    response = complex_normal((2, chains), 1.0, rng)
    samples = received(response, pilots, delay)
    found = Correlator(pilots).correlate(
        samples + 0.03 * samples.conj() + 5 + complex_normal(samples.shape, 1e-9, rng)
    )
    np.testing.assert_allclose(found.response, response, atol=1e-3)
    assert found.distortion < 1e-6


def test_the_noise_is_measured_and_falls_with_the_samples():
    pilots, rng = make_pilots(2, 1.0), np.random.default_rng(0)
    clean = received(np.ones((1, 2)), pilots, 17.3)
    found = [Correlator(pilots).correlate(clean + complex_normal(clean.shape, 4.0, rng)) for _ in range(300)]
    assert np.mean([each.sample_noise for each in found]) == pytest.approx(4, rel=0.02)
    assert np.mean([each.noise_cov.real for each in found]) == pytest.approx(4 / 1024, rel=0.02)
    assert np.var([each.response for each in found]) == pytest.approx(4 / 1024, rel=0.15)


def test_a_capture_too_weak_to_time_reports_the_error_it_has():
    pilots, rng = make_pilots(1, 1.0), np.random.default_rng(0)
    clean = received(np.ones((1, 1)), pilots, 40)
    found = [
        Correlator(pilots).correlate(clean + complex_normal(clean.shape, 256.0, rng)) for _ in range(300)
    ]
    error = np.mean([np.abs(each.response - 1) ** 2 for each in found])
    assert error > 2 * 256 / 1024
    assert np.mean([each.noise_cov.real for each in found]) == pytest.approx(error, rel=0.5)


def test_clipping_shows_as_distortion():
    pilots = make_pilots(1, 1.0)
    samples = received(np.ones((1, 1)), pilots, 3)
    assert (
        Correlator(pilots).correlate(samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1)).distortion
        > 5e-3
    )


@given(offset=st.floats(-0.1, 0.1), phase=st.floats(0, 6.28))
def test_a_cabled_reference_removes_frequency_offset_and_phase(offset, phase):
    pilots, rng = make_pilots(2, 1.0), np.random.default_rng(0)
    response = np.array([[0.3 - 0.4j, 0.1j], [1, 0]])
    samples = received(response, pilots, 99.5) * np.exp(2j * np.pi * offset * np.arange(1024) + 1j * phase)
    samples += complex_normal(samples.shape, 1e-6, rng)
    correlator = Correlator(pilots)
    assert correlator.frequency_offset(samples)[0] == pytest.approx(offset, abs=1e-5)
    np.testing.assert_allclose(
        correlator.correlate_against(samples[:1], samples[1]).response, response[:1], atol=0.01
    )


def test_a_gate_passes_the_delays_inside_it_and_stops_the_rest():
    offsets = np.linspace(-100e6, 100e6, 101)
    weights = gate_weights(offsets, 0, 40e-9)
    assert weights @ np.exp(-2j * np.pi * offsets * 20e-9) == pytest.approx(1, abs=0.01)
    assert abs(weights @ np.exp(-2j * np.pi * offsets * 70e-9)) < 0.003


def test_a_traces_noise_is_found_under_echoes_at_every_delay_and_a_wandering_phase():
    rng = np.random.default_rng(0)
    repeats = np.outer(np.exp(1j * rng.random(20)), complex_normal(101, 1e6, rng))
    assert trace_noise(repeats + complex_normal(repeats.shape, 2.0, rng)) == pytest.approx(2, rel=0.1)
