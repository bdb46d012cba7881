"""The fixed errors that an emulated bench draws from its hardware's seed, for scoring a run on it."""

from __future__ import annotations

from sims.devices.boards import make_board
from sims.devices.faults import FaultInjector
from sims.devices.iiod.beamformers import make_beamformer
from sims.devices.physics.network import Network
from sims.devices.physics.surface import Surface
from sims.devices.spec import BenchSpec
from sims.scene import Complex


def built_surface(spec: BenchSpec) -> Surface:
    boards = [
        make_board(spec.surface, index, FaultInjector(spec.faults, 0, ""), spec.hardware_seed, lambda: True)
        for index in range(spec.surface.boards)
    ]
    return Surface(spec, boards, lambda: True)


def antenna_gains(spec: BenchSpec, side: str) -> Complex:
    """Of the "tx" or the "rx" array. A network analyser has no chains, and so no such errors."""
    chains = sum(len(radio.tx_channels if side == "tx" else radio.rx_channels) for radio in spec.radios)
    injector = FaultInjector(spec.faults, 0, "")
    boards = (
        make_beamformer(each, injector, spec.hardware_seed) for each in spec.beamformers if each.side == side
    )
    gains = Network(spec, side, chains, next(boards, None)).antenna_gains
    return gains if chains else gains + 1
