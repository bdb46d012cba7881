"""Seeded faults for the emulators to inject."""

from __future__ import annotations

import random
from collections import Counter
from dataclasses import dataclass


@dataclass(frozen=True)
class Faults:
    """Passing faults, each as its chance in one exchange, then lasting ones."""

    # With a board, then with an IIO radio or network, then with an instrument.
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

    # What spoils a radio's capture: the chance of each in one capture, and a burst's size.
    burst: float = 0.0  # from another transmitter in the band
    burst_db: float = 29.0  # over the noise
    burst_us: float = 200.0
    lost_samples: float = 0.0  # some are missing from its middle, as after an overflow
    lost_per_turn: int = 0  # samples that the DAC drops at each turn of its cyclic buffer

    # How a board is found.
    stock_pluto: bool = False  # tunes from 325 MHz to 3.8 GHz
    tdd_armed: bool = False  # a radar program has left a Pluto waiting for a trigger
    pll_unlocked: bool = False  # a Phaser's VCO sits at its lower rail

    # What a surface's boards do.
    restart_on_open_s: float = 0.0  # as an Arduino does, and is then deaf for this long
    board_at_repl: bool = False  # MicroPython runs, but the firmware does not
    tiles_swap_after: int | None = None  # patterns; the first two restart under each other's port names
    equal_serials: bool = False

    # A USRP: the chance of each in one capture, then how it is found.
    overflow: float = 0.0
    underflow: float = 0.0
    late_command: float = 0.0
    lost_datagram: float = 0.0
    soapy_drop: float = 0.0  # of the connection
    no_reference: bool = False  # nothing is plugged into REF IN
    no_timer: bool = False  # as on simpler SDRs, which cannot time a burst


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
