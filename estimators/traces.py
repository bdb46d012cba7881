"""A network analyser's trace: its value at the carrier through a time gate, and its noise."""

from __future__ import annotations

import numpy as np

from estimators.arrays import Complex, Real


def gate_weights(offsets_hz: Real, start_s: float, stop_s: float) -> Complex:
    """Weights on an evenly swept trace that give its value at offset zero, from these delays alone."""
    step, width = offsets_hz[1] - offsets_hz[0], stop_s - start_s
    gate = step * width * np.sinc(offsets_hz * width) * np.exp(1j * np.pi * offsets_hz * (start_s + stop_s))
    weights: Complex = gate * np.kaiser(len(offsets_hz), 6.0)
    return weights


def trace_noise(repeats: Complex) -> float:
    """The noise power of one point, from `(sweeps, points)` of one setting, each with a phase of its own."""
    sweeps, points = repeats.shape
    leftover = np.linalg.svd(repeats, compute_uv=False)[1:]
    return float(np.sum(leftover**2) / ((sweeps - 1) * (points - 1)))
