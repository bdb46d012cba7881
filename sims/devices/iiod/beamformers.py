"""Boards of ADAR1000 chips: any network of them, and the CN0566 Phaser."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from sims.devices.faults import FaultInjector
from sims.devices.iiod.adar1000 import Adar1000
from sims.devices.iiod.attributes import Attribute, computed, flag, one_of, whole
from sims.devices.iiod.context import Channel, Context, Device
from sims.devices.iiod.server import serve_iiod
from sims.devices.spec import BeamformerSpec, Shifter

_PHASER_ELEMENTS = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
_PHASER_PINS = (
    *("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2"),
    *("DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW", "BURST"),
)
_RAMPS = (
    "disabled",
    "continuous_sawtooth",
    "continuous_triangular",
    "single_sawtooth_burst",
    "single_ramp_burst",
)

_VCO_HZ = (10.5e9, 12.7e9)
_VTUNE_LOCKED = (1.0, 13.0)  # volts, at the two ends of that range
_VTUNE_RAILS = (0.05, 13.95)  # of the loop's amplifier, which runs from 14 V
_VTUNE_DIVIDER = 7.98
_MONITOR_MV = 0.610351562  # for each count


class Beamformer:
    MODEL = "ADAR1000 network"

    def __init__(self, spec: BeamformerSpec, injector: FaultInjector, hardware_seed: int) -> None:
        self.spec, self._injector, self._hardware_seed = spec, injector, hardware_seed
        self.shifters = self._wiring()
        if not self.shifters or not all(0 <= shifter.channel < 4 for shifter in self.shifters):
            raise ValueError(f"{spec.name} needs phase shifters, each on a chip's channel 0 to 3")
        labels = list(dict.fromkeys(shifter.chip for shifter in self.shifters))
        self._chips = [Adar1000(label) for label in labels]
        self._order = np.array(
            [4 * labels.index(shifter.chip) + shifter.channel for shifter in self.shifters]
        )

    def serve(self) -> str:
        return serve_iiod(cache(self.context), self._injector)

    def context(self) -> Context:
        return Context(self.MODEL, self.spec.name, self._hardware_seed, self._devices())

    def paths(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Phase codes and amplitudes, in the order of `shifters`."""
        paths = np.array([path for chip in self._chips for path in chip.paths(self.spec.side)])[self._order]
        return paths[:, 0].astype(np.int64), paths[:, 1]

    def _wiring(self) -> tuple[Shifter, ...]:
        return self.spec.shifters

    def _devices(self) -> list[Device]:
        return [chip.device() for chip in self._chips]


class Phaser(Beamformer):
    """Two subarrays, and an LO above the carrier that serves their mixers and the transmitter's.

    The PLL has no power while VCTRL_1 is low, so what is written then is lost, although it reads back. A
    loop that cannot lock leaves the VCO at one end of its range, and the mixers work on from there.
    """

    MODEL = "CN0566"
    RX_CHANNELS = (1, 0)  # of its Pluto, for each chain

    def __init__(self, spec: BeamformerSpec, injector: FaultInjector, hardware_seed: int) -> None:
        super().__init__(spec, injector, hardware_seed)
        self._pins = {label: flag() for label in _PHASER_PINS}
        self._pins["VCTRL_1"] = flag(0, self._switch_power)
        self._loaded_hz = 0.0  # the LO that the PLL's registers ask for
        self._pll = {
            "frequency": Attribute(3_000_000_000, whole(500_000_000, 13_000_000_000), written=self._load),
            "powerdown": flag(0, self._load),
            "ramp_mode": Attribute("disabled", one_of(*_RAMPS)),
            "ramp_mode_available": Attribute(" ".join(_RAMPS)),
        }

    def lo_hz(self, side: str) -> float | None:
        """The LO at that side's mixer, or None if no steady one reaches it."""
        routed = self._pins["VCTRL_1"].value and (side == "rx" or self._pins["VCTRL_2"].value)
        steady = not self._pll["powerdown"].value and self._pll["ramp_mode"].value == "disabled"
        return min(max(self._wanted_hz, _VCO_HZ[0]), _VCO_HZ[1]) if routed and steady else None

    @property
    def _wanted_hz(self) -> float:
        return 0.0 if self._injector.faults.pll_unlocked else self._loaded_hz

    def _load(self) -> None:
        self._loaded_hz = 4.0 * self._pll["frequency"].value * self._pins["VCTRL_1"].value

    def _switch_power(self) -> None:
        self._loaded_hz *= self._pins["VCTRL_1"].value

    def _vtune_counts(self) -> str:
        volts = np.interp(self._wanted_hz, _VCO_HZ, _VTUNE_LOCKED, *_VTUNE_RAILS)
        return str(round(1e3 * float(volts) / _VTUNE_DIVIDER / _MONITOR_MV))

    def _wiring(self) -> tuple[Shifter, ...]:
        return tuple(
            Shifter((element - 1) // 4, element - 1, chip, channel)
            for chip, elements in _PHASER_ELEMENTS.items()
            for channel, element in enumerate(elements)
        )

    def _devices(self) -> list[Device]:
        pins = [
            Channel(f"voltage{n}", True, {"label": Attribute(label), "raw": pin})
            for n, (label, pin) in enumerate(self._pins.items())
        ]
        pll = Device("adf4159", [Channel("altvoltage0", True, self._pll)])
        vtune = {"raw": computed(self._vtune_counts), "scale": Attribute(_MONITOR_MV)}
        monitor = Device("ad7291", [Channel("voltage7", False, vtune)])
        return [Device("one-bit-adc-dac", pins), monitor, pll, *super()._devices()]


def make_beamformer(spec: BeamformerSpec, injector: FaultInjector, hardware_seed: int) -> Beamformer:
    return (Phaser if spec.model == "cn0566" else Beamformer)(spec, injector, hardware_seed)
