"""Builds the devices of a spec, joins them to one physical model, and serves them."""

from __future__ import annotations

import math
from collections import Counter
from typing import Protocol

from sims.devices.boards import make_board
from sims.devices.control import serve_control
from sims.devices.faults import FaultInjector, Faults
from sims.devices.foreign import ForeignTransmitter
from sims.devices.iiod.beamformers import Phaser, make_beamformer
from sims.devices.iiod.radio import Radio
from sims.devices.instruments import Analyser, Generator, PowerMeter, Supply, Turntable, Vna
from sims.devices.physics.converters import Converters
from sims.devices.physics.oscillator import Oscillator
from sims.devices.physics.power_link import PowerLink
from sims.devices.physics.radio_link import RadioLink
from sims.devices.physics.room import Room
from sims.devices.physics.surface import Surface
from sims.devices.physics.vna_link import VnaLink
from sims.devices.seeds import stream
from sims.devices.soapy import ServedUsrp
from sims.devices.spec import BenchSpec, RadioSpec

SURFACE_LOAD_OHMS = 100.0
ANALYSER_PPM = 1.5  # between its clock and the transmitter's
LEAST_BIAS = 0.9  # the share of its supply voltage below which the surface stops switching


class Server(Protocol):
    def serve(self) -> str: ...


class EmulatedBench:
    def __init__(self, spec: BenchSpec) -> None:
        self._spec, self._faults = spec, spec.faults
        self._injectors: dict[str, FaultInjector] = {}
        self.servers: dict[str, Server] = {}
        self._generator: Generator | None = None
        self._supply: Supply | None = None
        self._vna: Vna | None = None
        self._oscillator = Oscillator(spec.impairments, stream(spec.seed, "oscillator"))
        self._room = self._build_room()
        self._radios, self._link = self._build_radio_link()
        seed = spec.hardware_seed
        if spec.detector:
            self.servers[spec.detector] = self._build_detector(spec.detector)
        if spec.analyser:
            self.servers["analyser"] = Analyser(self._injector("analyser"), seed, self._link.line)
        if spec.vna is not None:
            injector = self._injector("vna")
            sweep = VnaLink(spec, self._room, self._oscillator, injector).sweep
            self.servers["vna"] = self._vna = Vna(spec.vna, injector, seed, sweep)

    def serve(self) -> dict[str, str]:
        """Start every server, and return the addresses by name."""
        room = self._room
        actions = (room.connect, room.set_scene, room.turn, room.scene, self.set_faults, self.status)
        addresses = {name: server.serve() for name, server in self.servers.items()}
        return addresses | {"control": serve_control({action.__name__: action for action in actions})}

    def set_faults(self, faults: Faults) -> None:
        if not isinstance(faults, Faults):
            raise ValueError(f"expected faults, not {faults!r}")
        self._faults, self._link.unlocked_ppm = faults, faults.unlocked_ppm
        for injector in self._injectors.values():
            injector.faults = faults

    def status(self) -> dict[str, object]:
        return {
            "tx_on": any(radio.radiating for radio in self._radios) or bool(self._vna and self._vna.on),
            "generator_on": bool(self._generator and self._generator.on),
            "supply_on": bool(self._supply and self._supply.on),
            "fixture": self._room.fixture,
            "captures": self._oscillator.captures,
            "faults": sum((injector.struck.copy() for injector in self._injectors.values()), Counter()),
        }

    def _build_room(self) -> Room:
        spec, seed = self._spec, self._spec.hardware_seed
        if spec.supply_volts is not None:
            self.servers["supply"] = self._supply = Supply(self._injector("supply"), seed, SURFACE_LOAD_OHMS)
        boards = {
            f"irs{index}": make_board(spec.surface, index, self._injector(f"irs{index}"), seed, self._powered)
            for index in range(spec.surface.boards)
        }
        boards["irs0"].neighbour = boards.get("irs1")
        room = Room(spec, Surface(spec, list(boards.values()), self._powered))
        self.servers |= {**boards, "turntable": Turntable(self._injector("turntable"), seed, room.turn)}
        return room

    def _build_detector(self, name: str) -> Server:
        spec, line = self._spec, PowerLink(self._spec, self._room, self._oscillator, self._generator).line
        noise_dbm, jitter_db = 10 * math.log10(spec.antenna_noise), spec.impairments.level_noise_db
        common = self._injector(name), spec.hardware_seed, line
        if name == "meter":
            return PowerMeter(*common, noise_dbm=noise_dbm, jitter_db=jitter_db, seed=spec.seed)
        return Analyser(
            *common,
            noise_dbm_per_hz=noise_dbm,
            reference_ppm=ANALYSER_PPM,
            jitter_db=jitter_db,
            seed=spec.seed,
        )

    def _build_radio(self, radio: RadioSpec) -> Radio:
        spec = self._spec
        common = radio, self._injector(radio.name), spec.seed, spec.hardware_seed
        if radio.foreign_rate_hz is None:
            kind = ServedUsrp if radio.model == "soapy" else Radio
            self.servers[radio.name] = served = kind(*common, lambda which: self._link.record(which))
            return served
        foreign = ForeignTransmitter(*common, lambda which: self._link.record(which))
        source = self._generator if spec.generator_transmits else None
        foreign.switch_on(spec.carrier_hz, radio.foreign_rate_hz, source, spec.seed)
        return foreign

    def _build_radio_link(self) -> tuple[list[Radio], RadioLink]:
        spec, seed = self._spec, self._spec.hardware_seed
        if spec.generator_hz is not None:
            self.servers["generator"] = self._generator = Generator(self._injector("generator"), seed)
        radios = [self._build_radio(radio) for radio in spec.radios]
        beamformers = [make_beamformer(board, self._injector(board.name), seed) for board in spec.beamformers]
        self.servers |= {beamformer.spec.name: beamformer for beamformer in beamformers}
        phaser = next((board for board in beamformers if isinstance(board, Phaser)), None)
        lo = None if spec.generator_transmits else self._generator
        converters = Converters(spec.carrier_hz, lo, phaser, spec.lo_multiplier, spec.fixed_lo_hz)
        link: RadioLink = RadioLink(spec, radios, beamformers, converters, self._room, self._oscillator)
        return radios, link

    def _injector(self, name: str) -> FaultInjector:
        if name in self._injectors or name == "control":
            raise ValueError(f"two devices are named {name!r}")
        self._injectors[name] = FaultInjector(self._faults, self._spec.seed, name)
        return self._injectors[name]

    def _powered(self) -> bool:
        if self._faults.surface_unpowered:
            return False
        if self._supply is None or self._spec.supply_volts is None:
            return True
        return self._supply.volts(self._spec.supply_channel) >= LEAST_BIAS * self._spec.supply_volts
