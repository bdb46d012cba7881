"""The ways in which an emulated bench departs from the paper's model. All are off by default."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Impairments:
    """Random errors are rms values, drawn once from the hardware's seed."""

    # Each path from a chain to an antenna, and each chain.
    element_gain_db: float = 0.0
    element_phase_deg: float = 0.0
    chain_gain_db: float = 0.0
    chain_phase_deg: float = 0.0
    # Phase shifters: the bits that count, and smooth errors that turn with the code.
    shifter_bits: int = 7
    shifter_ripple_db: float = 0.0
    shifter_phase_deg: float = 0.0
    # Oscillators. Phase noise is new in each capture; drift is a random walk, one step a capture.
    carrier_offset_hz: float = 0.0
    phase_noise_deg: float = 0.0
    drift_deg: float = 0.0
    # Receivers. DC is in ADC counts; the front end clips at this share of the ADC's range.
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    dc_counts: float = 0.0
    clip_level: float = 1.0
    # The surface: errors of each state (alike on all elements), then of each element (alike in all states).
    state_gain_db: float = 0.0
    state_phase_deg: float = 0.0
    irs_element_gain_db: float = 0.0
    irs_element_phase_deg: float = 0.0
    off_leakage_db: float | None = None
    dead_elements: int = 0  # stuck in state 0
    settling_ms: float = 0.0  # time constant
    # Inside a radio. Each TX channel reaches each RX channel this far down, whatever the networks do. And
    # with each decibel of gain, each channel's phase moves by this much against its neighbour's.
    isolation_db: float | None = None
    gain_phase_deg: float = 0.0
    # Of an analyser's or a power meter's level, rms in each reading: a random walk, and white noise.
    level_drift_db: float = 0.0
    level_noise_db: float = 0.0
