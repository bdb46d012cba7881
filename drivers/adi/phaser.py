"""The CN0566 Phaser as a receiving array."""

from __future__ import annotations

from drivers.adi.adar1000 import Adar1000Network
from drivers.roles import LimitError

LO_HZ = (2e9, 52e9)  # four times what its ADF4159 can count; the board's VCO covers only part of this

_ANTENNAS = {"BEAM0": (6, 7, 4, 5), "BEAM1": (2, 3, 0, 1)}  # on each chip's channels in turn
# The board's own LO goes to the receivers and to the transmitter, whose output stays on TX_OUT_2.
_PINS = {
    **dict.fromkeys(("DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2", "RX_LOAD", "TR", "TX_SW"), "0"),
    **dict.fromkeys(("VCTRL_1", "VCTRL_2"), "1"),
}


class Phaser(Adar1000Network):
    """Eight antennas on two chains: antennas 0 to 3 on chain 0, and 4 to 7 on chain 1.

    `lo_hz` is the carrier plus the Pluto's frequency, so that radio must be `mirrored`. pyadi-iio's
    `CN0566` class is not used, since it sleeps for 1.5 s and retunes the LO whenever it connects.
    """

    RX_CHANNELS = (1, 0)  # the Pluto's RX channel for each chain: the board crosses them

    def __init__(self, name: str, address: str, *, lo_hz: float, timeout_s: float = 2.0) -> None:
        shifters = [
            (antenna // 4, antenna, chip, channel)
            for chip, antennas in _ANTENNAS.items()
            for channel, antenna in enumerate(antennas)
        ]
        super().__init__(name, address, side="rx", shifters=shifters, timeout_s=timeout_s)
        if not LO_HZ[0] <= lo_hz <= LO_HZ[1]:
            raise LimitError(f"{name}: its LO is the carrier plus the radio's frequency, not {lo_hz:g} Hz")
        self._model, self._pll_hz = "CN0566", round(lo_hz / 4)  # the PLL sees the VCO divided by four

    def _attach(self) -> None:
        import adi

        self._require("adf4159", "one-bit-adc-dac")
        super()._attach()
        self._pll = self._wrap(adi.adf4159)
        pins = self._context.find_device("one-bit-adc-dac").channels
        self._pins = {pin.attrs["label"].value: pin.attrs["raw"] for pin in pins}

    def _prepare(self) -> None:
        super()._prepare()
        for chip in self._chips.values():
            chip.lna_bias_out_enable = False  # the board's LNAs bias themselves
        if (self._pll.frequency, self._pll.ramp_mode, self._pll.enable) != (self._pll_hz, "disabled", False):
            self._pll.frequency, self._pll.ramp_mode = self._pll_hz, "disabled"
            self._pll.enable = 0  # this is `powerdown`, and writing it loads the registers
        for label, level in _PINS.items():
            self._pins[label].value = level

    def _silence(self) -> None:
        self._ready = False
        self._pins["VCTRL_2"].value = "0"  # takes the LO from the transmitter's mixer
