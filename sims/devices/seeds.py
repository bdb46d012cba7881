"""Independent random streams, so that no device's draws depend on what another has done."""

from __future__ import annotations

import zlib

import numpy as np

from sims.scene import Complex


def stream(seed: int, *names: str) -> np.random.Generator:
    return np.random.default_rng([seed % 2**64, *(zlib.crc32(name.encode()) for name in names)])


def gain_errors(gain_db: float, phase_deg: float, count: int, rng: np.random.Generator) -> Complex:
    """Complex factors with these rms errors."""
    gains, phases = rng.standard_normal((2, count))
    errors: Complex = 10 ** (gain_db * gains / 20) * np.exp(1j * np.deg2rad(phase_deg) * phases)
    return errors
