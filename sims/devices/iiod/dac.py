"""The FPGA core in front of an AD9361's DACs, which plays a buffer, its own DDS tones, or zeros."""

from __future__ import annotations

from typing import Literal

import numpy as np

from sims.devices.iiod.attributes import EINVAL, Attribute, Refusal, fixed_point, whole
from sims.devices.iiod.context import Channel
from sims.scene import Complex

FULL_SCALE = 2048
DDS_PERIOD = 1 << 16  # its phase accumulators have 16 bits


class DacCore:
    def __init__(self, rate: Attribute) -> None:
        self._rate = rate
        self._source: Literal["dds", "buffer", "zeros"] = "dds"
        self._buffered: Complex = np.zeros((2, 1), np.complex128)
        self._repeats = 1
        # One switch serves all the tones: two on each of I and Q, for each channel.
        self._dds_enabled = Attribute(1, fixed_point, lambda _: str(int(self._source == "dds")), self._switch)
        self._tones = [
            {
                "raw": self._dds_enabled,
                "scale": Attribute(0.0, _parse_scale, "{:.6f}".format),
                "frequency": Attribute(1_000_000, lambda text: whole(0, rate.value // 2)(text)),
                "phase": Attribute(0 if tone % 4 > 1 else 90_000, whole(0, 360_000)),
            }
            for tone in range(8)
        ]

    def channels(self, channel_count: int) -> list[Channel]:
        return [
            Channel(f"altvoltage{n}", True, tone, f"TX{n // 4 + 1}_{'IQ'[n // 2 % 2]}_F{n % 2 + 1}")
            for n, tone in enumerate(self._tones[: 4 * channel_count])
        ]

    def play(self, counts: Complex | None, repeats: int = 1) -> None:
        """Cycle a buffer that `repeats` these `(2, period)` counts. Without one, the tones come back."""
        if counts is None:
            self._source = "dds"
        else:
            self._source, self._buffered, self._repeats = "buffer", counts, repeats

    def waveform(self, lost_per_turn: int = 0) -> Complex | None:
        """One period of both channels in DAC counts, or None if they are silent."""
        if self._source == "buffer":
            played = (
                np.tile(self._buffered, self._repeats)[:, :-lost_per_turn]
                if lost_per_turn
                else self._buffered
            )
            return played if played.any() else None
        if self._source == "zeros" or not any(tone["scale"].value for tone in self._tones):
            return None
        counts = np.zeros((2, DDS_PERIOD), np.complex128)
        for n, tone in enumerate(self._tones):
            if tone["scale"].value:
                cycles = tone["frequency"].value * DDS_PERIOD // self._rate.value
                turns = cycles * np.arange(DDS_PERIOD) / DDS_PERIOD + tone["phase"].value / 360_000
                counts[n // 4] += (
                    1j ** (n // 2 % 2) * FULL_SCALE * tone["scale"].value * np.sin(2 * np.pi * turns)
                )
        return counts

    def _switch(self) -> None:
        self._source = "dds" if self._dds_enabled.value else "zeros"


def _parse_scale(text: str) -> float:
    if not abs(scale := fixed_point(text)) < 2:
        raise Refusal(EINVAL)
    return scale
