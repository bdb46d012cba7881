"""Least squares on unitary beams and DFT patterns: no model of the channel, and `K·M·N/Q_r` uses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from estimators.baselines.blocks import Blocks, feature_beams, require_complete, sweep
from estimators.channel import Channel
from estimators.estimate import Estimate
from estimators.paper.features import uses_per_column
from estimators.paper.observations import noise_level
from estimators.paper.patterns import orthogonal_patterns
from estimators.paper.training import training_generator
from estimators.plan import Plan, PlanError
from estimators.probes import Measurement, Training
from estimators.system import System


def resolve_ls(system: System, plan: Plan) -> Plan:
    """A pattern for each element and one for a static path; a larger budget buys more of them."""
    block = _block_uses(system)
    needed = block * (system.irs.size + system.static_path)
    if plan.uses is not None and plan.uses < needed:
        raise PlanError(f"uses={plan.uses} is too few for method 'ls': use at least {needed}")
    uses = (plan.uses or needed) // block * block
    return Plan("ls", plan.paths, uses, noise_var=plan.noise_var, seed=plan.seed)


def ls_training(system: System, plan: Plan) -> Training:
    plan = resolve_ls(system, plan)
    beams = feature_beams(system, system.tx.size, uses_per_column(system), training_generator(plan))
    return sweep(beams, orthogonal_patterns(system, (plan.uses or 0) // len(beams), system.irs.size))


def estimate_ls(system: System, measurements: Sequence[Measurement], plan: Plan) -> Estimate:
    """The design is a Kronecker product, so each of its three factors is inverted on its own."""
    require_complete(measurements, resolve_ls(system, plan))
    blocks = Blocks.read(measurements, system.tx.size, uses_per_column(system))
    effective = np.linalg.pinv(blocks.combiners.conj().T) @ blocks.values @ np.linalg.pinv(blocks.precoders)
    design = blocks.reflections
    if system.static_path:
        design = np.column_stack([design, np.ones(len(design))])
    solved = np.linalg.lstsq(design, effective.swapaxes(1, 2).reshape(len(design), -1))[0]
    columns = solved.T.astype(np.complex128)
    static = columns[:, -1].reshape(system.tx.size, -1).T if system.static_path else None
    channel = Channel.from_matrix(columns[:, : system.irs.size], system.rx.size, static)
    return Estimate("ls", channel, (), (0, 0), len(measurements), noise_level(measurements, plan.noise_var))


def _block_uses(system: System) -> int:
    return system.tx.size * uses_per_column(system)
