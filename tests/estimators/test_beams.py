from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from estimators import Channel, Network, System, design_beams
from estimators.channel import Coupling
from sims.scene import Ray, Scene, complex_normal
from sims.studies.direct import true_channel
from tests.estimators.soundings import TWO_BITS, ULA, drawn_fields, grids, line
from tests.estimators.trials import LAB

ALONE = np.ones((1, 1), complex)


def test_one_path_gets_the_gain_of_all_three_arrays():
    fields = drawn_fields(ULA, (1, 1), 0)
    design = design_beams(ULA, true_channel(fields), noise_var=0.1)
    assert design.power == pytest.approx(16 * 16 * 32**2 * abs(fields.cascaded()[0, 0]) ** 2)
    assert design.rate == pytest.approx(np.log2(1 + design.power / 0.1))


def test_free_phases_line_up_with_the_static_path():
    responses = complex_normal((12, 1), 1, np.random.default_rng(0))
    design = design_beams(System(line(1), line(1), line(12)), Channel(ALONE, ALONE, responses, 5j * ALONE))
    assert design.power == pytest.approx((5 + np.abs(responses).sum()) ** 2)


@pytest.mark.parametrize(("states", "size"), [(LAB.irs_states, 11), ((1, 0), 11), ((1, 0.5j, -0.8), 7)])
@pytest.mark.parametrize("static", [0, 1, 30])
def test_few_states_do_as_well_as_trying_every_pattern(states, size, static):
    system, rng = System(line(1), line(1), line(size), irs_states=states), np.random.default_rng(static)
    patterns = np.array(list(product(states, repeat=size)))
    for _ in range(10):
        responses, fixed = complex_normal((size, 1), 1, rng), complex_normal((1, 1), static, rng)
        design = design_beams(system, Channel(ALONE, ALONE, responses, fixed))
        assert design.power == pytest.approx(np.max(np.abs(patterns @ responses + fixed) ** 2), rel=1e-3)


@pytest.mark.parametrize("objective", ["power", "rate"])
def test_the_design_is_realisable_and_delivers_what_it_promises(objective):
    network = Network.subarrays(16, 2, 3)
    system = replace(ULA, irs_states=TWO_BITS, tx_network=network, rx_network=network)
    fields = drawn_fields(system, (3, 3), 1)
    design = design_beams(system, true_channel(fields), objective, 0.1)
    probe = design.probe
    assert np.isin(probe.reflection, TWO_BITS).all()
    for weights in (probe.tx, probe.rx):
        assert np.allclose((np.sqrt(8) * weights.analog) ** 8, network.mask(16, 2))
    assert np.linalg.norm(probe.tx.matrix) == pytest.approx(1)
    assert np.allclose(probe.combiner.conj().T @ probe.combiner, np.eye(probe.combiner.shape[1]))
    link = probe.combiner.conj().T @ fields.effective(probe.reflection) @ probe.tx.matrix
    assert design.power == pytest.approx(np.sum(np.abs(link) ** 2))
    assert design.rate == pytest.approx(
        np.log2(np.linalg.det(np.eye(len(link)) + link @ link.conj().T / 0.1).real)
    )


def test_rate_uses_two_streams_only_where_they_pay():
    rays = [
        Ray(hop, 1, (u, 0), (v, 0)) for hop in ("tx-irs", "irs-rx") for u, v in ((0.5, 0.125), (-0.25, -0.5))
    ]
    channel = true_channel(Scene(tuple(rays)).fields(*grids(ULA)))
    quiet, noisy = (design_beams(ULA, channel, "rate", noise) for noise in (0.1, 1e7))
    assert (quiet.probe.tx.matrix.shape[1], noisy.probe.tx.matrix.shape[1]) == (2, 1)
    # Half of the surface, and half of the power, for each stream.
    assert quiet.rate > 2 * np.log2(1 + 16 * 16 * 16**2 / 2 / 0.1)


def test_an_unstructured_channel_gives_the_same_power():
    fields = drawn_fields(ULA, (2, 2), 3)
    full = design_beams(ULA, Channel.from_matrix(fields.cascaded(), 16))
    assert full.power == pytest.approx(design_beams(ULA, true_channel(fields)).power, rel=0.01)


@pytest.mark.parametrize("objective", ["power", "rate"])
def test_a_channel_without_paths_still_gets_a_probe(objective):
    empty = Channel(*(np.zeros((size, 0), complex) for size in (16, 16, 32)))
    design = design_beams(ULA, empty, objective, 0.1)
    assert (design.power, design.rate) == (0, 0)
    assert np.linalg.norm(design.probe.precoder) == pytest.approx(1)


def test_bad_requests_are_refused():
    channel = true_channel(drawn_fields(ULA, (1, 1), 0))
    with pytest.raises(ValueError, match="needs a noise_var"):
        design_beams(ULA, channel, "rate")
    with pytest.raises(ValueError, match="'power' or 'rate'"):
        design_beams(ULA, channel, "speed")
    with pytest.raises(ValueError, match="other sizes"):
        design_beams(LAB, channel)


