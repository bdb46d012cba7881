"""Settings of the AD9361 chips themselves, which pyadi-iio leaves out or would write needlessly."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from typing import Any

LO_HZ = (70e6, 6e9)
READBACK_HZ = 8  # a synthesiser reports what it makes, a few hertz from what was asked


def reads(chip: Any, channel: str, output: bool, attribute: str, wanted: int) -> bool:
    value = int(chip.find_channel(channel, output).attrs[attribute].value)
    return abs(value - wanted) <= (READBACK_HZ if wanted else 0)


def ensure(chip: Any, channel: str, output: bool, attribute: str, wanted: int) -> None:
    if not reads(chip, channel, output, attribute, wanted):
        chip.find_channel(channel, output).attrs[attribute].value = str(wanted)


def tuning_range(los: Sequence[Any]) -> tuple[float, float]:
    """What all these LOs say that they cover, as `[lowest step highest]`. Old firmware does not say."""
    offered = (lo["frequency_available"].value.strip() for lo in los if "frequency_available" in lo)
    ranges = [found for text in offered if (found := re.fullmatch(r"\[(\d+) \d+ (\d+)\]", text))]
    return (
        max([LO_HZ[0], *(float(found[1]) for found in ranges)]),
        min([LO_HZ[1], *(float(found[2]) for found in ranges)]),
    )


def synchronise(chips: Sequence[Any]) -> None:
    """Align the chips' sample clocks, which pyadi-iio leaves undone without the libad9361 binding."""
    for chip in chips:
        chip.attrs["ensm_mode"].value = "alert"
    for step in range(6):
        for chip in reversed(chips):  # the first chip drives the sync line, so it goes last
            chip.attrs["multichip_sync"].value = str(step)
        time.sleep(1e-3)
