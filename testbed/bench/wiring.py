"""From a bench file to its geometry, its wiring, and the `System` and `Plan` that the estimators see."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from drivers.irs import layout, opensourceris
from drivers.roles import Integers
from estimators import Array, Network, Plan, System
from estimators.arrays import Complex
from estimators.coherence import Oscillators
from sims.scene import SPEED_OF_LIGHT
from testbed.bench.schema import Bench, SideName
from testbed.errors import InputError

Shifter = tuple[int, int, str, int]  # chain, antenna, chip, channel


def system_of(bench: Bench) -> System:
    surface = surface_array(bench)
    axis = {"column": 0, "row": 1}.get(bench.irs.control)
    return System(
        tx=antenna_array(bench, "tx"),
        rx=antenna_array(bench, "rx"),
        irs=surface if axis is None else Array.linear(surface.shape[axis], surface.spacing[axis]),
        tx_chains=len(bench.tx.channels),
        rx_chains=len(bench.rx.channels),
        irs_states=nominal_states(bench),
        static_path=bench.training.static_path,
        tx_network=_network(bench, "tx"),
        rx_network=_network(bench, "rx"),
        irs_lumped=axis is not None,
        model_error=bench.training.model_error,
        coherent=bench.is_coherent,
    )


def plan_of(bench: Bench, seed: int) -> Plan:
    training = bench.training
    return Plan(
        method=training.method,
        paths=training.paths,
        uses=training.uses,
        stage1_uses=training.stage1_uses,
        stage2_patterns=training.stage2_patterns,
        l_shape=training.l_shape,
        smoothing=training.smoothing,
        target_nmse_db=training.target_nmse,
        seed=seed,
        objective=training.objective,
    )


def antenna_array(bench: Bench, name: SideName) -> Array:
    side = bench.side(name)
    return Array(side.antennas, _spacing(bench, side.spacing, side.pitch))


def surface_array(bench: Bench) -> Array:
    """Every physical element, however they are controlled."""
    pitch = bench.irs.pitch or (opensourceris.PITCH_M if is_opensourceris(bench) else None)
    return Array(bench.irs_shape, _spacing(bench, bench.irs.spacing, pitch))


def is_opensourceris(bench: Bench) -> bool:
    return bench.irs.model == "opensourceris"


def nominal_states(bench: Bench) -> Complex:
    irs = bench.irs
    if irs.states:
        return np.array([10 ** (gain / 20) * np.exp(1j * np.deg2rad(phase)) for gain, phase in irs.states])
    if is_opensourceris(bench):
        return opensourceris.nominal_states(bench.carrier)
    phases = np.exp(2j * np.pi * np.arange(2**irs.phase_bits) / 2**irs.phase_bits)
    return np.append(phases, [0j] * irs.off_state)


def element_groups(bench: Bench) -> Integers:
    """For each physical element, the entry of the reflection vector that sets it."""
    across, down = np.indices(bench.irs_shape).reshape(2, -1)
    groups: Integers = {"column": across, "row": down}.get(bench.irs.control, np.arange(len(across)))
    return groups


def control_lines(bench: Bench) -> Integers:
    """For each physical element, its control line, counted across the boards in turn."""
    irs = bench.irs
    # An OpenSourceRIS has a line for each element even when it is driven by rows or columns.
    control = "element" if is_opensourceris(bench) else irs.control
    return layout.wiring(
        bench.irs_shape, tiles=irs.tiles, order=irs.order, mirror=irs.mirror, control=control
    )


def shifters(bench: Bench, name: SideName) -> list[Shifter]:
    """The ADAR1000 channel between each chain and each of its antennas."""
    side = bench.side(name)
    assert side.network is not None
    antennas, chains = math.prod(side.antennas), len(side.channels)
    if side.network.map:
        return _checked_map(name, list(side.network.map), antennas, chains)
    whole = side.network.layout == "full" and side.network.model != "cn0566"
    groups = [np.arange(antennas)] * chains if whole else np.array_split(np.arange(antennas), chains)
    # A chip has one RF port, so it never serves two chains.
    runs = [
        (chain, group[at : at + 4]) for chain, group in enumerate(groups) for at in range(0, len(group), 4)
    ]
    chips = side.network.chips or [f"{name.upper()}{index}" for index in range(len(runs))]
    if len(chips) != len(runs):
        raise InputError(f"{name}.network.chips: this layout needs {len(runs)} chips, not {len(chips)}")
    listed = [
        (chain, int(antenna), chip, channel)
        for chip, (chain, run) in zip(chips, runs, strict=True)
        for channel, antenna in enumerate(run)
    ]
    return _checked_map(name, listed, antennas, chains)


def oscillators_of(bench: Bench) -> Oscillators:
    """Each AD9361 serves two channels, and has an oscillator of its own."""
    rx, tx = (tuple(channel // 2 for channel in side.channels) for side in (bench.rx, bench.tx))
    return Oscillators(
        rx, tx, _network(bench, "rx").connections is None, _network(bench, "tx").connections is None
    )


def _checked_map(name: str, listed: list[Shifter], antennas: int, chains: int) -> list[Shifter]:
    for chain, antenna, _, _ in listed:
        if chain >= chains or antenna >= antennas:
            raise InputError(
                f"{name}.network.map: no chain {chain} with antenna {antenna}; both are counted from 0, "
                f"and there are {chains} chains and {antennas} antennas"
            )
    for what, keys in (
        ("chain and antenna", [entry[:2] for entry in listed]),
        ("chip and channel", [entry[2:] for entry in listed]),
        ("chip (on two chains)", [chip for chip, _ in {(entry[2], entry[0]) for entry in listed}]),
    ):
        key, count = Counter[object](keys).most_common(1)[0]
        if count > 1:
            raise InputError(f"{name}.network: the {what} {key!r} is listed twice")
    return listed


def _network(bench: Bench, name: SideName) -> Network:
    side = bench.side(name)
    antennas = math.prod(side.antennas)
    if side.network is None:
        return Network.digital(antennas)
    listed = shifters(bench, name)
    groups = tuple(
        tuple(sorted(entry[1] for entry in listed if entry[0] == chain))
        for chain in range(len(side.channels))
    )
    return Network(
        None if all(len(group) == antennas for group in groups) else groups, side.network.phase_bits
    )


def _spacing(
    bench: Bench, spacing: tuple[float, float] | None, pitch: tuple[float, float] | None
) -> tuple[float, float]:
    if spacing or not pitch:
        return spacing or (0.5, 0.5)
    wavelength = SPEED_OF_LIGHT / bench.carrier
    return pitch[0] / wavelength, pitch[1] / wavelength


def line_sources(bench: Bench) -> Integers:
    """For each board and each of its control lines, the entry of the reflection vector that sets it."""
    lines = control_lines(bench)
    sources = np.zeros(lines.max() + 1, dtype=np.int64)
    sources[lines] = element_groups(bench)
    return sources.reshape(len(bench.board_names), -1)
