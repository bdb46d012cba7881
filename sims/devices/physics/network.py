"""The analog network between one side's chains and its antennas, with its errors."""

from __future__ import annotations

import numpy as np

from sims.devices.iiod.adar1000 import PHASES
from sims.devices.iiod.beamformers import Beamformer
from sims.devices.seeds import gain_errors, stream
from sims.devices.spec import BenchSpec
from sims.impairments import Impairments
from sims.scene import Complex


class Network:
    """Without a beamformer, chain `k` feeds antenna `k`."""

    def __init__(self, spec: BenchSpec, side: str, chains: int, beamformer: Beamformer | None) -> None:
        antennas = (spec.tx if side == "tx" else spec.rx).size
        pairs = (
            [(s.antenna, s.chain) for s in beamformer.shifters]
            if beamformer
            else [(k, k) for k in range(chains)]
        )
        for antenna, chain in pairs:
            if not (0 <= antenna < antennas and 0 <= chain < chains):
                raise ValueError(
                    f"{side} chain {chain} is wired to antenna {antenna}, "
                    f"but that side has {chains} radio channels and {antennas} antennas"
                )
        self._beamformer, self._shape = beamformer, (antennas, chains)
        self._antennas, self._chains = np.array(pairs, dtype=np.int64).reshape(-1, 2).T

        errors, seed = spec.impairments, spec.hardware_seed
        of_chain = gain_errors(
            errors.chain_gain_db, errors.chain_phase_deg, chains, stream(seed, side, "chains")
        )
        of_path = gain_errors(
            errors.element_gain_db, errors.element_phase_deg, len(pairs), stream(seed, side, "elements")
        )
        self._errors = of_path * of_chain[self._chains]
        self._gains = self._errors / np.sqrt(np.bincount(self._chains)[self._chains])
        self._phasors = _shifter_tables(errors, len(pairs), stream(seed, side, "shifters"))

    @property
    def antenna_gains(self) -> Complex:
        """Each antenna's error in gain and phase, as the mean over the chains that reach it."""
        total = np.zeros(self._shape[0], np.complex128)
        np.add.at(total, self._antennas, self._errors)
        total /= np.bincount(self._antennas, minlength=len(total)).clip(1)
        return total

    def matrix(self) -> Complex:
        """`A`, `(antennas, chains)`."""
        weights = self._gains
        if self._beamformer is not None:
            codes, amplitudes = self._beamformer.paths()
            weights = weights * amplitudes * self._phasors[np.arange(len(codes)), codes]
        matrix = np.zeros(self._shape, np.complex128)
        matrix[self._antennas, self._chains] = weights
        return matrix


def _shifter_tables(errors: Impairments, count: int, rng: np.random.Generator) -> Complex:
    """What each shifter does at each code, `(count, 128)`.

    A vector modulator's leakage gives an error that turns once with the phase, and its imbalance one
    that turns twice. Each shifter has its own, of exactly the rms asked for.
    """
    step = PHASES >> min(max(errors.shifter_bits, 0), 7)
    angles = 2 * np.pi / PHASES * (np.arange(PHASES) // step * step)
    once, twice = rng.uniform(0, 2 * np.pi, (2, 2, count, 1))
    gain, phase = np.cos(angles + once) + np.cos(2 * angles + twice)
    phases = angles + np.deg2rad(errors.shifter_phase_deg) * phase
    tables: Complex = 10 ** (errors.shifter_ripple_db * gain / 20) * np.exp(1j * phases)
    return tables
