"""What the rest of the testbed asks of a device, role by role."""

from __future__ import annotations

from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Problem = Literal[
    "unreachable",
    "wrong device",
    "missing channel",
    "refused",
    "no reply",
    "changed",
    "missing library",
    "no firmware",
]


class DeviceError(Exception):
    """A device failed. Only "no reply" (lost, late or garbled) and "unreachable" may pass by themselves."""

    def __init__(self, name: str, address: str, cause: str, problem: Problem = "no reply") -> None:
        super().__init__(name, address, cause, problem)
        self.name, self.address, self.cause, self.problem = name, address, cause, problem

    def __str__(self) -> str:
        return f"{self.name} ({self.address}): {self.cause}"


class LimitError(ValueError):
    """A setting beyond the bench's limit or the device's range. Nothing was sent."""


class Device(Protocol):
    """Building a device touches nothing. Every wait has a timeout, and every failure is a `DeviceError`."""

    name: str
    address: str

    def open(self) -> None:
        """Connect and identify, turning nothing on. After `close`, forget what the device was last sent."""

    def identity(self) -> dict[str, str]:
        """At least `model` and `serial`, as read by `open`. Emulators' serials start with "EMU"."""

    def make_safe(self) -> None:
        """Turn off whatever the device radiates or powers, whoever turned it on."""

    def close(self) -> None:
        """Let go of the connection, even a broken one. Never raises."""


class Radio(Device, Protocol):
    """The ranges are the lowest and highest gain, once it is open. TX gain counts down from full power."""

    RX_GAIN_DB: tuple[float, float]
    TX_GAIN_DB: tuple[float, float]

    def tune(self, lo_hz: float, sample_rate_hz: float, samples: int) -> None:
        """Set LO, rate and capture length, with gain control and tracking loops frozen."""

    def set_rx_gain(self, gain_db: float) -> None: ...

    def set_tx_gain(self, gain_db: float) -> None: ...

    def transmit(self, waveforms: NDArray[np.complex128]) -> None:
        """Repeat `(chains, period)` until told otherwise, in 12-bit DAC counts (whole numbers to ±2047)."""

    def receive(self) -> NDArray[np.int16]:
        """ADC counts taken after this call began, `(chains, samples, 2)` as I and Q."""


class Beamformer(Device, Protocol):
    def steer(self, codes: Integers) -> None:
        """Latch `(antennas, chains)` phase codes: `c` multiplies by `exp(2πj c/128)`, and -1 is off."""


class Surface(Device, Protocol):
    def show(self, states: Integers) -> None:
        """Latch a state index for each element, and return once the board has acknowledged it."""


class Source(Device, Protocol):
    def emit(self, frequency_hz: float, power_dbm: float) -> None: ...

    def is_on(self) -> bool: ...


class Supply(Device, Protocol):
    def power(self, volts: float, current_limit_a: float) -> None: ...

    def measure(self) -> tuple[float, float]:
        """Volts and amperes at the terminals."""


class Analyser(Device, Protocol):
    def peak(self, centre_hz: float, span_hz: float) -> tuple[float, float]:
        """Frequency in Hz and power in dBm of the strongest line, from a fresh sweep."""


class Power(NamedTuple):
    """With the instrument's noise, so a meter can read below zero. If `overloaded`, it means nothing."""

    milliwatts: float
    overloaded: bool = False


class PowerMeter(Device, Protocol):
    """Any instrument that reads one power, a spectrum analyser included."""

    def tune(self, frequency_hz: float) -> None:
        """Set up for a tone that is already on. An analyser searches at each call until it finds it."""

    def read_power(self) -> Power:
        """From a reading that began after this call, averaged in linear power."""


class NumberLink(Device, Protocol):
    """Both ends of a link that gives one number, such as a Wi-Fi card's RSSI."""

    def start(self, carrier_hz: float) -> None:
        """Begin whatever traffic is measured. `make_safe` ends it."""

    def read_dbm(self) -> float:
        """The level of what arrived after this call began, in dBm or in decibels over any fixed level."""


class NetworkAnalyser(Device, Protocol):
    def configure(
        self, start_hz: float, stop_hz: float, points: int, bandwidth_hz: float, power_dbm: float
    ) -> None:
        """Set up S21 and turn the source on."""

    def sweep(self) -> NDArray[np.complex128]:
        """S21 from a sweep that began after this call, `(points,)`."""
