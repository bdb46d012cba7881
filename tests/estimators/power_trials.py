"""Searches on scenes with an echo, scored against the best setting of the hardware."""

from dataclasses import replace

import numpy as np

from estimators import System, design_beams, sound_channel
from sims.scene import Scene, static_rays
from sims.studies.direct import true_channel
from tests.estimators.soundings import grids, line, plane
from tests.estimators.trials import drawn

BOARD = System(line(1), line(1), plane(16, 16), irs_states=(1, -1), static_path=True, coherent=False)


def searched(system, method, seed, echo_db=20, noise_db=-20, paths=(1, 2), **options):
    """The estimate and the true channel. Echo and noise are against the switched signal."""
    rng, fields = np.random.default_rng([seed, 5]), drawn(system, paths, seed).fields(*grids(system))
    switched = system.irs.size * np.mean(np.abs(fields.cascaded()) ** 2)
    if echo_db is not None:
        echo = Scene(static_rays(1, switched * 10 ** (echo_db / 10), *grids(system)[:2], rng))
        fields = replace(fields, static=echo.fields(*grids(system)).static)

    def measure(*probe):
        observed = fields.observe(*probe, switched * 10 ** (noise_db / 10), rng)
        return observed if system.coherent else np.abs(observed) ** 2

    return sound_channel(measure, system, method, seed=seed, **options), true_channel(fields)


def losses_db(system, method, seeds, **options):
    losses = []
    for seed in seeds:
        estimate, truth = searched(system, method, seed, **options)
        losses.append(design_beams(system, truth).power / abs(truth.predict(estimate.probe)[0]) ** 2)
    return 10 * np.log10(losses)
