"""Undo what other programs leave set in a radio, since it outlasts their connection."""

from __future__ import annotations

import re
from typing import Any

_RX_SYNC, _TX_SYNC = "channel1", "channel2"  # the TDD engine's outputs that start the two DMAs


def end_loopback(chip: Any) -> None:
    """In loopback the receiver is handed the transmitter's samples, and nothing goes on the air."""
    loopback = chip.debug_attrs.get("loopback")
    if loopback is not None and loopback.value != "0":
        loopback.value = "0"


def bypass_fpga_filters(pluto: Any) -> None:
    """The Pluto's FPGA may have been left dividing the rate by eight."""
    for core, output in ((pluto._rxadc, False), (pluto._txdac, True)):
        attributes = core.find_channel("voltage0", output).attrs
        fastest = max(re.findall(r"\d+", attributes["sampling_frequency_available"].value), key=int)
        if attributes["sampling_frequency"].value != fastest:
            attributes["sampling_frequency"].value = fastest


def disarm_tdd(context: Any) -> None:
    """Radar programs leave the TDD engine holding each capture for a trigger. Older firmware has none."""
    engine = context.find_device("iio-axi-tdd-0")
    if engine is None:
        return
    enable, switches = engine.attrs["enable"], _phaser_switches(context)
    rx, tx = (engine.find_channel(name, True).attrs for name in (_RX_SYNC, _TX_SYNC))
    rests_low = (rx["enable"].value, rx["polarity"].value) == ("1", "0")
    if rests_low or any(each.value != "0" for each in (enable, *switches)):
        for each in (enable, *switches):
            each.value = "0"
        rx["polarity"].value, tx["polarity"].value = "1", "0"
        for level in "10":  # the outputs take their polarity only while the engine runs
            enable.value = level


def _phaser_switches(context: Any) -> list[Any]:
    pins = context.find_device("one-bit-adc-dac")
    labelled = [pin.attrs for pin in pins.channels if "label" in pin.attrs] if pins else []
    return [pin["raw"] for pin in labelled if pin["label"].value.lower() == "phaser_enable"]
