"""Gain and phase of every chain, element and phase code of the TX and RX arrays.

With the arrays facing each other, a chain's response is the plain sum of what its shifters apply. All
shifters stay in use at random codes, so each capture tells about each of them, and a regression takes
them apart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.rig import Codes, Rig, broadside, rms, shrunk
from calibration.tables import HARMONICS, ArrayTable, Calibration, Check, code_phasors, usable_codes
from drivers.roles import Integers
from estimators.arrays import Complex
from estimators.checks import decibels

_CAPTURES_PER_ANTENNA = 24
_LEAST_CAPTURES = 96
_LEAKAGE_CAPTURES = 24
_OFF_SHARE = 0.15  # without it, leakage that does not turn with the code could be on any antenna

Mask = NDArray[np.bool_]
Respond = Callable[[Sequence[Integers]], Complex]


def calibrate_arrays(rig: Rig, calibration: Calibration, rng: np.random.Generator) -> Calibration:
    system, rest = rig.system, broadside(rig.system)

    def respond_tx(codes: Sequence[Integers]) -> Complex:
        return responses([Codes(each, rest.rx, rest.states) for each in codes]).transpose(0, 2, 1)

    def respond_rx(codes: Sequence[Integers]) -> Complex:
        return responses([Codes(rest.tx, each, rest.states) for each in codes])

    tables: dict[str, ArrayTable] = {}
    checks, errors = [], []
    with rig.connected("boresight"):
        responses = _free_of_leakage(rig, rest)
        for side, respond, wired, network in (
            ("TX", respond_tx, rest.tx >= 0, system.tx_network),
            ("RX", respond_rx, rest.rx >= 0, system.rx_network),
        ):
            if wired.size > 1:
                usable = usable_codes(network.phase_bits)
                tables[side], error = _measure_side(respond, wired, usable, rng)
                checks += _checks(side, tables[side], wired, usable, error)
                errors.append(error)
    return replace(
        calibration.with_checks(checks),
        tx=tables.get("TX"),
        rx=tables.get("RX"),
        residual=float(np.linalg.norm(errors)),
    )


def _free_of_leakage(rig: Rig, rest: Codes) -> Callable[[Sequence[Codes]], Complex]:
    """Fully digital arrays cannot be turned off, so absorber shows what leaks. They have only one setting."""
    networks = rig.system.tx_network, rig.system.rx_network
    if any(len(usable_codes(network.phase_bits)) > 1 for network in networks):
        return lambda settings: rig.responses(settings, rest)
    facing = rig.responses([rest] * _LEAST_CAPTURES, rest)
    rig.rearrange("blocked")
    leakage = rig.responses([rest] * _LEAKAGE_CAPTURES, None).mean(axis=0)
    return lambda settings: facing[: len(settings)] - leakage


def _measure_side(
    respond: Respond, wired: Mask, usable: Integers, rng: np.random.Generator
) -> tuple[ArrayTable, float]:
    """The table, and its relative rms error."""
    common, template = _common_table(respond, wired, usable)
    count = max(_CAPTURES_PER_ANTENNA * int(wired.sum(axis=0).max()), _LEAST_CAPTURES)
    codes = rng.choice(usable, (count, *wired.shape))
    if len(usable) > 1:
        codes[rng.random(codes.shape) < _OFF_SHARE] = -1
    codes = np.where(wired, codes, -1)
    # The far side stands still, so its chains only repeat one measurement with their own factors.
    summed = respond(list(codes)) @ np.linalg.svd(template)[2][0].conj()

    resolved = np.abs(HARMONICS) <= (len(usable) - 1) // 2
    shapes = np.pad(common[:, None] * code_phasors()[:, None] ** HARMONICS[resolved], ((0, 1), (0, 0)))
    harmonics = np.zeros((*wired.shape, len(HARMONICS)), dtype=np.complex128)
    variances = []
    for chain, antennas in enumerate(wired.T):
        design = shapes[codes[:, antennas, chain]].reshape(count, -1) / np.sqrt(antennas.sum())
        solution = np.linalg.lstsq(design, summed[:, chain])[0]
        misfit = np.sum(np.abs(summed[:, chain] - design @ solution) ** 2) / (count - len(solution))
        variances.append(misfit * np.mean(np.linalg.pinv(design.conj().T @ design).diagonal().real))
        harmonics[np.ix_(antennas, np.array([chain]), resolved)] = solution.reshape(-1, 1, resolved.sum())

    ripple = wired[..., None] & resolved & (HARMONICS != 0)
    harmonics[ripple] = shrunk(harmonics[ripple], float(np.mean(variances)))
    elements = ArrayTable(common, harmonics).elements[wired]
    scale = rms(elements) * np.exp(1j * np.angle(elements.sum()))
    return ArrayTable(common, harmonics / scale), float(
        np.sqrt(np.mean(variances) * resolved.sum()) / abs(scale)
    )


def _common_table(respond: Respond, wired: Mask, usable: Integers) -> tuple[Complex, Complex]:
    """What all shifters share, such as bits that do nothing, and the response that they have at code 0.

    The codes are swept up and then down, and the difference between the two shows the noise.
    """
    common, order = code_phasors(), np.concatenate([usable, usable[::-1]])
    swept = respond([np.where(wired, code, -1) for code in order]) / common[order, None, None]
    template = swept.mean(axis=0)
    up, down = np.split(np.sum(swept * template.conj(), axis=(1, 2)) / np.vdot(template, template), 2)
    common[usable] *= 1 + shrunk((up + down[::-1]) / 2 - 1, rms(up - down[::-1]) ** 2 / 4)
    return common, template


def _checks(side: str, table: ArrayTable, wired: Mask, usable: Integers, error: float) -> list[Check]:
    elements = table.elements[wired]
    gains_db = 20 * np.log10(np.maximum(np.abs(elements), 1e-9))
    chains = table.elements.sum(axis=0) / wired.sum(axis=0)
    within = (table.elements * np.exp(-1j * np.angle(chains)))[wired]
    checks = [
        Check(f"{side} chain gain spread", float(np.ptp(20 * np.log10(np.abs(chains)))), "dB", high=6),
        Check(f"{side} chain phase spread", float(np.ptp(np.angle(chains / chains[0], deg=True))), "°"),
        Check(f"{side} element gain, rms", rms(gains_db), "dB", high=3),
        Check(f"{side} element phase, rms", rms(np.angle(within, deg=True)), "°", high=60),
        Check(f"{side} weakest element", float(gains_db.min()), "dB", low=-10),
    ]
    if len(usable) > 1:
        turned = (table.applied()[wired] / code_phasors())[:, usable] * np.exp(-1j * np.angle(elements))[
            :, None
        ]
        checks.append(
            Check(f"{side} shifter phase error, rms", rms(np.angle(turned, deg=True)), "°", high=15)
        )
    return [*checks, Check(f"{side} table uncertainty", decibels(error**2), "dB", high=-25)]
