"""The surface's settling time, its elements, dead ones among them, and the coefficients of its states."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calibration.rig import Codes, Rig, broadside, rms, shrunk
from calibration.tables import Calibration, Check, SurfaceTable
from estimators.arrays import Complex
from estimators.checks import decibels

_WAITS_MS = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0)
_SETTLED_MS = 256.0
_SETTLED_WITHIN = 0.005
_SPARE_COLUMNS = 32  # of the Hadamard matrix, which no element follows and so show the noise
_DEAD_BELOW = 0.3  # of the median element's swing
_REPEATS = 4


def calibrate_surface(rig: Rig, calibration: Calibration, rng: np.random.Generator) -> Calibration:
    nominal, rest = rig.system.states, broadside(rig.system)
    assert nominal is not None
    opposite = int(np.argmax(np.abs(nominal - nominal[0])))
    with rig.connected("surface"):
        settling_ms = settling_time_ms(rig, rest, opposite)
        rig.use_dwell(settling_ms)
        swings, noise_var = _element_swings(rig, rest, opposite, rng)
        uniform = [rest._replace(states=np.full_like(rest.states, state)) for state in range(len(nominal))]
        totals = rig.responses(uniform * _REPEATS, rest)[:, 0, 0].reshape(_REPEATS, -1).mean(axis=0)
        # Only the cover tells the room's echo from what the surface reflects in every state.
        rig.rearrange("covered")
        echo = rig.responses([rest] * _REPEATS, None)[:, 0, 0].mean()

    typical = float(np.median(np.abs(swings)))
    clarity = Check("surface element signal over noise", decibels(typical**2 / noise_var), "dB", low=15)
    checks = [Check("surface settling time", settling_ms, "ms", high=_WAITS_MS[-1]), clarity]
    if not clarity.passed:
        return replace(calibration.with_checks(checks), settling_ms=settling_ms)

    alive = np.abs(swings) > _DEAD_BELOW * typical
    mean = swings[alive].mean()
    elements = np.ones(len(swings), dtype=np.complex128)
    elements[alive] += shrunk(swings[alive] / mean - 1, noise_var / abs(mean) ** 2)
    states = (totals[0] - echo) / len(elements) + (totals - totals[0]) / alive.sum()
    table = SurfaceTable(scaled_to(states, nominal), elements, tuple(np.flatnonzero(~alive).tolist()))
    checks += [
        Check("surface dead elements", float(np.sum(~alive)), "", high=max(len(alive) // 10, 1)),
        Check("surface element error, rms", decibels(rms(elements - 1) ** 2 + 1e-6), "dB", high=-6),
        *state_checks(table.states, nominal),
    ]
    return replace(calibration.with_checks(checks), surface=table, settling_ms=settling_ms)


def scaled_to(states: Complex, nominal: Complex) -> Complex:
    """States are known up to one complex factor. Choose that which brings them nearest the nominal ones."""
    return np.asarray(states * np.vdot(states, nominal) / np.vdot(states, states))


def state_checks(states: Complex, nominal: Complex) -> list[Check]:
    on = nominal != 0
    step = float(np.max(np.abs(np.angle(states[on] / states[on][0], deg=True))))
    checks = [
        Check("surface state error, rms", decibels(rms(states - nominal) ** 2 + 1e-6), "dB", high=-6),
        Check("surface widest phase step", step, "°", low=60 if on.sum() > 1 else None),
    ]
    if not on.all():
        checks.append(
            Check("surface leakage when off", decibels(rms(states[~on]) ** 2 + 1e-6), "dB", high=-10)
        )
    return checks


def settling_time_ms(rig: Rig, rest: Codes, opposite: int) -> float:
    """The shortest wait after which a step from a chequered pattern to a uniform one is complete."""
    chequered = rest._replace(states=np.arange(len(rest.states)) % 2 * opposite)
    rig.amplitude_after(None, rest, _SETTLED_MS)
    settled = [rig.amplitude_after(None, rest, 0.0) for _ in range(2 * _REPEATS)]
    tolerance = max(_SETTLED_WITHIN * np.mean(settled), 3 * np.std(settled))
    for wait_ms in _WAITS_MS:
        seen = [rig.amplitude_after(chequered, rest, wait_ms) for _ in range(_REPEATS)]
        if abs(np.mean(seen) - np.mean(settled)) <= tolerance:
            return wait_ms
    return _SETTLED_MS


def _element_swings(rig: Rig, rest: Codes, opposite: int, rng: np.random.Generator) -> tuple[Complex, float]:
    """What each element adds by changing state, from Hadamard patterns, and the noise power in that."""
    count = len(rest.states)
    index = np.arange(max(1 << (count + _SPARE_COLUMNS).bit_length(), 256))
    # Random signs keep every pattern from forming a beam, whose phase noise would drown single elements.
    bits = (np.bitwise_count(index[:, None] & index[1 : 1 + count + _SPARE_COLUMNS]) % 2).astype(np.int8)
    bits = rng.permutation(bits ^ rng.integers(2, size=bits.shape[1], dtype=np.int8))
    patterns = [rest._replace(states=row[:count].astype(np.int64) * opposite) for row in bits]
    swings = rig.responses(patterns, rest)[:, 0, 0] @ (2 * bits - 1) * 2 / len(index)
    return swings[:count], max(rms(swings[count:]) ** 2, 1e-300)
