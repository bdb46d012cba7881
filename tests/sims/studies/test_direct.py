import numpy as np
import pytest

from estimators import Array, Probe, System, Weights
from sims.scene import Scene, complex_normal, random_scene, static_rays
from sims.studies.direct import answer_from, grid_of, true_channel, true_paths

SYSTEM = System(Array.linear(6, 0.4), Array.planar(2, 3), Array.planar(4, 5, (0.7, 0.3)))
GRIDS = [grid_of(array) for array in (SYSTEM.tx, SYSTEM.rx, SYSTEM.irs)]


@pytest.fixture
def scene():
    rng = np.random.default_rng(0)
    return Scene(random_scene((2, 3), *GRIDS, rng).rays + static_rays(2, 1.0, *GRIDS[:2], rng))


def test_the_true_channel_has_one_term_for_each_pair_of_paths(scene):
    fields = scene.fields(*GRIDS)
    channel = true_channel(fields)
    assert channel.irs.shape == (20, 6)
    np.testing.assert_allclose(channel.matrix(), fields.cascaded(), atol=1e-12)


def test_the_true_paths_add_up_to_the_cascaded_channel(scene):
    paths = true_paths(scene, SYSTEM)
    total = sum(
        path.gain
        * np.kron(SYSTEM.tx.response(path.departure).conj(), SYSTEM.rx.response(path.arrival))
        @ SYSTEM.irs.response(path.difference).conj().T
        for path in paths
    )
    np.testing.assert_allclose(total, scene.fields(*GRIDS).cascaded(), atol=1e-12)
    assert paths[1 * 3 + 2].gain == scene.hop("tx-irs")[1].gain * scene.hop("irs-rx")[2].gain


def test_answers_are_the_true_channel_plus_the_noise_asked_for(scene):
    rng = np.random.default_rng(1)
    fields = scene.fields(*GRIDS)
    tx, rx = Weights(complex_normal((6, 1), 1 / 6, rng), np.eye(1)), Weights(np.eye(6), np.eye(6))
    probe = Probe(tx, rx, SYSTEM.random_reflections(1, rng)[0])
    answer = answer_from(fields, 0.01, rng)
    noise = np.array([answer(probe).observation for _ in range(300)]) - true_channel(fields).predict(probe)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.01, rel=0.1)
