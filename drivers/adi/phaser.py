"""The CN0566 Phaser as a receiving array."""

from __future__ import annotations

import time

from drivers.adi.adar1000 import Adar1000Network
from drivers.roles import LimitError

LO_HZ = (2e9, 52e9)  # four times what its ADF4159 can count; the board's VCO covers only part of this
VCO_HZ = (10.5e9, 12.7e9)

_ANTENNAS = {"BEAM0": (6, 7, 4, 5), "BEAM1": (2, 3, 0, 1)}  # on each chip's channels in turn
# The transmitter stays on TX_OUT_2, and gets no LO (VCTRL_2) until the board's own (VCTRL_1) is right.
_PINS = {
    **dict.fromkeys(("DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2", "RX_LOAD", "TR", "TX_SW", "VCTRL_2"), "0"),
    "VCTRL_1": "1",
}
# A loop that cannot lock drives its amplifier to 0 V or to its 14 V supply.
_LOCKED_VOLTS = (0.5, 13.5)
_STEADY_VOLTS = 0.1  # between two readings of a loop that has settled
_VTUNE_DIVIDER = 7.98  # 69.8 kΩ over 10 kΩ, before the board's monitor
_POLL_S = 0.02
_POLLS = 25  # half a second, which is what ADI's production test waits


class Phaser(Adar1000Network):
    """Eight antennas on two chains: antennas 0 to 3 on chain 0, and 4 to 7 on chain 1.

    `lo_hz` is the carrier plus the Pluto's frequency, so that radio must be `mirrored`. pyadi-iio's
    `CN0566` class is not used, since it sleeps for 1.5 s and retunes the LO whenever it connects.

    An LO that does not lock is refused. `any_lo` lets one beyond the VCO's range pass, for an emulator.
    """

    RX_CHANNELS = (1, 0)  # the Pluto's RX channel for each chain: the board crosses them

    def __init__(
        self, name: str, address: str, *, lo_hz: float, timeout_s: float = 2.0, any_lo: bool = False
    ) -> None:
        shifters = [
            (antenna // 4, antenna, chip, channel)
            for chip, antennas in _ANTENNAS.items()
            for channel, antenna in enumerate(antennas)
        ]
        super().__init__(name, address, side="rx", shifters=shifters, timeout_s=timeout_s)
        if not LO_HZ[0] <= lo_hz <= LO_HZ[1]:
            raise LimitError(f"{name}: its LO is the carrier plus the radio's frequency, not {lo_hz:g} Hz")
        self._model, self._pll_hz = "CN0566", round(lo_hz / 4)  # the PLL sees the VCO divided by four
        self._in_range, self._any_lo = VCO_HZ[0] <= lo_hz <= VCO_HZ[1], any_lo

    def tune(self) -> float | None:
        """Start the LO, as the first `steer` does. Returns its tuning voltage, if the board has a monitor."""
        with self._exchange("tuning its LO"):
            self._ready = False
            return self._tune()

    def _attach(self) -> None:
        import adi

        self._require("adf4159", "one-bit-adc-dac")
        super()._attach()
        self._pll = self._wrap(adi.adf4159)
        pins = self._context.find_device("one-bit-adc-dac").channels
        self._pins = {pin.attrs["label"].value: pin.attrs["raw"] for pin in pins}
        monitor = self._context.find_device("ad7291")
        self._vtune = monitor and monitor.find_channel("voltage7", False).attrs

    def _prepare(self) -> None:
        super()._prepare()
        for chip in self._chips.values():
            chip.lna_bias_out_enable = False  # the board's LNAs bias themselves
        self._tune()
        self._pins["VCTRL_2"].value = "1"

    def _tune(self) -> float | None:
        """Always written, and only once it has power: the kernel reads back its own copy, not the chip's."""
        lo = f"{4 * self._pll_hz / 1e9:g} GHz"
        if not (self._in_range or self._any_lo):
            raise self._error(
                f"its LO covers {VCO_HZ[0] / 1e9:g} to {VCO_HZ[1] / 1e9:g} GHz, not {lo}", "refused"
            )
        for label, level in _PINS.items():
            self._pins[label].value = level
        volts = None
        for _ in range(_POLLS):
            if volts is None or not _is_locked(volts):  # its supply may still have been rising
                self._pll.frequency, self._pll.ramp_mode = self._pll_hz, "disabled"
                self._pll.enable = 0  # this is `powerdown`, and writing it loads the registers
            if not (self._vtune and self._in_range):
                return None
            before = self._tuning_volts()
            time.sleep(_POLL_S)
            volts = self._tuning_volts()
            if _is_locked(volts) and abs(volts - before) < _STEADY_VOLTS:
                return volts
        raise self._error(
            f"its PLL does not lock at {lo}: the tuning voltage is {volts:.1f} V. Check its 3 A USB-C "
            "supply, or move the LO toward 12.2 GHz with radio.frequency",
            "refused",
        )

    def _tuning_volts(self) -> float:
        return float(self._vtune["raw"].value) * float(self._vtune["scale"].value) * _VTUNE_DIVIDER / 1e3

    def _silence(self) -> None:
        self._ready = False
        self._pins["VCTRL_2"].value = "0"  # takes the LO from the transmitter's mixer


def _is_locked(volts: float) -> bool:
    return _LOCKED_VOLTS[0] < volts < _LOCKED_VOLTS[1]
