"""One ADAR1000 beamformer, as its kernel driver presents it."""

from __future__ import annotations

import math
from functools import lru_cache, partial
from operator import attrgetter

from sims.devices.iiod.attributes import ERANGE, Attribute, fixed_point, flag, whole
from sims.devices.iiod.context import Channel, Device

PHASES = 128
ATTENUATOR = 10 ** (-23 / 20)

# Each amplifier on the way must be powered, and biased.
_NEEDED = {
    "rx": (
        "rx_en",
        "rx_lna_enable",
        "rx_vm_enable",
        "rx_vga_enable",
        "bias_current_rx",
        "bias_current_rx_lna",
    ),
    "tx": (
        "tx_en",
        "tx_drv_enable",
        "tx_vm_enable",
        "tx_vga_enable",
        "bias_current_tx",
        "bias_current_tx_drv",
    ),
}
_FLAGS = (
    *(name for needed in _NEEDED.values() for name in needed[:4]),
    *("tr_source", "tr_spi", "sequencer_enable", "bias_enable", "bias_ctrl", "lna_bias_out_enable"),
    *("pol", "sw_drv_en_pol", "sw_drv_en_tr", "sw_drv_tr_mode_sel", "sw_drv_tr_state"),
)
_MEMORIES = ("beam_mem_enable", "bias_mem_enable", "common_mem_enable")
_FIELD_MASKS = {
    "bias_current_rx": 0x7F,
    "bias_current_rx_lna": 0x0F,
    "bias_current_tx": 0x7F,
    "bias_current_tx_drv": 0x07,
    "lna_bias_on": 0xFF,
    "lna_bias_off": 0xFF,
}

_value = attrgetter("value")


class Adar1000:
    """It boots with its channels off and its beam taken from an empty memory. A new beam needs a latch."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._settings = {name: flag() for name in _FLAGS} | {name: flag(1) for name in _MEMORIES}
        self._settings |= {name: _field(mask) for name, mask in _FIELD_MASKS.items()}
        self._channels = {side: [_channel(side) for _ in range(4)] for side in ("rx", "tx")}
        self._latched = {side: [(0, 0.0)] * 4 for side in ("rx", "tx")}
        self._needed = {side: [self._settings[name] for name in names] for side, names in _NEEDED.items()}
        self._blocking = [self._settings[name] for name in ("tr_source", *_MEMORIES[:2])]
        groups = (self._settings, *self._channels["rx"], *self._channels["tx"])
        self._at_boot = [(attribute, attribute.value) for group in groups for attribute in group.values()]

    def paths(self, side: str) -> list[tuple[int, float]]:
        """Phase code and amplitude of each channel, as a signal now finds them."""
        switched = self._settings["tr_spi"].value == (side == "tx")
        if not switched or any(map(_value, self._blocking)) or not all(map(_value, self._needed[side])):
            return [(0, 0.0)] * 4
        return [
            (0, 0.0) if channel["powerdown"].value else path
            for channel, path in zip(self._channels[side], self._latched[side], strict=True)
        ]

    def device(self) -> Device:
        channels = [Channel("temp0", False, {"raw": Attribute(148)})]
        commands = {"reset": Attribute(None, str, None, self._reset)}
        for side, listed in self._channels.items():
            channels += [
                Channel(f"voltage{n}", side == "tx", one, side.upper()) for n, one in enumerate(listed)
            ]
            commands[f"{side}_load_spi"] = Attribute(
                None, str, None, partial(self._latch, side), fallible=True
            )
        return Device("adar1000", channels, self._settings | commands, self._label)

    def _latch(self, side: str) -> None:
        # `attenuation` is the register's bit, which bypasses the attenuator when set.
        self._latched[side] = [
            (
                one["phase"].value,
                one["hardwaregain"].value / 127 * (1 if one["attenuation"].value else ATTENUATOR),
            )
            for one in self._channels[side]
        ]

    def _reset(self) -> None:
        for attribute, value in self._at_boot:
            attribute.value = value
        for side in self._latched:
            self._latch(side)


def _channel(side: str) -> dict[str, Attribute]:
    attributes = {
        "phase": Attribute(0, _parse_phase, lambda code: f"{code * 360 / PHASES:.6f}"),
        "hardwaregain": Attribute(0, lambda text: math.trunc(fixed_point(text)) & 0x7F),
        "attenuation": flag(),
        "powerdown": flag(1),
    }
    if side == "tx":
        attributes |= {"pa_bias_on": _field(0xFF), "pa_bias_off": _field(0xFF)}
    return attributes


def _field(mask: int) -> Attribute:
    return Attribute(0, lambda text: whole(0, 255, ERANGE)(text) & mask)


@lru_cache(maxsize=1024)
def _parse_phase(text: str) -> int:
    """The driver wraps the whole degrees apart from their fraction, and never rounds up to 360."""
    fraction, degrees = math.modf(fixed_point(text))
    wrapped = degrees % 360 + (abs(fraction) if degrees else max(fraction, 0))
    return min(math.floor(wrapped * PHASES / 360 + 0.5), PHASES - 1)
