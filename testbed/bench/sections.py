"""The tables of a bench file, each checked by itself."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
)

from sims.devices.faults import Faults
from sims.impairments import Impairments
from testbed.bench.directions import Direction, parse_direction
from testbed.bench.template import IrsTemplate
from testbed.files.documents import (
    Amperes,
    Dbm,
    Decibels,
    Degrees,
    Hertz,
    Line,
    Metres,
    Milliseconds,
    Section,
    Volts,
)
from testbed.files.methods import method_text

EMULATED = "emulated"
MAX_ANTENNAS = 1024
MAX_ELEMENTS = 16384


def _line_or_grid(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, 1)


def _both_axes(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def _auto(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "auto" else value


def _radio_frequency(hertz: float) -> float:
    if hertz < 1e6:
        raise ValueError(f'{hertz:g} Hz is no radio frequency; give its unit, as in "5.53 GHz"')
    return hertz


def _address(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return EMULATED if value.strip().lower() == EMULATED else value.strip()


Address = Annotated[str, BeforeValidator(_address), Field(min_length=1, max_length=500)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Index = Annotated[int, Field(ge=0)]
Frequency = Annotated[Hertz, Field(gt=0, le=1e13)]
Carrier = Annotated[Frequency, AfterValidator(_radio_frequency)]
Level = Annotated[Decibels, Field(ge=-200, le=200)]
Shape = Annotated[tuple[Count, Count], BeforeValidator(_line_or_grid)]
Wavelengths = Annotated[float, Field(gt=0, le=100)]
Spacing = Annotated[tuple[Wavelengths, Wavelengths], BeforeValidator(_both_axes)]
Length = Annotated[Metres, Field(gt=0, le=10)]
Pitch = Annotated[tuple[Length, Length], BeforeValidator(_both_axes)]
Position = tuple[Annotated[Metres, Field(gt=0)], Metres, Metres]
Bearing = Annotated[Direction, PlainValidator(parse_direction), PlainSerializer(str)]
PathCounts = tuple[Annotated[int, Field(ge=1, le=32)], Annotated[int, Field(ge=1, le=32)]]
RadioModel = Literal["ad9361", "pluto", "fmcomms5", "soapy"]
VnaModel = Literal["pna", "zna", "copper-mountain", "e5071c", "fieldfox"]


class RxRadio(Section):
    model: RadioModel | Name
    address: Address
    options: dict[str, Any] = Field(default_factory=dict)
    clock: Line | None = None
    streaming: Literal["auto", "bursts", "continuous"] = "auto"
    tx_port: Line | None = None
    rx_port: Line | None = None


class Radio(RxRadio):
    frequency: Carrier | None = None
    sample_rate: Annotated[Hertz, Field(ge=1e4, le=1e10)] = 4e6
    samples: Annotated[int, Field(ge=512, le=2**18, multiple_of=256)] = 1024  # noise needs two periods
    tx_gain: Level = -20.0
    rx_gain: Annotated[Level | None, BeforeValidator(_auto)] = None
    loss: Level | None = None
    sideband: Literal["upper", "lower"] | None = None
    transmit: bool = True


class Vna(Section):
    model: VnaModel | Name
    address: Address
    span: Frequency = 200e6
    points: Annotated[int, Field(ge=3, le=20001)] = 101
    bandwidth: Frequency = 1e3
    power: Dbm = -10.0
    gate_ns: tuple[float, float] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    loss: Level | None = None


class AnalogNetwork(Section):
    model: Literal["adar1000", "cn0566"]
    address: Address
    layout: Literal["full", "subarray"] = "full"
    chips: tuple[str, ...] | None = None
    map: tuple[tuple[Index, Index, str, Annotated[int, Field(ge=0, le=3)]], ...] | None = None
    phase_bits: Annotated[int, Field(ge=1, le=7)] = 7


class Side(Section):
    antennas: Shape = (1, 1)
    spacing: Spacing | None = None
    pitch: Pitch | None = None
    channels: Annotated[tuple[Index, ...], BeforeValidator(_one_or_more), Field(min_length=1)] = (0,)
    network: AnalogNetwork | None = None


class ReceivingSide(Side):
    reference_channel: Index | None = None

    @property
    def all_channels(self) -> tuple[int, ...]:
        """Those of the chains, then the reference."""
        return self.channels if self.reference_channel is None else (*self.channels, self.reference_channel)


class Irs(Section):
    model: Name
    address: Annotated[tuple[Address, ...], BeforeValidator(_one_or_more), Field(min_length=1)]
    elements: Shape | None = None
    spacing: Spacing | None = None
    pitch: Pitch | None = None
    phase_bits: Annotated[int, Field(ge=1, le=8)] = 1
    off_state: bool = False
    states: Annotated[tuple[tuple[Level, Degrees], ...], Field(min_length=2, max_length=257)] | None = None
    tiles: Shape = (1, 1)
    order: Literal["rows", "columns", "serpentine"] | tuple[Index, ...] = "rows"
    mirror: Literal["none", "horizontal", "vertical", "both"] = "none"
    control: Literal["element", "row", "column"] = "element"
    dwell: Annotated[Milliseconds, Field(ge=0, le=60_000)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    source: Bearing | None = None
    to: Bearing | None = None
    template: IrsTemplate | None = None


class Instrument(Section):
    address: Address
    model: Name | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class Generator(Instrument):
    frequency: Carrier = 0.0  # left out, it is no converter's LO but the transmitter, on the carrier
    power: Dbm = 0.0
    multiplier: Annotated[int, Field(ge=1, le=64)] = 1


class Detector(Instrument):
    """What reads the power, on a bench that has no radio and no VNA."""

    frequency: Carrier | None = None
    loss: Level | None = None


class Analyser(Detector):
    mode: Literal["zero-span", "marker"] = "zero-span"
    bandwidth: Frequency = 30e3
    averages: Annotated[int, Field(ge=1, le=1024)] = 1
    span: Frequency | None = None
    reference_level: Dbm | None = None


class Meter(Detector):
    averages: Annotated[int, Field(ge=1, le=1024)] = 4


class PlugInLink(Section):
    model: Name
    address: Address
    options: dict[str, Any] = Field(default_factory=dict)
    loss: Level | None = None


class Supply(Instrument):
    channel: Annotated[int, Field(ge=1, le=8)] = 1
    voltage: Annotated[Volts, Field(gt=0)]
    current_limit: Annotated[Amperes, Field(gt=0)] = 0.5


class Turntable(Section):
    address: Address
    move: str = "POS {position}"
    done: str = "*OPC?"
    options: dict[str, Any] = Field(default_factory=dict)


class Limits(Section):
    tx_gain: Decibels = 0.0
    generator_power: Dbm = 13.0
    vna_power: Dbm = 0.0
    voltage: Volts = 12.0
    current: Amperes = 1.0


class Training(Section):
    method: Annotated[str, AfterValidator(method_text)] = "refined"
    paths: Annotated[PathCounts | None, BeforeValidator(_auto)] = None
    uses: Count | None = None
    stage1_uses: Index | None = None
    stage2_patterns: Count | None = None
    l_shape: tuple[Count, Count] | None = None
    smoothing: bool = True
    target_nmse: Level | None = None
    objective: Literal["power", "null"] = "power"
    static_path: bool = True
    model_error: Annotated[float, Field(ge=0, le=1)] = 0.0
    reference_every: Annotated[Count | None, BeforeValidator(_auto)] = None
    coherent: Annotated[bool | None, BeforeValidator(_auto)] = None


class CalibrationUse(Section):
    file: str | None = None
    required: bool = False
    max_age_days: Annotated[float, Field(gt=0)] = 30.0


class Emulation(Section):
    pnr: Annotated[Decibels, Field(ge=-60, le=120)] = 10.0
    paths: PathCounts = (2, 2)
    scene: str | None = None
    tx_position: Position | None = None
    rx_position: Position | None = None
    static: Level | None = None
    hardware_seed: Index = 0
    control: Address | None = None
    impairments: Impairments = Impairments()
    faults: Faults = Faults()
    diffuse: Level | None = None
    coupling: Annotated[float, Field(ge=0, le=1)] = 0.0
    element_pattern: Annotated[float, Field(ge=0, le=20)] = 0.0
    scattering: str | None = None
    scattering_antennas: tuple[Index, ...] | None = None
