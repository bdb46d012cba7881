"""The description of an emulated bench: which devices exist and how they are wired."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from sims.devices.faults import Faults
from sims.impairments import Impairments
from sims.scene import Grid, Scene

# What the operator has connected. "boresight": the two arrays face each other at broadside, with no
# surface. "surface": both face the surface at broadside, with the room's echoes. "covered": those echoes
# alone. "terminated": no signal reaches RX.
# "analyser": the TX output is cabled to the spectrum analyser.
Fixture = Literal["scene", "boresight", "surface", "covered", "terminated", "analyser"]


@dataclass(frozen=True)
class RadioSpec:
    """A radio board, and its channels in the order of the chains they serve."""

    name: str
    model: Literal["ad9361", "pluto", "fmcomms5", "soapy"]
    tx_channels: tuple[int, ...] = ()
    rx_channels: tuple[int, ...] = ()
    reference_channel: int | None = None  # an RX channel cabled to TX chain 0
    foreign_rate_hz: float | None = None  # given for a transmitter that no driver sets up


@dataclass(frozen=True)
class Shifter:
    """The ADAR1000 channel that joins a chain to an antenna. `chip` is the IIO label; channels are 0 to 3."""

    chain: int
    antenna: int
    chip: str
    channel: int


@dataclass(frozen=True)
class BeamformerSpec:
    """An analog network. A side without one is fully digital. The CN0566's wiring is its own.

    `mirrored` makes the CN0566's mixers conjugate the signal, as an LO above the carrier does.
    """

    name: str
    side: Literal["tx", "rx"]
    model: Literal["adar1000", "cn0566"]
    shifters: tuple[Shifter, ...] = ()
    mirrored: bool = False


@dataclass(frozen=True)
class TemplateSpec:
    """A home-made board. Text has a character for each byte, and `codes[s]` is sent for `states[s]`."""

    message: str
    states: tuple[complex, ...]
    codes: tuple[int, ...]
    bits: int = 1
    transport: Literal["serial", "tcp", "http"] = "serial"
    acknowledgement: str = ""
    identity_query: str = ""
    identity_reply: str = ""
    separator: str = ""
    bit_order: str = "msb-first"
    tiles: tuple[str, ...] = ("1",)
    baud: int = 115_200


@dataclass(frozen=True)
class SurfaceSpec:
    """One or more like boards, named `irs0`, `irs1` and so on.

    `wiring` gives each element's control line, counted across the boards in turn. On the project's own
    board, state `s < 2**phase_bits` has phase `2π s / 2**phase_bits`, and the next one, if any, is off.
    """

    model: Literal["irs-board", "opensourceris", "template"]
    wiring: tuple[int, ...]
    board_shape: tuple[int, int] = (16, 16)  # control lines of one board
    boards: int = 1
    phase_bits: int = 1
    has_off: bool = False
    template: TemplateSpec | None = None


@dataclass(frozen=True)
class BenchSpec:
    """A whole emulated bench.

    With radios, ADC counts are `10^((tx_gain + rx_gain - loss_db)/20) · A_rxᵀ (H A_tx x + n)`, where `x`
    is in 12-bit DAC counts and an entry of `A` is the shifter's phasor over the square root of the
    antennas on its chain. `antenna_noise` is the power of `n` in one sample at one antenna, as it would
    read in ADC counts at 0 dB of RX gain: it does not scale with `tx_gain` or `loss_db`.

    With a VNA, `S21 = 10^(-loss_db/20) · H + n`, and `antenna_noise` is the power of `n` at one point,
    at 0 dBm and 1 kHz of IF bandwidth.

    With a `detector`, `antenna_noise` is in milliwatts: in 1 Hz for an analyser, and rms in one sample for a
    meter. If the `generator_transmits`, it feeds the TX antenna and no converter.

    With a `generator_hz`, the converters take their LO from a generator, times `lo_multiplier`. With
    `fixed_lo_hz` they have their own. Their filters keep the sideband that is nearest the carrier.
    `supply_volts` is the bias that the surface needs from a supply named `supply`.
    """

    scene: Scene
    tx: Grid
    rx: Grid
    irs: Grid
    carrier_hz: float
    surface: SurfaceSpec
    radios: tuple[RadioSpec, ...] = ()
    beamformers: tuple[BeamformerSpec, ...] = ()
    vna: Literal["pna", "zna", "copper-mountain", "e5071c", "fieldfox"] | None = None
    generator_hz: float | None = None
    supply_volts: float | None = None
    supply_channel: int = 1
    analyser: bool = False
    loss_db: float = 0.0
    antenna_noise: float = 0.0
    impairments: Impairments = field(default_factory=Impairments)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0  # noise, waveform offsets, drift and faults
    hardware_seed: int = 0  # the errors that a calibration measures, and the serial numbers
    lo_multiplier: int = 1
    fixed_lo_hz: float | None = None
    detector: Literal["analyser", "meter"] | None = None
    generator_transmits: bool = False
