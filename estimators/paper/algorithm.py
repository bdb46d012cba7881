"""Algorithm 1 from end to end, and the judgement of its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import Complex
from estimators.channel import Channel
from estimators.estimate import Estimate, Path, Verdict
from estimators.paper.completion import complete_channel
from estimators.paper.inner import PathFit, Sweep, estimate_paths, prepare_sweep
from estimators.paper.observations import Observations, noise_level, power
from estimators.paper.outer import OuterAngles, estimate_outer_angles
from estimators.paper.sizes import candidate_counts, pattern_cost, pattern_count, resolve_two_stage
from estimators.paper.subarray import choose_subarray, is_differenced
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement
from estimators.system import System

# The algorithm does not minimise its residual, so a sound estimate leaves more than the noise. A fit is
# poor if a stage's residual is well above the noise and also over this share of its switched signal.
_POOR_FIT_RATIO = 2.0
_POOR_FIT_SHARE = 0.03
_FALSE_ALARM_MARGIN = 9.0


def estimate_paper(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """Estimate the channel from a complete two-stage training, with the probes as they were realised."""
    plan = resolve_two_stage(system, replace(plan, method="paper"))
    stage1, stage2, beam_uses, patterns = _split_stages(system, measurements, plan)
    subarray = choose_subarray(system, patterns, plan.l_shape)

    outer = estimate_outer_angles(system, stage1, plan)
    sweep = prepare_sweep(system, stage2, beam_uses, subarray, outer)
    fit = estimate_paths(system, sweep, subarray, outer, plan)

    paths = fit.paths if _is_signal(system, sweep, fit, noise_level(stage2, plan.noise_var)) else ()
    channel = path_channel(system, paths)
    observed = Observations.of(measurements)
    switched = observed.switched(channel, np.array([each.probe.reflection for each in measurements]))
    residual = observed.values - switched
    noise_var = noise_level(measurements, plan.noise_var)
    if system.static_path:
        static = _static_channel(replace(observed, values=residual), len(stage1), beam_uses, noise_var)
        channel, residual = replace(channel, static=static), residual - observed.through(static)
    fit_ratio, verdict = _judge(system, observed, switched, residual, len(stage1), noise_var)
    return Estimate(
        method="paper",
        channel=channel,
        paths=paths,
        path_counts=(plan.paths or _found_counts(system, outer, len(paths))) if paths else (0, 0),
        channel_uses=len(measurements),
        noise_var=fit.noise_var if noise_var is None else noise_var,
        fit_ratio=fit_ratio,
        verdict=verdict if paths else "no signal",
    )


def path_channel(system: System, paths: Sequence[Path]) -> Channel:
    """The cascaded channel that far-field paths make."""
    gains = np.array([path.gain for path in paths], dtype=np.complex128)
    return Channel(
        system.tx.response([path.departure for path in paths]),
        system.rx.response([path.arrival for path in paths]),
        system.irs.response([path.difference for path in paths]).conj() * gains,
    )


def _split_stages(
    system: System, measurements: Sequence[Measurement], plan: Plan
) -> tuple[Sequence[Measurement], Sequence[Measurement], int, int]:
    """The two stages, the uses spent under each Stage 2 reflection, and `D`."""
    first = plan.stage1_uses or 0
    stage1, stage2 = measurements[:first], measurements[first:]
    if any(each.probe.stage != 1 for each in stage1) or any(each.probe.stage != 2 for each in stage2):
        raise PlanError("these measurements are not from the plan's two-stage training; use method 'refined'")
    repeats = 2 if is_differenced(system) else 1
    costs = sorted({pattern_cost(system, counts) for counts in candidate_counts(system, plan)}, reverse=True)
    for cost in costs:
        complete = len(stage2) == cost * pattern_count(plan, cost)
        if complete and (len(costs) == 1 or _has_period(stage2, cost // repeats)):
            return stage1, stage2, cost // repeats, len(stage2) // cost
    raise PlanError(
        f"method 'paper' needs the whole training, and has {len(measurements)} of up to {plan.uses} "
        "uses; finish the run, or use method 'refined'"
    )


def _has_period(stage2: Sequence[Measurement], uses: int) -> bool:
    """Whether each reflection lasts for `uses` probes, after which the beams come round again."""
    probes = [each.probe for each in stage2]
    return all(
        np.array_equal(first.reflection, last.reflection)
        for first, last in zip(probes[::uses], probes[uses - 1 :: uses], strict=True)
    ) and all(
        np.array_equal(probe.precoder, again.precoder) and np.array_equal(probe.combiner, again.combiner)
        for probe, again in zip(probes[:uses], probes[uses : 2 * uses], strict=True)
    )


def _is_signal(system: System, sweep: Sweep, fit: PathFit, noise_var: float | None) -> bool:
    """Whether Stage 2 holds more than paths fitted to noise would explain."""
    total, count = power(sweep.values), len(fit.paths)
    spare = max(sweep.samples - count * (1 + len(system.irs.axes) / 2), 1)
    explained = total - fit.misfit
    # The strongest of n noise cells holds about ln n, and each axis is searched finer than its cells.
    by_chance = count * math.log(sweep.samples * 4 ** len(system.irs.axes)) + _FALSE_ALARM_MARGIN
    if noise_var is not None:
        return explained > by_chance * noise_var
    return explained > math.expm1(min(by_chance / spare, 10)) * fit.misfit


def _static_channel(rest: Observations, first: int, beam_uses: int, noise_var: float | None) -> Complex:
    """Complete Stage 1's residual, then match Stage 2's, which is far more exact along its own beams."""
    antennas = rest.combiners.shape[1], rest.precoders.shape[1]
    static = np.zeros(antennas, dtype=np.complex128)
    if first:
        static = complete_channel(rest.select(rest.uses < first), min(antennas), noise_var)
    stage2 = rest.select(rest.uses >= first)
    beams = stage2.select(stage2.uses < first + beam_uses)
    missed = stage2.values.reshape(-1, len(beams.values)).mean(axis=0) - beams.through(static)
    design = (beams.combiners.conj()[:, :, None] * beams.precoders[:, None, :]).reshape(len(missed), -1)
    corrected: Complex = static + np.linalg.lstsq(design, missed, rcond=0.1)[0].reshape(antennas)
    return corrected


def _judge(
    system: System,
    observed: Observations,
    switched: Complex,
    residual: Complex,
    first: int,
    noise_var: float | None,
) -> tuple[float | None, Verdict]:
    """Hold the estimate against every probe. Those with the whole surface on test it off the subarray."""
    if noise_var is None:
        return None, "unchecked"
    noise = noise_var * observed.noise_gains + system.model_error**2 * np.abs(observed.values) ** 2
    noise += max(1e-12 * power(observed.values) / len(noise), 1e-300)
    poor = any(
        power(residual[stage])
        > _POOR_FIT_RATIO * noise[stage].sum() + _POOR_FIT_SHARE * power(switched[stage])
        for stage in (observed.uses < first, observed.uses >= first)
    )
    return float(np.mean(np.abs(residual) ** 2 / noise)), "poor fit" if poor else "ok"


def _found_counts(system: System, outer: OuterAngles, total: int) -> tuple[int, int]:
    """Paths that Stage 1 could not count belong to the side of a single antenna."""
    tx, rx = len(outer.departures), len(outer.arrivals)
    if system.rx.size == 1:
        return tx, -(-total // tx)
    return (-(-total // rx), rx) if system.tx.size == 1 else (tx, rx)
