"""A whole bench: its tables, and what follows from them."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from testbed.bench.consistency import LINK_TABLES as LINK_TABLES
from testbed.bench.consistency import require_consistent
from testbed.bench.sections import (
    EMULATED,
    Analyser,
    CalibrationUse,
    Carrier,
    Emulation,
    Generator,
    Irs,
    Limits,
    Meter,
    PlugInLink,
    Radio,
    ReceivingSide,
    RxRadio,
    Side,
    Supply,
    Training,
    Turntable,
    Vna,
)
from testbed.files.documents import Milliseconds, Section

FORMAT_VERSION = 1
SideName = Literal["tx", "rx"]

_PHASER_IF_HZ = 2.2e9
_EMULATED_LOSS_DB = 85.0


class Bench(Section):
    format: int = FORMAT_VERSION
    name: Annotated[str, Field(max_length=200)] = "bench"
    carrier: Carrier
    timeout: Annotated[Milliseconds, Field(ge=10, le=600_000)] | None = None
    visa_library: Literal["@py", "@ivi"] = "@py"
    radio: Radio | None = None
    rx_radio: RxRadio | None = None
    vna: Vna | None = None
    tx: Side = Field(default_factory=Side)
    rx: ReceivingSide = Field(default_factory=ReceivingSide)
    irs: Irs
    generator: Generator | None = None
    supply: Supply | None = None
    analyser: Analyser | None = None
    turntable: Turntable | None = None
    limits: Limits = Field(default_factory=Limits)
    training: Training = Field(default_factory=Training)
    calibration: CalibrationUse = Field(default_factory=CalibrationUse)
    emulation: Emulation = Field(default_factory=Emulation)
    meter: Meter | None = None
    link: PlugInLink | None = None

    def side(self, name: SideName) -> Side:
        return self.tx if name == "tx" else self.rx

    @property
    def sections(self) -> dict[str, Any]:
        """The table that describes each device, by the name that messages, captures and calibrations use."""
        sections = {
            "supply": self.supply,
            "radio": self.radio,
            "rx_radio": self.rx_radio,
            "vna": self.vna,
            "generator": self.generator,  # after the radios, which can boot with tones on
            "tx_network": self.tx.network,
            "rx_network": self.rx.network,
            "analyser": self.analyser,
            "meter": self.meter,
            "link": self.link,
            "turntable": self.turntable,
        }
        named = {name: section for name, section in sections.items() if section}
        return named | dict.fromkeys(self.board_names, self.irs)

    @property
    def addresses(self) -> dict[str, str]:
        named = {name: section.address for name, section in self.sections.items()}
        return named | dict(zip(self.board_names, self.irs.address, strict=True))

    def table_of(self, device: str) -> str:
        """The heading under which a device is described."""
        return "irs" if device in self.board_names else device.replace("_network", ".network")

    @property
    def link_name(self) -> str:
        """The device that gives the link its kind."""
        return next(name for name in LINK_TABLES if getattr(self, name))

    @property
    def link_kind(self) -> str:
        """As `link_name`, but a radio that sends nothing is a "listener"."""
        return "listener" if self.radio and not self.radio.transmit else self.link_name

    @property
    def gives_phase(self) -> bool:
        return self.link_kind in ("radio", "vna")

    @property
    def is_coherent(self) -> bool:
        return self.gives_phase and self.training.coherent is not False

    @property
    def bystanders(self) -> tuple[str, ...]:
        """The devices that take no part in a probe."""
        return ("turntable",) if self.link_name == "analyser" else ("analyser", "turntable")

    @property
    def generator_hz(self) -> float:
        """What the generator is set to."""
        assert self.generator is not None
        return self.generator.frequency or self.carrier / self.generator.multiplier

    @property
    def board_names(self) -> list[str]:
        count = len(self.irs.address)
        return ["irs"] if count == 1 else [f"irs{index}" for index in range(count)]

    @property
    def starts_emulators(self) -> bool:
        return EMULATED in self.addresses.values()

    @property
    def is_emulated(self) -> bool:
        return self.starts_emulators or self.emulation.control is not None

    @property
    def has_phaser(self) -> bool:
        return self.rx.network is not None and self.rx.network.model == "cn0566"

    @property
    def generator_lo_hz(self) -> float | None:
        """What the converters mix with, if a generator drives them."""
        generator = self.generator
        return generator.frequency * generator.multiplier if generator and generator.frequency else None

    @property
    def radio_hz(self) -> float:
        """Where the radios are tuned: as far from the carrier as the converters' LO is."""
        if self.radio and self.radio.frequency:
            return self.radio.frequency
        if self.has_phaser:
            return _PHASER_IF_HZ
        return abs(self.carrier - (self.generator_lo_hz or 0.0))

    def mirrors(self, side: SideName) -> bool:
        """Whether the carrier is the LO less the radio's frequency, which conjugates every phase."""
        if self.has_phaser and (side == "rx" or not self.generator):
            return True
        if (lo_hz := self.generator_lo_hz) is not None:
            return lo_hz > max(self.carrier, self.radio_hz)
        return self.radio is not None and self.radio.sideband == "lower" and self.radio_hz != self.carrier

    @property
    def loss_db(self) -> float:
        """An emulated link with no loss would be overdriven, so it has a likely one unless told otherwise."""
        loss: float | None = getattr(self, self.link_name).loss
        return _EMULATED_LOSS_DB * self.is_emulated if loss is None else loss

    @property
    def irs_shape(self) -> tuple[int, int]:
        return self.irs.elements or (16 * self.irs.tiles[0], 16 * self.irs.tiles[1])

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_consistent(self)
        return self
