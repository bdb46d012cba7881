"""Radio boards: one AD9361 (FMComms2 and 3, Pluto) or two (FMComms5), with their FPGA cores."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sims.devices.faults import FaultInjector
from sims.devices.iiod.ad9361 import Ad9361
from sims.devices.iiod.attributes import ETIMEDOUT, Attribute, Refusal, computed, one_of
from sims.devices.iiod.buffers import Recording, RxBuffer, TxBuffer
from sims.devices.iiod.context import Channel, Context, Device
from sims.devices.iiod.dac import DacCore
from sims.devices.iiod.server import serve_iiod
from sims.devices.iiod.tdd import TddEngine
from sims.devices.seeds import stream
from sims.devices.spec import RadioSpec
from sims.scene import Complex

MODELS = {
    "ad9361": "AD-FMCOMMS3-EBZ",
    "pluto": "Analog Devices PlutoSDR Rev.C (Z7010-AD9361)",
    "fmcomms5": "AD-FMCOMMS5-EBZ",
}


class Radio:
    """`record` gives what the radio's converters would take in at this moment."""

    def __init__(
        self,
        spec: RadioSpec,
        injector: FaultInjector,
        seed: int,
        hardware_seed: int,
        record: Callable[[Radio], Recording],
    ) -> None:
        self.spec, self.injector, self._hardware_seed = spec, injector, hardware_seed
        chip_count = 2 if spec.model == "fmcomms5" else 1
        self.channel_count = 2 * chip_count
        for channel in (*spec.tx_channels, *spec.rx_channels, spec.reference_channel or 0):
            if not 0 <= channel < self.channel_count:
                raise ValueError(f"{spec.name} has channels 0 to {self.channel_count - 1}, not {channel}")
        self.chips = [
            Ad9361(stream(seed, spec.name, f"chip {chip}"), self._is_stock) for chip in range(chip_count)
        ]
        self._tdd = TddEngine(spec.model == "pluto" and injector.faults.tdd_armed)
        self._dacs = [DacCore(chip.rate) for chip in self.chips]
        self._rx_buffer = RxBuffer(2 * self.channel_count, lambda: self._when_started(record(self)))
        self._tx_buffer = TxBuffer(2 * self.channel_count, self._play)
        self._restarts = stream(seed, spec.name, "restarts")
        self._context = cache(self._describe)
        self._dividers = {side: _fpga_divider(self.chips[0].rate) for side in ("rx", "tx")}
        self.jumped_phase = 0.0

    def serve(self) -> str:
        return serve_iiod(self.context, self.injector, self._risk_phase_jump)

    def context(self) -> Context:
        as_shipped = self.spec.model == "pluto" and self.injector.faults.one_channel_pluto
        return self._context(1 if as_shipped else 2)

    def rate_hz(self, side: str) -> float:
        """Of the samples in that side's buffers."""
        return float(self.chips[0].rate.value / self._dividers[side]["sampling_frequency"].value)

    def waveform(self, chip: int) -> Complex | None:
        """One period of what a chip transmits, `(2, period)` in DAC counts, or None if it is silent."""
        if not self.chips[chip].transmitting:
            return None
        return self._dacs[chip].waveform(self.injector.faults.lost_per_turn)

    @property
    def radiating(self) -> bool:
        return any(self.waveform(chip) is not None for chip in range(len(self.chips)))

    def _is_stock(self) -> bool:
        return self.spec.model == "pluto" and self.injector.faults.stock_pluto

    def _when_started(self, recording: Recording) -> Recording:
        def sample(count: int, follows: bool) -> NDArray[np.int16]:
            if self._tdd.holds_the_receiver:
                raise Refusal(ETIMEDOUT)
            return recording(count, follows)

        return sample

    def _play(self, words: NDArray[np.int16] | None) -> None:
        counts, repeats = None, 1
        if words is not None:
            while np.array_equal(half := words[: len(words) // 2], words[len(half) :]):
                words, repeats = half, 2 * repeats  # one period is less work
            top_bits = np.roll(words >> 4, self._restarts.integers(len(words)), axis=0)
            counts = top_bits.astype(np.float64).view(np.complex128).T
        for chip, dac in enumerate(self._dacs):
            dac.play(None if counts is None else counts[2 * chip : 2 * chip + 2].copy(), repeats)

    def _risk_phase_jump(self) -> None:
        if self.injector.strikes("phase_jump"):
            self.jumped_phase = self.injector.random.uniform(0, 2 * np.pi)

    def _describe(self, per_chip: int) -> Context:
        def scan(output: bool, sample_format: str) -> list[Channel]:
            count = 2 * per_chip * len(self.chips)
            divider = self._dividers["tx" if output else "rx"] if self.spec.model == "pluto" else {}
            return [Channel(f"voltage{n}", output, divider, None, sample_format) for n in range(count)]

        def unbuffered(output: bool) -> list[Channel]:
            return [Channel(f"voltage{n}", output) for n in range(4)]

        two_chips = len(self.chips) == 2
        dac_channels = scan(True, "le:S16/16>>0") + self._dacs[0].channels(per_chip)
        adc_name = "cf-ad9361-A" if two_chips else "cf-ad9361-lpc"
        devices = [
            self.chips[0].device("ad9361-phy", per_chip),
            Device("cf-ad9361-dds-core-lpc", dac_channels, buffer=self._tx_buffer),
            Device(adc_name, scan(False, "le:S12/16>>0"), buffer=self._rx_buffer),
        ]
        if two_chips:
            devices += [
                self.chips[1].device("ad9361-phy-B", per_chip),
                Device("cf-ad9361-dds-core-B", unbuffered(True) + self._dacs[1].channels(per_chip)),
                Device("cf-ad9361-B", unbuffered(False)),
            ]
        if self.spec.model == "pluto":
            devices += self._tdd.devices()
        return Context(MODELS[self.spec.model], self.spec.name, self._hardware_seed, devices)


def _fpga_divider(rate: Attribute) -> dict[str, Attribute]:
    """The Pluto's filter in the FPGA, which divides the rate by one or by eight."""

    def offered() -> list[str]:
        return [str(rate.value), str(rate.value // 8)]

    def parse(text: str) -> int:
        return 1 if one_of(*offered())(text) == str(rate.value) else 8

    return {
        "sampling_frequency": Attribute(1, parse, lambda divider: str(rate.value // divider)),
        "sampling_frequency_available": computed(lambda: " ".join(offered())),
    }
