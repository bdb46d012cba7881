"""Analog networks of ADAR1000 phase shifters."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from drivers.adi.connection import IioDevice
from drivers.roles import Integers, LimitError

PHASES = 128
OFF = -1
BAND_HZ = (8e9, 16e9)

_UNKNOWN = -2
_DEGREES = [f"{code * 360 / PHASES:.4f}" for code in range(PHASES)]
# Control by SPI, with the bias currents of pyadi-iio's `initialize`. That method is not called, since it
# resets the chip and rewrites the gate voltages of outside amplifiers, which only the board's owner knows.
_BY_SPI = {"sequencer_enable": False, "beam_mem_enable": False, "bias_mem_enable": False, "tr_source": "spi"}
_AMPLIFIERS = {
    "rx": {
        "lna_bias_current": 8,
        "vga_vm_bias_current": 85,
        "lna_enable": 1,
        "vm_enable": 1,
        "vga_enable": 1,
    },
    "tx": {"pa_bias_current": 6, "vga_vm_bias_current": 45, "pa_enable": 1, "vm_enable": 1, "vga_enable": 1},
}


class Adar1000Network(IioDevice):
    """`shifters` lists `(chain, antenna, chip label, chip channel)`, with chip channels from 0 to 3."""

    def __init__(
        self,
        name: str,
        address: str,
        *,
        side: Literal["tx", "rx"],
        shifters: Sequence[tuple[int, int, str, int]],
        timeout_s: float = 2.0,
    ) -> None:
        super().__init__(name, address, "ADAR1000 network", timeout_s)
        if side not in _AMPLIFIERS:
            raise ValueError(f"{name}: the side is tx or rx, not {side!r}")
        if not shifters or any(
            min(chain, antenna) < 0 or n not in range(4) for chain, antenna, _, n in shifters
        ):
            raise ValueError(f"{name}: list each shifter as (chain, antenna, chip, channel 0 to 3)")
        self._outlets = [(label.lower(), channel) for _, _, label, channel in shifters]
        if min(len(set(self._outlets)), len({tuple(shifter[:2]) for shifter in shifters})) < len(shifters):
            raise ValueError(
                f"{name}: a chip's channel, or a path from a chain to an antenna, is listed twice"
            )
        self._side = side
        self._chains, self._antennas = np.array([shifter[:2] for shifter in shifters]).T
        self._chips: dict[str, Any] = {}
        self._controls: list[tuple[Any, Any, Any]] = []
        self._ready = False

    def steer(self, codes: Integers) -> None:
        """Write the phases that have changed, and latch their chips. Unwired entries are ignored."""
        if codes.ndim != 2 or len(codes) <= self._antennas.max() or codes.shape[1] <= self._chains.max():
            shape = (int(self._antennas.max()) + 1, int(self._chains.max()) + 1)
            raise ValueError(f"{self.name} takes codes of shape {shape}, not {codes.shape}")
        wanted = codes[self._antennas, self._chains]
        if wanted.dtype.kind not in "iu" or wanted.min() < OFF or wanted.max() >= PHASES:
            raise LimitError(
                f"{self.name}: phase codes are whole numbers from 0 to {PHASES - 1}, or -1 for off"
            )
        with self._exchange("steering"):
            if not self._ready:
                self._prepare()
            self._ready = False  # an interrupt from here on leaves the chips in an unknown state
            latches = {}
            for index, code in enumerate(wanted.tolist()):
                phase, powerdown, latch = self._controls[index]
                if code not in (OFF, self._phases[index]):
                    phase.value, self._phases[index] = _DEGREES[code], code
                    latches[latch] = True
                if (code == OFF) != self._off[index]:
                    powerdown.value, self._off[index] = str(int(code == OFF)), code == OFF
            for latch in latches:
                latch.value = "1"
            self._ready = True

    def _attach(self) -> None:
        import adi

        found = {}
        for device in self._context.devices:
            label = device.attrs["label"].value if "label" in device.attrs else device.label
            found[(label or "").lower()] = device
        for label in dict.fromkeys(label for label, _ in self._outlets):
            if label not in found or "rx_load_spi" not in found[label].attrs:
                others = ", ".join(key or str(device.name) for key, device in found.items())
                cause = (
                    f"no ADAR1000 is labelled {label!r}; it has {others!r}. Check the address and the labels"
                )
                raise self._error(cause, "wrong device")
            self._chips[label] = adi.adar1000(
                context=SimpleNamespace(devices=[found[label]]),  # or each chip lists all the others again
                chip_id=label,
                array_element_map=[[1, 2, 3, 4]],
                channel_element_map=[1, 2, 3, 4],
            )
        for label, channel in self._outlets:
            # pyadi-iio would look the channel up again for each phase, which costs as much as the write.
            attributes = found[label].find_channel(f"voltage{channel}", self._side == "tx").attrs
            latch = found[label].attrs[f"{self._side}_load_spi"]
            self._controls.append((attributes["phase"], attributes["powerdown"], latch))

    def _prepare(self) -> None:
        """Power this side of each chip, with its wired channels at full gain and the others off."""
        side = self._side
        for label, chip in self._chips.items():
            for setting, value in _BY_SPI.items():
                setattr(chip, setting, value)
            for setting, value in _AMPLIFIERS[side].items():
                setattr(chip, f"{side}_{setting}", value)
            for number, channel in enumerate(chip.channels):
                if (label, number) in self._outlets:
                    setattr(channel, f"{side}_gain", 127)
                    setattr(channel, f"{side}_attenuator", False)
                else:
                    setattr(channel, f"{side}_enable", False)
            chip.mode = side
        self._phases = [_UNKNOWN] * len(self._outlets)
        self._off: list[bool | None] = [None] * len(self._outlets)

    def _silence(self) -> None:
        if self._side == "tx":
            self._ready = False
            for chip in self._chips.values():
                chip.mode = "disabled"

    def _detach(self) -> None:
        self._chips, self._controls, self._ready = {}, [], False
