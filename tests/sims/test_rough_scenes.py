"""Coupling, diffuse scattering and element patterns, against closed forms and a field solver."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from sims.best_pattern import climb, linearised, mean_power
from sims.coupling import dipole_scattering, mutual_impedance, reflected_waves
from sims.devices.messages import decode, encode
from sims.scene import Fields, Grid, Ray, Scene, complex_normal, diffuse_rays, placed_scene

ONE = Grid((1, 1))
SIGHT = Scene((Ray("tx-irs", 1, (0, 0), (0.6, 0)), Ray("irs-rx", 2j, (0, 0.8), (0, 0))))


def solved(fields, pattern):
    return (
        fields.static + fields.irs_rx @ np.linalg.inv(np.diag(1 / pattern) - fields.coupling) @ fields.tx_irs
    )


def test_two_short_dipoles_have_the_textbook_mutual_impedance():
    near = mutual_impedance(np.array([1e-3, 0.0]), np.array([0.0, 1e-3]))
    assert near.real == pytest.approx([1, 1], abs=1e-4)
    # Side by side at half a wavelength: -3/(2π²) and -3/(2π) (1 - 1/π²).
    assert mutual_impedance(np.zeros(1), np.array([0.5]))[0] == pytest.approx(-0.15199 - 0.42909j, abs=1e-5)


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (0.37, 0.24), (0.1, 0.1), (1.3, 0.7)])
@pytest.mark.parametrize("strength", [0.3, 1.0])
def test_a_coupled_surface_is_reciprocal_and_passive(spacing, strength):
    coupling = dipole_scattering((6, 5), spacing, strength)
    np.testing.assert_allclose(coupling, coupling.T, atol=1e-10)
    assert 0.005 < np.linalg.norm(coupling, 2) <= 1 + 1e-9


@pytest.mark.parametrize("name", ["half-wave", "dense"])
def test_the_mutual_impedances_are_those_of_the_method_of_moments(name, outside_data):
    data, identity = np.load(outside_data / "coupled-dipoles" / f"{name}.npz"), np.eye(256)
    ours, theirs = (
        (np.linalg.solve(identity - coupling, identity + coupling) * (1 - identity)).ravel()
        for coupling in (dipole_scattering((16, 16), tuple(data["spacing"]), 1.0), data["S"][:256, :256])
    )
    assert np.vdot(ours, theirs).real / np.linalg.norm(ours) / np.linalg.norm(theirs) > 0.95


def test_coupled_fields_are_those_of_the_loaded_impedance_network():
    """Loads of reflection ω have impedance (1 + ω)/(1 - ω). Currents are found from Z, with no waves."""
    surface, identity = Grid((4, 3), (0.3, 0.3), coupling=0.9), np.eye(12)
    coupled, plain = SIGHT.fields(ONE, ONE, surface), SIGHT.fields(ONE, ONE, replace(surface, coupling=0))
    impedance = np.linalg.solve(identity - coupled.coupling, identity + coupled.coupling)

    def by_currents(pattern):
        loads = np.diag((1 + pattern) / (1 - pattern))
        return -2 * plain.irs_rx @ np.linalg.solve(impedance + loads, plain.tx_irs)

    first, second = 0.9 * np.exp(2j * np.pi * np.random.default_rng(0).random((2, 12)))
    change = coupled.effective(first) - coupled.effective(second)
    assert change == pytest.approx(by_currents(first) - by_currents(second), rel=1e-5)


@pytest.mark.parametrize("norm", [0.3, 0.999])
def test_the_bounces_sum_to_the_inverse_however_slowly_they_die(norm):
    rng = np.random.default_rng(1)
    coupling = norm * np.linalg.qr(complex_normal((9, 9), 1, rng))[0]
    patterns, incident = np.exp(2j * np.pi * rng.random((9, 4))), complex_normal((9, 4), 1, rng)
    for columns in (patterns, patterns[:, :1]):
        waves = reflected_waves(coupling, columns, incident)
        np.testing.assert_allclose(waves, columns * (incident + coupling @ waves), atol=1e-6)


def test_an_element_pattern_weighs_each_ray_by_its_cosine():
    plain, shaped = (SIGHT.fields(ONE, ONE, Grid((3, 2), pattern=power)) for power in (0, 3))
    np.testing.assert_allclose(shaped.cascaded(), plain.cascaded() * (0.8 * 0.6) ** 1.5)
    near = placed_scene((0.5, 0, 0), (9, 0, 0), 299_792_458.0)  # a wavelength is a metre
    plain, shaped = (near.fields(ONE, ONE, Grid((3, 1), pattern=power)).tx_irs[:, 0] for power in (0, 2))
    np.testing.assert_allclose(shaped / plain, [0.5**0.5, 1, 0.5**0.5])


def test_diffuse_rays_bring_their_share_of_the_power_and_are_no_paths():
    surface, shares = Grid((12, 12)), []
    paths = SIGHT.fields(ONE, ONE, surface).cascaded()
    for seed in range(12):
        room = Scene(SIGHT.rays + diffuse_rays(SIGHT, 0.5, np.random.default_rng(seed)))
        shares.append(
            np.sum(abs(room.fields(ONE, ONE, surface).cascaded() - paths) ** 2) / np.sum(abs(paths) ** 2)
        )
    assert np.mean(shares) == pytest.approx(0.5, rel=0.15)
    assert room.hop("tx-irs") == SIGHT.hop("tx-irs")


def test_a_scattering_matrix_gives_its_own_response_and_passes_to_the_emulator():
    matrix = complex_normal((7, 7), 0.02, np.random.default_rng(2)).astype(np.complex64)
    pattern, ports = np.array([0.9j, -0.9j, 1, -0.5]), matrix.astype(complex)
    fields = decode(encode(Scene((), matrix))).fields(ONE, Grid((2, 1)), Grid((2, 2)))
    expected = solved(Fields(ports[:4, 4:5], ports[5:, :4], ports[5:, 4:5], ports[:4, :4]), pattern)
    np.testing.assert_allclose(fields.effective(pattern), expected, atol=1e-8)
    heard = fields.observe(np.ones(1), np.eye(2), pattern, 0, np.random.default_rng(0))
    np.testing.assert_allclose(heard, expected[:, 0], atol=1e-8)


@pytest.mark.parametrize("groups", [np.arange(8), np.arange(8) // 2])
def test_the_search_ends_where_no_one_change_helps_and_the_mean_power_is_that_of_all_patterns(groups):
    fields, states = SIGHT.fields(ONE, ONE, Grid((4, 2), (0.3, 0.3), coupling=1)), np.array([0.9j, -0.9j])
    every = np.array(list(itertools.product((0, 1), repeat=groups.max() + 1)))
    powers = np.array([abs(solved(fields, states[each[groups]])[0, 0]) ** 2 for each in every])
    for start in every[::5]:
        changes = np.sum(every != climb(fields, np.tile(states, (8, 1)), groups, start), axis=1)
        assert powers[changes == 0] > powers[changes == 1].max()
    assert mean_power(fields, states[every[:, groups]], groups) == pytest.approx(powers.mean(), rel=1e-5)


def test_the_linear_form_has_the_slopes_of_the_whole_model():
    fields = SIGHT.fields(Grid((2, 1)), Grid((3, 1)), Grid((3, 3), coupling=1))
    here, step = complex_normal((2, 9), 0.3, np.random.default_rng(3))
    there = here + 1e-3 * step
    np.testing.assert_allclose(linearised(fields, here).effective(there), solved(fields, there), atol=2e-5)
