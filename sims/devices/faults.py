"""Seeded faults for the emulators to inject."""

from __future__ import annotations

import random
from collections import Counter
from dataclasses import dataclass


@dataclass(frozen=True)
class Faults:
    """Passing faults, each as its chance in one exchange, then lasting ones."""

    serial_lost: float = 0.0
    serial_late: float = 0.0
    serial_corrupt: float = 0.0
    serial_partial: float = 0.0
    board_reset: float = 0.0
    iiod_drop: float = 0.0
    iiod_stall: float = 0.0
    short_buffer: float = 0.0
    visa_late: float = 0.0
    scpi_error: float = 0.0
    phase_jump: float = 0.0  # chance at each new connection to a radio
    late_s: float = 1.0  # how long a late reply or a stall lasts

    board_dies_after: int | None = None  # patterns
    one_channel_pluto: bool = False
    generator_off: bool = False  # its output stays off whatever it is told
    surface_unpowered: bool = False
    unlocked_ppm: float = 0.0  # between the TX and RX oscillators


class FaultInjector:
    """Decides which exchanges of one device fail. The same seed gives the same faults."""

    def __init__(self, faults: Faults, seed: int, device: str) -> None:
        self.faults = faults
        self.struck: Counter[str] = Counter()
        self.random = random.Random(f"{seed}/{device}")

    def strikes(self, kind: str) -> bool:
        chance: float = getattr(self.faults, kind)
        if chance and self.random.random() < chance:
            self.struck[kind] += 1
            return True
        return False
