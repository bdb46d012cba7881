"""Emulated IRS boards, each on a port of its own.

The port is a pseudo-terminal, or `socket://` where there is none. A real RP2040 drops off USB when it
restarts, but the emulated port stays.
"""

from __future__ import annotations

from collections.abc import Callable

from sims.devices.boards.board import Board
from sims.devices.boards.opensourceris import OpenSourceRis
from sims.devices.boards.reference import ReferenceBoard
from sims.devices.boards.template import HttpBoard, TemplateBoard
from sims.devices.faults import FaultInjector
from sims.devices.spec import SurfaceSpec

__all__ = ["Board", "make_board"]


def make_board(
    spec: SurfaceSpec, index: int, injector: FaultInjector, hardware_seed: int, powered: Callable[[], bool]
) -> Board:
    """Board number `index` of a surface. It answers over USB whether or not it is `powered`."""
    if spec.model == "opensourceris":
        return OpenSourceRis(index, injector, hardware_seed, powered)
    if spec.template:
        kind = HttpBoard if spec.template.transport == "http" else TemplateBoard
        return kind(spec, index, injector, hardware_seed)
    return ReferenceBoard(spec, index, injector, hardware_seed)