def alone(responses, static=None):
    return Channel(ALONE, ALONE, responses, static)


@pytest.mark.parametrize(("states", "size"), [((1, -1), 12), (LAB.irs_states, 11), ((1, 0.5j, -0.8), 7)])
@pytest.mark.parametrize("static", [0, 1, 300])
def test_a_small_surface_gets_the_deepest_null_of_all_patterns(states, size, static):
    system, rng = System(line(1), line(1), line(size), irs_states=states), np.random.default_rng(static)
    responses, fixed = complex_normal((size, 1), 1, rng), complex_normal((1, 1), static, rng)
    least = np.min(np.abs(np.array(list(product(states, repeat=size))) @ responses + fixed) ** 2)
    assert design_beams(system, alone(responses, fixed), "null").power == pytest.approx(least)


@pytest.mark.parametrize("states", [(1, -1), LAB.irs_states, (1, 0), TWO_BITS, None])
@pytest.mark.parametrize("echo", [0, 40j])
def test_a_null_cancels_an_echo_within_the_surfaces_reach(states, echo):
    system = replace(LAB, irs_states=states)
    responses = system.irs.response([0.31, -0.47])  # of one size, so that no single flip is small
    design = design_beams(system, alone(responses, echo * ALONE), "null")
    assert design.power == pytest.approx(abs(design.probe.reflection @ responses[:, 0] + echo) ** 2)
    assert design.power < 1e-5 * system.irs.size
    np.testing.assert_allclose(system.nearest_reflection(design.probe.reflection), design.probe.reflection)


def test_an_echo_beyond_reach_is_opposed_by_every_element():
    responses = complex_normal((40, 1), 1, np.random.default_rng(0))
    design = design_beams(System(line(1), line(1), line(40)), alone(responses, 90j * ALONE), "null")
    assert design.power == pytest.approx((90 - np.abs(responses).sum()) ** 2)


def test_a_null_is_the_patterns_work_while_the_beams_stay_on_the_signal():
    system = replace(ULA, irs_states=(1, -1))
    channel = true_channel(drawn_fields(system, (2, 2), 0))
    best, null = (design_beams(system, channel, objective) for objective in ("power", "null"))
    np.testing.assert_allclose(null.probe.precoder, best.probe.precoder)
    np.testing.assert_allclose(null.probe.combiner, best.probe.combiner)
    assert null.power < 1e-6 * best.power


def dipoles(folder, name, tx, rx):
    """A surface solved by the method of moments: the system, its channel, and the formula of its source."""
    data = np.load(folder / "coupled-dipoles" / f"{name}.npz")
    scattering = data["S"]
    among, static = scattering[:256, :256], scattering[256 + rx, 256 + tx]
    incident, leaving = scattering[:256, 256 + tx], scattering[256 + rx, :256]
    responses = (incident * leaving)[:, None]
    coupling = Coupling(among * incident / incident[:, None], responses, np.zeros(1))

    def power(pattern):
        return abs(static + leaving @ np.linalg.solve(np.diag(1 / pattern) - among, incident)) ** 2

    system = replace(LAB, irs_states=(0.9j, -0.9j))
    return system, Channel(ALONE, ALONE, responses, static * ALONE, coupling), power


@pytest.mark.parametrize(("name", "echo_within_reach"), [("half-wave", True), ("dense", False)])
def test_designs_use_the_coupling_of_a_solved_surface(outside_data, name, echo_within_reach):
    system, channel, power = dipoles(outside_data, name, 0, 5)
    best, null = (design_beams(system, channel, objective) for objective in ("power", "null"))
    blind = [design_beams(system, replace(channel, coupling=None), goal) for goal in ("power", "null")]
    assert (best.power, null.power) == pytest.approx([power(d.probe.reflection) for d in (best, null)])
    assert best.power > power(blind[0].probe.reflection)
    assert null.power < (1e-3 if echo_within_reach else 1) * power(blind[1].probe.reflection)
    flips = best.probe.reflection * (1 - 2 * np.eye(256)[::8])
    assert max(map(power, flips)) <= best.power * (1 + 1e-5)


@pytest.mark.parametrize("states", [TWO_BITS, None])
def test_coupling_is_used_with_arrays_and_many_states(states):
    system, rng = replace(ULA, irs_states=states), np.random.default_rng(0)
    linear = true_channel(drawn_fields(system, (2, 2), 1))
    near = np.abs(np.subtract.outer(range(32), range(32))) == 1
    coupling = Coupling(near * complex_normal((32, 32), 0.1, rng), linear.irs, np.zeros(4))
    channel = replace(linear, coupling=coupling)
    design, blind = design_beams(system, channel), design_beams(system, linear)
    assert design.power == pytest.approx(abs(channel.predict(design.probe)[0]) ** 2)
    assert design.power > 1.1 * abs(channel.predict(blind.probe)[0]) ** 2
    assert design_beams(system, channel, "rate", 0.1).rate >= np.log2(1 + design.power / 0.1) - 1e-9
