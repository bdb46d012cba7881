"""What stands behind a bench's "emulated" addresses: its scene, and the devices to serve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np

from drivers.visa.analyser import ZERO_SPAN_S
from sims.devices.foreign import RMS_COUNTS
from sims.devices.physics.power_link import FOREIGN_DBM
from sims.devices.spec import BeamformerSpec, BenchSpec, RadioSpec, Shifter, SurfaceSpec, TemplateSpec
from sims.scene import Grid, Scene, diffuse_rays, placed_scene, random_scene, static_rays
from sims.studies.direct import grid_of
from testbed.bench import wiring
from testbed.bench.frequencies import own_lo_hz
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench, SideName
from testbed.bench.sections import EMULATED
from testbed.errors import InputError, suggest
from testbed.files.scenes import read_scene
from testbed.rig.devices import BOARD_MODELS, Slot
from testbed.rig.scattering import read_scattering
from testbed.signals.readings import PILOT_RMS

_ECHOES = 3
_SIDES: tuple[SideName, ...] = ("tx", "rx")


def grids_of(bench: Bench) -> tuple[Grid, Grid, Grid]:
    """TX, RX and the surface."""
    tx, rx = (grid_of(wiring.antenna_array(bench, side)) for side in _SIDES)
    surface, emulation = grid_of(wiring.surface_array(bench)), bench.emulation
    return tx, rx, replace(surface, pattern=emulation.element_pattern, coupling=emulation.coupling)


def scene_of(bench_file: BenchFile, seed: int) -> Scene:
    """From a file, or positions, or else paths drawn as in the paper; then the room's own rays."""
    bench = bench_file.bench
    emulation, (tx, rx, irs) = bench.emulation, grids_of(bench)
    rng = np.random.default_rng([seed, 1])
    if emulation.scattering:
        scene = Scene((), read_scattering(bench_file.beside(emulation.scattering), bench))
    elif emulation.scene:
        scene = read_scene(bench_file.beside(emulation.scene))
    elif emulation.tx_position and emulation.rx_position:
        scene = placed_scene(emulation.tx_position, emulation.rx_position, bench.carrier)
    else:
        scene = random_scene(emulation.paths, tx, rx, irs, rng)
    rays = scene.rays
    if emulation.static is not None:
        switched = irs.size * float(np.var(wiring.nominal_states(bench)))
        rays += static_rays(_ECHOES, switched * 10 ** (emulation.static / 10), tx, rx, rng)
    if emulation.diffuse is not None:
        rays += diffuse_rays(scene, 10 ** (emulation.diffuse / 10), np.random.default_rng([seed, 6]))
    return replace(scene, rays=rays)


def spec_of(bench_file: BenchFile, scene: Scene, seed: int) -> BenchSpec:
    bench = bench_file.bench
    return BenchSpec(
        scene,
        *grids_of(bench),
        carrier_hz=bench.carrier,
        surface=_surface(bench),
        radios=_radios(bench),
        beamformers=tuple(filter(None, (_beamformer(bench, side) for side in _SIDES))),
        vna=cast(Any, bench.vna.model) if bench.vna else None,
        generator_hz=bench.generator.frequency if bench.generator else None,
        supply_volts=bench.supply.voltage if bench.supply else None,
        supply_channel=bench.supply.channel if bench.supply else 1,
        analyser=bench.analyser is not None and bench.link_name != "analyser",
        detector=cast(Any, bench.link_name) if bench.link_name in ("analyser", "meter") else None,
        generator_transmits=bench.generator is not None and not bench.generator.frequency,
        loss_db=bench.loss_db,
        antenna_noise=_antenna_noise(bench_file),
        impairments=bench.emulation.impairments,
        faults=bench.emulation.faults,
        seed=seed,
        hardware_seed=bench.emulation.hardware_seed,
        lo_multiplier=bench.generator.multiplier if bench.generator else 1,
        fixed_lo_hz=own_lo_hz(bench),
    )


def _antenna_noise(bench_file: BenchFile) -> float:
    """The noise that gives the PNR at the file's own TX level, so that a sweep of power changes the PNR."""
    noise_var, written = 10 ** (-bench_file.bench.emulation.pnr / 10), bench_file.written
    if written.link_kind != bench_file.bench.link_kind:  # the options have changed what the levels mean
        written = bench_file.bench
    return noise_var * 10 ** (-written.loss_db / 10) * _SIGNALS[written.link_kind](written)


def _pilot_energy(bench: Bench) -> float:
    assert bench.radio is not None
    return len(bench.tx.channels) * bench.radio.samples * PILOT_RMS**2 * 10 ** (bench.radio.tx_gain / 10)


