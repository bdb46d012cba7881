from dataclasses import replace

import numpy as np
import pytest

from estimators import Path, Probe, System, Weights, cramer_rao_bound
from estimators.checks import fresh_probes
from sims.scene import Scene
from sims.studies.direct import true_paths
from tests.estimators.soundings import ULA, grids, line, plane
from tests.estimators.trials import drawn

ONE = Weights(np.ones((1, 1), complex), np.ones((1, 1), complex))
TONE = Path((0, 0), (0, 0), (0.3, 0), 2j)


def test_one_element_at_a_time_gives_the_bound_of_a_single_tone():
    """Rife and Boorstyn's: `var ω = 6σ²/(|g|² N(N²-1))`, and phase referred to the first sample."""
    size, spacing, noise = 24, 0.4, 0.3
    system = System(line(1), line(1), line(size, spacing))
    probes = [Probe(ONE, ONE, row) for row in np.eye(size, dtype=complex)]
    bound = cramer_rao_bound(system, [TONE], (1, 1), probes, noise)
    assert (2 * np.pi * spacing * bound.difference_rms) ** 2 == pytest.approx(
        6 * noise / (4 * size * (size**2 - 1))
    )
    amplitude, phase = noise / (2 * size), noise * (2 * size - 1) / (size * (size + 1))
    assert bound.paths[0].gain_error ** 2 == pytest.approx(amplitude + phase)
    assert 10 ** (bound.gain_nmse_db / 10) == pytest.approx((amplitude + phase) / 4)
    assert 10 ** (bound.nmse_db / 10) == pytest.approx(3 * noise / 2 / (4 * size))


@pytest.mark.parametrize("static", [False, True])
def test_it_agrees_with_differences_of_the_scenes_own_fields(static):
    system = System(line(3), line(4), plane(4, 3), 2, 2, static_path=static)
    scene, probes = drawn(system, (2, 2), 0), fresh_probes(system, 40, np.random.default_rng(0))

    def outputs(rays):
        fields = Scene(tuple(rays)).fields(*grids(system))
        return white([fields.effective(probe.reflection) for probe in probes]), fields.cascaded().ravel()

    def white(channels):
        bases = [np.linalg.qr(probe.combiner)[0] for probe in probes]
        return np.concatenate(
            [q.conj().T @ h @ p.precoder for q, h, p in zip(bases, channels, probes, strict=True)]
        )

    def slopes(index, field, nudge):
        def moved(step):
            value = np.add(getattr(scene.rays[index], field), step * np.array(nudge))
            return outputs(
                replace(ray, **{field: value}) if k == index else ray for k, ray in enumerate(scene.rays)
            )

        return [(up - down) / 2e-6 for up, down in zip(moved(1e-6), moved(-1e-6), strict=True)]

    nudges = [("gain", 1), ("gain", 1j), *((end, axis) for end in ("depart", "arrive") for axis in np.eye(2))]
    seen, channel = (
        np.array(each) for each in zip(*(slopes(k, *n) for k in range(4) for n in nudges), strict=True)
    )
    if static:
        entries = [
            white([entry] * 40) for entry in np.vstack([np.eye(12), 1j * np.eye(12)]).reshape(24, 4, 3)
        ]
        seen, channel = np.vstack([seen, entries]), np.vstack([channel, np.zeros((24, channel.shape[1]))])
    covariance = np.linalg.pinv(2 * (seen.conj() @ seen.T).real / 0.1, rtol=1e-10)
    expected = np.sum(covariance * (channel.conj() @ channel.T).real) / np.sum(
        np.abs(outputs(scene.rays)[1]) ** 2
    )
    bound = cramer_rao_bound(system, true_paths(scene, system), (2, 2), probes, 0.1)
    assert bound.nmse_db == pytest.approx(10 * np.log10(expected), abs=1e-3)


def test_what_the_probes_cannot_see_has_a_huge_bound():
    probes = fresh_probes(ULA, 1, np.random.default_rng(0)) * 50
    assert cramer_rao_bound(ULA, [TONE], (1, 1), probes, 0.1).nmse_db > 60


def test_bad_input_is_refused():
    probes = fresh_probes(ULA, 9, np.random.default_rng(0))
    with pytest.raises(ValueError, match="pairs of paths"):
        cramer_rao_bound(ULA, [TONE], (2, 2), probes, 0.1)
    with pytest.raises(ValueError, match="noise_var"):
        cramer_rao_bound(ULA, [TONE], (1, 1), probes, -1)
