"""The two-stage atomic-norm estimator (He, Wymeersch and Juntti, 2021), as the paper runs it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from estimators.arrays import Array, Complex, Real
from estimators.baselines.blocks import (
    Blocks,
    feature_beams,
    path_estimate,
    require_complete,
    require_paths,
    sweep,
)
from estimators.directions import root_music
from estimators.estimate import Estimate
from estimators.paper.inner import make_path
from estimators.paper.observations import Observations, noise_level, power
from estimators.paper.outer import OuterAngles
from estimators.paper.sizes import least_stage1_uses, resolve_two_stage
from estimators.paper.subarray import is_differenced
from estimators.paper.training import steered_beams, training_generator
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Training
from estimators.system import System

_LONGEST_LINE = 128
# Where the noise level is unknown or zero, the weight of the norm is that of a 40 dB SNR.
_LEAST_NOISE = 1e-4


def resolve_anm(system: System, plan: Plan) -> Plan:
    """The sizes of the paper's own training, with Stage 1 a whole number of sweeps over `K` precoders."""
    if find_spec("cvxpy") is None:
        raise PlanError("method 'anm' needs CVXPY: install it with pip install 'irs-testbed[baselines]'")
    counts = require_paths(system, plan)
    lines = (system.tx, counts[0]), (system.rx, counts[1]), (system.irs, 1)
    if not all(len(array.axes) == 1 and count < array.size <= _LONGEST_LINE for array, count in lines):
        raise PlanError(
            f"method 'anm' needs line arrays and a line surface, each with more elements than paths and at "
            f"most {_LONGEST_LINE}; use 'trice' or 'refined'"
        )
    # It keeps the whole surface on, so it needs no off state and no differencing.
    sized = resolve_two_stage(replace(system, irs_states=None) if is_differenced(system) else system, plan)
    stage1 = sized.stage1_uses or 0
    unused = stage1 % system.tx.size
    if stage1 - unused < least_stage1_uses(system, counts):
        raise PlanError(
            f"method 'anm' sweeps all {system.tx.size} precoders in Stage 1, so {stage1} uses there are too "
            f"few: set stage1_uses to at least {stage1 - unused + system.tx.size}"
        )
    return replace(sized, stage1_uses=stage1 - unused, uses=(sized.uses or 0) - unused)


def anm_training(system: System, plan: Plan) -> Training:
    """Random beams under one random pattern, then steered beams under many."""
    plan = resolve_anm(system, plan)
    rng = training_generator(plan)
    beams = feature_beams(system, system.tx.size, (plan.stage1_uses or 0) // system.tx.size, rng)
    stage1: list[Measurement] = []
    for probe in sweep(beams, system.random_reflections(1, rng)):
        stage1.append((yield probe))
    beams = steered_beams(system, _outer_angles(system, stage1, plan))
    yield from sweep(beams, system.random_reflections(plan.stage2_patterns or 0, rng), stage=2)


def estimate_anm(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """One semidefinite program for each end, then one for each pair of beams, taken to see one path."""
    plan = resolve_anm(system, plan)
    require_complete(measurements, plan)
    stage1, stage2 = measurements[: plan.stage1_uses], measurements[plan.stage1_uses :]
    outer = _outer_angles(system, stage1, plan)

    beam_uses = len(stage2) // (plan.stage2_patterns or 1)
    blocks = Blocks.read(stage2, len(outer.departures), beam_uses // len(outer.departures))
    tx, rx = system.tx.response(outer.departures), system.rx.response(outer.arrivals)
    beam_gains = Observations.of(stage2[:beam_uses]).pair_gains(tx, rx).diagonal()
    noise_var = noise_level(stage2, plan.noise_var)
    paths = []
    for pair, beam_gain in enumerate(beam_gains):
        departure, arrival = divmod(pair, len(outer.arrivals))
        series = blocks.values[:, arrival, departure]
        difference = _directions(system.irs, blocks.reflections.conj(), series.conj()[:, None], 1, noise_var)
        atom = beam_gain * blocks.reflections @ system.irs.response(difference).conj()
        gain = np.linalg.lstsq(atom, series)[0][0]
        paths.append(make_path(outer.departures[departure], outer.arrivals[arrival], difference[0], gain))
    return path_estimate(system, measurements, plan, paths)


def _outer_angles(system: System, stage1: Sequence[Measurement], plan: Plan) -> OuterAngles:
    counts, noise_var = require_paths(system, plan), noise_level(stage1, plan.noise_var)
    blocks = Blocks.read(stage1, system.tx.size, len(stage1) // system.tx.size)
    values = blocks.values[0]
    return OuterAngles(
        departures=_directions(system.tx, blocks.precoders.conj().T, values.conj().T, counts[0], noise_var),
        arrivals=_directions(system.rx, blocks.combiners.conj().T, values, counts[1], noise_var),
    )


def _directions(line: Array, sensing: Complex, values: Complex, count: int, noise_var: float | None) -> Real:
    """Rows `(u, v)` of the sources in `values = sensing · A · S + noise`, by root-MUSIC on the Toeplitz."""
    axis = line.axes[0]
    directions = np.zeros((count, 2))
    if values.any():
        toeplitz = _atomic_toeplitz(sensing, values, noise_var or 0.0)
        directions[:, axis] = root_music(toeplitz, count, line.spacing[axis])
    return directions


def _atomic_toeplitz(sensing: Complex, values: Complex, noise_var: float) -> Complex:
    """`T` of `min ½‖Y - Φ X‖² + μ (tr T + tr Z) / 2√n` over `[[T, X], [Xᴴ, Z]] ⪰ 0`, `T` Toeplitz."""
    import cvxpy

    size, snapshots = sensing.shape[1], values.shape[1]
    # Unit scales suit the solver's tolerances.
    level = power(values) / values.size
    values, sensing = values / math.sqrt(level), sensing * math.sqrt(size / power(sensing))
    # About the largest correlation of noise with an atom.
    threshold = math.sqrt(
        max(noise_var / level, _LEAST_NOISE)
        * size
        * (snapshots + math.log(size) + math.sqrt(2 * snapshots * math.log(size)))
    )
    # A weight that high would leave nothing of a weak signal, and so no direction at all.
    strongest = np.linalg.norm(np.fft.fft(sensing.conj().T @ values, 4 * size, axis=0), axis=1).max()
    weight = min(threshold, strongest / 2)

    block = cvxpy.Variable((size + snapshots,) * 2, hermitian=True)
    toeplitz, signal, rest = block[:size, :size], block[:size, size:], block[size:, size:]
    norm = cvxpy.real(cvxpy.trace(toeplitz) + cvxpy.trace(rest)) / (2 * math.sqrt(size))
    problem = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.sum_squares(values - sensing @ signal) / 2 + weight * norm),
        [block >> 0, toeplitz[1:, 1:] == toeplitz[:-1, :-1]],
    )
    with warnings.catch_warnings():
        # The last iterate of a solver that stops early is still the baseline's answer.
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        problem.solve(solver=cvxpy.SCS)
    return np.asarray(block.value, dtype=np.complex128)[:size, :size]