def _sweep_energy(bench: Bench) -> float:
    assert bench.vna is not None
    return 10 ** (bench.vna.power / 10) * 1e3 / bench.vna.bandwidth


def _sent_mw(bench: Bench) -> float:
    return 10 ** ((bench.generator.power if bench.generator else FOREIGN_DBM) / 10)


def _analyser_energy(bench: Bench) -> float:
    analyser = bench.analyser
    assert analyser is not None
    seconds = max(ZERO_SPAN_S * (analyser.mode == "zero-span"), 1 / analyser.bandwidth)
    return _sent_mw(bench) * seconds * analyser.averages


def _meter_energy(bench: Bench) -> float:
    """A meter's noise adds to the power. It scatters a random pattern's reading as that of the PNR would."""
    assert bench.meter is not None
    elements, pnr = math.prod(bench.irs_shape), 10 ** (bench.emulation.pnr / 10)
    return _sent_mw(bench) * math.sqrt(2 * elements * pnr * bench.meter.averages)


# What each kind of link gathers in one reading with no loss, in the unit of the emulator's `antenna_noise`.
_SIGNALS: dict[str, Callable[[Bench], float]] = {
    "radio": _pilot_energy,
    "listener": lambda bench: RMS_COUNTS**2 * _sent_mw(bench),  # no correlation lifts it over the noise
    "vna": _sweep_energy,
    "analyser": _analyser_energy,
    "meter": _meter_energy,
    "link": lambda _bench: 0.0,  # a plug-in beside running emulators brings its own noise
}


def _surface(bench: Bench) -> SurfaceSpec:
    irs, lines = bench.irs, wiring.control_lines(bench)
    boards = len(bench.board_names)
    if wiring.is_opensourceris(bench):
        return SurfaceSpec("opensourceris", tuple(lines.tolist()), boards=boards)
    shape = ((int(lines.max()) + 1) // boards, 1)
    if irs.template:
        return SurfaceSpec("template", tuple(lines.tolist()), shape, boards, template=_template(bench))
    if irs.model != "irs-board":
        raise InputError(f"irs.model: a plug-in cannot be emulated; {suggest(irs.model, BOARD_MODELS)}")
    states = len(wiring.nominal_states(bench))
    bits = int(math.log2(states))
    if states - 2**bits > 1:
        raise InputError(
            f"irs.states: an emulated board has a power of two of them, or one more, not {states}"
        )
    return SurfaceSpec("irs-board", tuple(lines.tolist()), shape, boards, bits, states > 2**bits)


def _template(bench: Bench) -> TemplateSpec:
    """A board is taken to be on a serial port if it is given a line rate, or if its message is a line."""
    table, states = bench.irs.template, wiring.nominal_states(bench)
    assert table is not None
    template, baud = table.for_states(len(states)), Slot(bench, bench.board_names[0], EMULATED).baud
    is_serial = baud or template.message.endswith((b"\n", b"\r"))
    return TemplateSpec(
        template.message.decode("latin-1"),
        tuple(states.tolist()),
        tuple(template.codes),
        template.bits,
        "http" if template.is_http else "serial" if is_serial else "tcp",
        template.acknowledgement.decode("latin-1"),
        template.identity_query.decode("latin-1"),
        template.identity_reply.decode("latin-1"),
        template.between.decode("latin-1"),
        template.bit_order,
        tuple(name.decode("latin-1") for name in table.names_of(len(bench.board_names))),
        baud or TemplateSpec.baud,
    )


def _radios(bench: Bench) -> tuple[RadioSpec, ...]:
    if bench.radio is None:
        return ()
    receiving, model = (bench.rx.channels, bench.rx.reference_channel), cast(Any, bench.radio.model)
    if not bench.radio.transmit:
        foreign = RadioSpec("transmitter", "ad9361", (0,), foreign_rate_hz=bench.radio.sample_rate)
        return foreign, RadioSpec("radio", model, (), *receiving)
    if bench.rx_radio is None:
        return (RadioSpec("radio", model, bench.tx.channels, *receiving),)
    return (
        RadioSpec("radio", model, bench.tx.channels),
        RadioSpec("rx_radio", cast(Any, bench.rx_radio.model), (), *receiving),
    )


def _beamformer(bench: Bench, side: Literal["tx", "rx"]) -> BeamformerSpec | None:
    network = bench.side(side).network
    if network is None:
        return None
    listed = wiring.shifters(bench, side) if network.model == "adar1000" else []
    shifters = tuple(Shifter(*entry) for entry in listed)
    return BeamformerSpec(
        f"{side}_network", side, network.model, shifters, mirrored=network.model == "cn0566"
    )
