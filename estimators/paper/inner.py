"""Stage 2: the angle differences at the surface, their association with the outer angles, and the gains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complex, Real
from estimators.directions import grid_candidates, resolvable
from estimators.estimate import Path
from estimators.paper.association import kronecker_omp
from estimators.paper.observations import Observations, power
from estimators.paper.outer import OuterAngles, description_length
from estimators.paper.sizes import MOST_PATHS
from estimators.paper.subarray import Subarray, is_differenced, spare_patterns
from estimators.plan import Plan
from estimators.probes import Measurement
from estimators.system import System


@dataclass(frozen=True, eq=False)
class Sweep:
    """`Y = Ψ Γ A_Iᴴ Ω̄ + N` with white `N`, rid of whatever the subarray does not switch.

    `values` is `(beams, D)`, `beam_gains` is `Ψ` and `reflections` is `(D, N)`. `centred` says that
    the mean over the patterns was removed.
    """

    values: Complex
    beam_gains: Complex
    reflections: Complex
    centred: bool

    @property
    def samples(self) -> int:
        """The independent observations."""
        return self.values.size - self.centred * len(self.values)


@dataclass(frozen=True)
class PathFit:
    """Paths, strongest first, the power of their residual, and the noise level that it implies."""

    paths: tuple[Path, ...]
    misfit: float
    noise_var: float
    description_length: float


def prepare_sweep(
    system: System, stage2: Sequence[Measurement], beam_uses: int, subarray: Subarray, outer: OuterAngles
) -> Sweep:
    """Stack the uses of each pattern, cancel the constant part, and whiten."""
    reflections = np.array([each.probe.reflection for each in stage2[::beam_uses]])
    values = np.concatenate([each.observation for each in stage2]).reshape(len(reflections), -1)
    centred = False
    if is_differenced(system):
        reflections, values = ((each[::2] - each[1::2]) / math.sqrt(2) for each in (reflections, values))
    elif spare_patterns(system) or np.delete(reflections, subarray.elements(system.irs), axis=1).any():
        reflections, values = (each - each.mean(axis=0) for each in (reflections, values))
        centred = True
    beams = Observations.of(stage2[:beam_uses])
    gains = beams.pair_gains(system.tx.response(outer.departures), system.rx.response(outer.arrivals))
    whitener = _whitener(stage2, beams, beam_uses)
    return Sweep(whitener @ values.T, whitener @ gains, reflections, centred)


def estimate_paths(
    system: System, sweep: Sweep, subarray: Subarray, outer: OuterAngles, plan: Plan
) -> PathFit:
    """Least squares for the subarray's channel, root-MUSIC along each axis, then OMP."""
    elements = subarray.elements(system.irs)
    channel = np.linalg.lstsq(sweep.reflections[:, elements], sweep.values.T, rcond=1e-9)[0]
    lines = subarray.snapshots(system.irs, channel.conj().astype(np.complex128))
    if sweep.centred and len(elements) == len(sweep.reflections):
        # The corner element never switched, and went with the leakage that the plan did not foresee.
        lines = (lines[0][len(lines[0]) > 2 :], lines[1][len(lines[1]) > 2 :])
    fits = (
        _associate(
            system, sweep, outer, grid_candidates(lines, count, system.irs.spacing, plan.smoothing), count
        )
        for count in _path_totals(system, sweep, subarray, outer, plan)
    )
    return min(fits, key=lambda fit: fit.description_length)


def _path_totals(system: System, sweep: Sweep, subarray: Subarray, outer: OuterAngles, plan: Plan) -> range:
    """The values of `L_F·L_G` to try. Stage 1 cannot count the paths on the side of a single antenna."""
    if plan.paths is not None:
        return range(math.prod(plan.paths), math.prod(plan.paths) + 1)
    most = math.prod(
        len(seen) if end.size > 1 else MOST_PATHS
        for end, seen in ((system.tx, outer.departures), (system.rx, outer.arrivals))
    )
    if len(system.irs.axes) == 1 or len(sweep.values) == 1:
        most = min(most, resolvable(max(subarray.arms), len(sweep.values)))
    return range(1, max(most, 1) + 1)


def _associate(system: System, sweep: Sweep, outer: OuterAngles, differences: Real, count: int) -> PathFit:
    seen = np.flatnonzero(sweep.reflections.any(axis=0))
    steering = np.exp(-2j * np.pi * (system.irs.positions[seen] @ differences.T))
    surface_gains = sweep.reflections[:, seen] @ steering
    chosen, gains, misfit = kronecker_omp(sweep.values, sweep.beam_gains, surface_gains, count)
    paths = []
    for (pair, difference), gain in zip(chosen, gains.tolist(), strict=True):
        departure, arrival = divmod(pair, len(outer.arrivals))
        paths.append(
            make_path(outer.departures[departure], outer.arrivals[arrival], differences[difference], gain)
        )
    cosines = count * len(system.irs.axes)
    return PathFit(
        tuple(sorted(paths, key=lambda path: -abs(path.gain))),
        misfit,
        _noise_left(sweep, surface_gains[:, sorted({column for _, column in chosen})], misfit, cosines),
        description_length(misfit, power(sweep.values), sweep.samples, count, cosines),
    )


def _noise_left(sweep: Sweep, surface_gains: Complex, misfit: float, cosines: int) -> float:
    """Where there is room, each beam gets gains of its own, or errors in the outer angles count as noise."""
    count = len(surface_gains.T)
    spare = sweep.samples - count * len(sweep.values) - cosines / 2
    if spare < sweep.samples / 4:
        return misfit / max(sweep.samples - count - cosines / 2, 1)
    return power(sweep.values.T - surface_gains @ np.linalg.lstsq(surface_gains, sweep.values.T)[0]) / spare


def make_path(departure: Real, arrival: Real, difference: Real, gain: complex) -> Path:
    """A path in plain Python numbers, from three rows `(u, v)`."""
    at_tx, at_rx, at_irs = ((float(u), float(v)) for u, v in (departure, arrival, difference))
    return Path(at_tx, at_rx, at_irs, complex(gain))


def _whitener(stage2: Sequence[Measurement], beams: Observations, beam_uses: int) -> Complex:
    """Overlapping beams share their noise. Keeps `σ²`, and drops beams that repeat others."""
    same_use = beams.uses[:, None] == beams.uses
    covariance = (beams.combiners.conj() @ beams.combiners.T) * same_use
    measured = np.zeros_like(covariance)
    for use in range(beam_uses):
        known = [each.noise_cov for each in stage2[use::beam_uses] if each.noise_cov is not None]
        if known:
            measured[np.ix_(beams.uses == use, beams.uses == use)] = np.mean(known, axis=0)
    if measured.diagonal().all():
        covariance = measured * (covariance.trace() / measured.trace())
    levels, axes = np.linalg.eigh(covariance)
    kept = levels > 1e-8 * levels[-1]
    whitener: Complex = (axes[:, kept] / np.sqrt(levels[kept])).conj().T
    return whitener
