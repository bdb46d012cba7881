"""Measure a list of patterns."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from drivers.roles import Integers
from estimators import Plan, Probe, System, Weights, realise_combiner, realise_precoder
from testbed.engine.open_bench import OpenBench
from testbed.engine.recorder import OPENING_REFERENCES
from testbed.errors import InputError
from testbed.results.analysis import Analysis
from testbed.signals.records import Kind


def sweep(bench: OpenBench, patterns: Integers, tx: Weights, rx: Weights) -> Analysis:
    """Measure `(T, N)` state indices under one pair of beams. The surface is left on the last of them."""
    first = bench.rows
    bench.step("measuring", len(patterns))
    for states in patterns:
        bench.measure(Kind.TRAINING, Probe(tx, rx, bench.frontend.asking_for(states)))
    measured = bench.analysis(first)
    bench.show(patterns[-1])
    return measured


def measure_listed(bench: OpenBench) -> Analysis:
    """The patterns that the capture lists."""
    assert bench.header.patterns is not None
    return sweep(bench, bench.header.patterns, *resting_beams(bench.system))


def rows_needed(plan: Plan, worst_case: bool) -> int:
    probes = plan.uses or 0
    return probes + probes // (1 if worst_case else 8) + 2 * OPENING_REFERENCES


def resting_beams(system: System) -> tuple[Weights, Weights]:
    """Both arrays look straight ahead. RX chains that share all antennas take neighbouring DFT beams."""
    antennas, chains = system.rx.size, system.rx_chains
    beams = system.rx_network.mask(antennas, chains).astype(np.complex128)
    if beams.all():
        beams = np.exp(2j * np.pi * np.outer(np.arange(antennas), np.arange(chains)) / antennas)
    return realise_precoder(system, np.ones(system.tx.size)), realise_combiner(system, beams)


def checked_patterns(system: System, patterns: ArrayLike) -> Integers:
    """`(T, N)` state indices, from one pattern or several, each flat or as `(across, down)`."""
    assert system.states is not None
    size, count = system.irs.size, len(system.states)
    try:
        given = np.asarray(patterns)
    except ValueError:
        raise InputError(f"the patterns differ in length, and each needs {size} states") from None
    if given.dtype.kind not in "biuf":
        what = "reflection coefficients" if given.dtype.kind == "c" else f"of type {given.dtype.name}"
        raise InputError(f"a pattern is a state index for each element, and these are {what}")
    flat, grid = given.shape[-1:] == (size,) and given.ndim <= 2, given.shape[-2:] == system.irs.shape
    if not given.size or not (flat or (grid and given.ndim <= 3)):
        raise InputError(f"the patterns need the shape (count, {size}), not {given.shape}")
    if (wrong := ~np.isin(given, np.arange(count))).any():
        raise InputError(f"{given[wrong][0]:g} is not one of the surface's states, 0 to {count - 1}")
    return given.reshape(-1, size).astype(np.int64)
