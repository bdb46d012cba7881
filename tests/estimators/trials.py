"""Seeded trials of the refined estimator, on the paper's channels and on a lab's."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimators import Channel, Plan, System, estimate_channel, resolve_plan, run_training, train
from sims.scene import Scene, placed_scene, random_scene, static_rays
from sims.studies.direct import answer_from, true_channel, true_paths
from tests.estimators.soundings import ONE_BIT, grids, line, plane

ONE_BIT_LINK = System(line(1), line(1), plane(16, 16), irs_states=ONE_BIT, static_path=True)
LAB = replace(ONE_BIT_LINK, irs=plane(16, 16, (0.37, 0.24)), irs_states=(0.85, 0.6 * ONE_BIT[1]))


@dataclass(frozen=True)
class Sounded:
    system: System
    plan: Plan
    scene: Scene
    truth: Channel
    measurements: list

    def estimate(self, **changes):
        return estimate_channel(self.system, self.measurements, replace(self.plan, **changes))

    def nmse_db(self, estimate=None):
        return 10 * np.log10((estimate or self.estimate()).channel.nmse(self.truth) + 1e-40)


def sounded(system, plan, scene, noise, seed=0, spoil=lambda measurement: measurement):
    """A plan's training on a scene; `spoil` stands between the scene and the training."""
    fields = scene.fields(*grids(system))
    answer = answer_from(fields, noise, np.random.default_rng([seed, 2]))
    plan = resolve_plan(system, replace(plan, seed=seed))
    measurements = run_training(train(system, plan), lambda probe: spoil(answer(probe)))
    return Sounded(system, plan, scene, true_channel(fields), measurements)


def drawn(system, paths, seed):
    return random_scene(paths, *grids(system), np.random.default_rng(seed))


def paper_trial(system, plan, seed, noise=0.1):
    return sounded(system, replace(plan, noise_var=noise), drawn(system, plan.paths, seed), noise, seed)


def room_trial(system, plan, scene, seed, **options):
    """The scene with a static path 20 dB above the switched signal, and noise 20 dB below it."""
    fields = scene.fields(*grids(system))
    states = 1 if system.states is None else np.var(system.states)
    switched = states * system.irs.size * np.mean(np.abs(fields.cascaded()) ** 2)
    echoes = static_rays(3, 1.0, *grids(system)[:2], np.random.default_rng([seed, 3]))
    level = np.mean(np.abs(Scene(echoes).fields(*grids(system)).static) ** 2)
    loud = tuple(replace(ray, gain=ray.gain * np.sqrt(100 * switched / level)) for ray in echoes)
    plan = replace(plan, noise_var=switched / 100)
    return sounded(system, plan, Scene(scene.rays + loud), switched / 100, seed, **options)


def near_scene(seed):
    """Both antennas 1 to 3 m from the surface at 5.53 GHz."""
    rng = np.random.default_rng(seed)
    ranges, azimuths, elevations = rng.uniform((1, -1, -0.3), (3, 1, 0.3), (2, 3)).T
    towards = [
        np.cos(azimuths) * np.cos(elevations),
        np.sin(azimuths) * np.cos(elevations),
        np.sin(elevations),
    ]
    tx, rx = (ranges * towards).T
    return placed_scene(tuple(tx), tuple(rx), 5.53e9)


def covered(trial, estimate):
    """For each true path, whether the 90% interval of each of its parameters holds the truth."""
    system, truth, found = trial.system, true_paths(trial.scene, trial.system), estimate.paths
    arrays = {"departure": system.tx, "arrival": system.rx, "difference": system.irs}

    def offsets(true, path):
        return {
            kind: arrays[kind].wrap(np.subtract(getattr(path, kind), getattr(true, kind))) for kind in arrays
        }

    apart = [[np.linalg.norm(list(offsets(true, path).values())) for path in found] for true in truth]
    hits = {kind: [] for kind in (*arrays, "gain")}
    for row, column in zip(*linear_sum_assignment(apart), strict=True):
        true, path = truth[row], found[column]
        for kind, offset in offsets(true, path).items():
            errors = getattr(path, f"{kind}_error")
            hits[kind] += [abs(offset[axis]) <= 1.645 * errors[axis] for axis in arrays[kind].axes]
        hits["gain"].append(abs(path.gain - true.gain) ** 2 <= np.log(10) * path.gain_error**2)
    return hits
