"""The paper's systems, and soundings of scenes whose fields the estimators did not compute."""

from itertools import combinations

import numpy as np

from estimators import Array, Measurement, System, resolve_plan, run_training, sound_channel, train
from sims.scene import Grid, random_scene

line, plane = Array.linear, Array.planar

ULA = System(line(16), line(16), line(32), 2, 2)
UPA = System(line(32), line(32), plane(16, 16), 4, 4)
FOUR_PATHS = System(line(32), line(32), line(128), 4, 4)
ONE_BIT = (1, np.exp(1j * np.deg2rad(150)))
TWO_BITS = (1, 1j, -1, -1j)


def grids(system):
    return [Grid(array.shape, array.spacing) for array in (system.tx, system.rx, system.irs)]


def drawn_fields(system, paths, seed):
    return random_scene(paths, *grids(system), np.random.default_rng(seed)).fields(*grids(system))


def separated_scene(system, paths, seed):
    """A drawn scene whose directions lie at least 1.5% of a period apart on every axis of every array."""
    rng = np.random.default_rng(seed)
    while True:
        scene = random_scene(paths, *grids(system), rng)
        inward, outward = scene.hop("tx-irs"), scene.hop("irs-rx")
        seen = (
            (system.tx, [ray.depart for ray in inward]),
            (system.rx, [ray.arrive for ray in outward]),
            (system.irs, [np.subtract(out.depart, ray.arrive) for ray in inward for out in outward]),
        )
        if all(
            abs(array.wrap(np.subtract(first, second))[axis]) * array.spacing[axis] > 0.015
            for array, directions in seen
            for first, second in combinations(directions, 2)
            for axis in array.axes
        ):
            return scene


def separated_fields(system, paths, seed=0):
    return separated_scene(system, paths, seed).fields(*grids(system))


def sound(system, fields, noise=0.0, method="paper", seed=0, **options):
    rng = np.random.default_rng([seed, 1])
    options = {"noise_var": noise, **options}
    return sound_channel(
        lambda *probe: fields.observe(*probe, noise, rng), system, method, seed=seed, **options
    )


def record(system, plan, fields, noise=0.0, hardware=lambda probe: probe):
    """The measurements of a plan's training, with each probe as `hardware` applies it."""
    rng = np.random.default_rng(7)

    def answer(asked):
        probe = hardware(asked)
        return Measurement(
            probe, fields.observe(probe.precoder, probe.combiner, probe.reflection, noise, rng)
        )

    return run_training(train(system, resolve_plan(system, plan)), answer)


def error_db(estimated, truth):
    return 10 * np.log10(np.linalg.norm(estimated - truth) ** 2 / np.linalg.norm(truth) ** 2 + 1e-40)


def nmse_db(estimate, fields):
    return error_db(estimate.cascaded, fields.cascaded())


def trial_errors_db(system, counts, seeds, method="paper", **options):
    """The NMSE at 10 dB PNR for each seed."""
    options = {"paths": counts, **options}
    errors = []
    for seed in seeds:
        fields = drawn_fields(system, counts, seed)
        errors.append(nmse_db(sound(system, fields, 0.1, method, seed, **options), fields))
    return np.array(errors)
