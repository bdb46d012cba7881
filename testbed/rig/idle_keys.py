"""Keys of a bench file that would change nothing, though their writer must think that they do.

They are judged when devices are about to be used, so that stored files and captures always open.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from drivers.irs.lines import transport_of
from drivers.visa.connection import is_serial
from sims.impairments import Impairments
from testbed.bench.loading import BenchFile
from testbed.bench.schema import Bench
from testbed.errors import InputError, suggest
from testbed.rig.devices import MODELS, Slot

_TWO_STAGE_KEYS = ("stage1_uses", "stage2_patterns", "l_shape")
_ONE_STAGE_METHODS = ("adaptive", "ls", "greedy", "codebook", "vote")
_OF_RADIOS = ("element_", "chain_", "shifter_", "iq_", "dc_", "clip_", "isolation_", "gain_phase_")


def require_effective(bench_file: BenchFile, resuming: bool = False) -> list[str]:
    """Refuse such keys. Where no real device is misled, or a run has begun with them, they are warnings."""
    bench = bench_file.bench
    options, others = list(_options(bench, bench.addresses)), [*_overruled(bench), *_training(bench_file)]
    if not resuming:
        _refuse(bench_file, options + others * (not bench.is_emulated))
    return options + others + list(_emulation(bench))


def require_known_options(bench_file: BenchFile, devices: Iterable[str]) -> None:
    _refuse(bench_file, list(_options(bench_file.bench, devices)))


def _refuse(bench_file: BenchFile, causes: list[str]) -> None:
    if causes:
        raise InputError(f"{bench_file.source}: {'; '.join(dict.fromkeys(causes))}")


def _options(bench: Bench, devices: Iterable[str]) -> Iterator[str]:
    for name in devices:
        slot = Slot(bench, name, bench.addresses[name])
        model = MODELS[slot.table].get(slot.model)
        if model is None:
            continue  # a plug-in's constructor judges its own
        for key, value in slot.options.items():
            place = f"{slot.table}.options.{key}"
            if key not in model.options:
                hint = suggest(key, model.options) if model.options else "it takes none"
                yield f"{place}: this driver has no such option; {hint}"
            elif key == "baud" and slot.baud is None:
                yield f"{place}: needs a line rate such as 9600 or 115200, not {value!r:.40}"
            elif key == "baud" and not (bench.is_emulated or _has_line_rate(slot)):
                yield f"{place}: {slot.address} is no serial port, so it has no line rate. Remove it"


def _has_line_rate(slot: Slot) -> bool:
    if slot.table != "irs":
        return is_serial(slot.address)
    try:
        return transport_of(slot.address) == "serial"
    except ValueError:
        return False


def _overruled(bench: Bench) -> Iterator[str]:
    irs = bench.irs
    counted = irs.model_fields_set & {"phase_bits", "off_state"}
    if irs.states and counted and len(irs.states) != 2**irs.phase_bits + irs.off_state:
        yield _no_effect(f"irs.{min(counted)}", f"irs.states, which lists {len(irs.states)} states")
    for name, side in (("tx", bench.tx), ("rx", bench.rx)):
        if not bench.radio and side.channels != (0,):
            yield _no_effect(f"{name}.channels", f"a [{bench.link_name}]")
        if not (network := side.network):
            continue
        given = [key for key in ("layout", "chips", "map") if key in network.model_fields_set]
        if network.model == "cn0566":
            fixed = [key for key in given if getattr(network, key) != "subarray"]
            yield from (
                _no_effect(f"{name}.network.{key}", "a cn0566, whose wiring is fixed") for key in fixed
            )
        elif network.map:
            yield from (_no_effect(f"{name}.network.{key}", "a map") for key in given if key != "map")
    if bench.radio and not bench.radio.transmit and "tx_gain" in bench.radio.model_fields_set:
        yield _no_effect("radio.tx_gain", "radio.transmit = false")
    for name, detector in (("analyser", bench.analyser), ("meter", bench.meter)):
        keys = sorted(detector.model_fields_set - {"address", "model", "options"}) if detector else []
        if name != bench.link_name:
            yield from (_no_effect(f"{name}.{key}", f"a [{bench.link_name}]") for key in keys)
        elif detector and detector.model:
            beside = f"a plug-in, which is given only {name}.options"
            yield from (
                _no_effect(f"{name}.{key}", beside) for key in keys if key not in ("frequency", "loss")
            )
    if bench.supply and bench.supply.model and bench.supply.channel != 1:
        yield _no_effect("supply.channel", "a plug-in, which is given only supply.options")


def _training(bench_file: BenchFile) -> Iterator[str]:
    """An option may choose another method for one run, which makes no key of the file wrong."""
    training, written = bench_file.bench.training, bench_file.written.training
    if training.method in _ONE_STAGE_METHODS and written.method in _ONE_STAGE_METHODS:
        for key in _TWO_STAGE_KEYS:
            if getattr(written, key) is not None and getattr(training, key) is not None:
                yield _no_effect(f"training.{key}", f"the method {training.method}")


def _emulation(bench: Bench) -> Iterator[str]:
    """On a real bench the whole table rests, as the manual says."""
    emulation = bench.emulation
    if not bench.starts_emulators:
        return
    if emulation.control:
        yield _no_effect("emulation.control", '"emulated" addresses')
    foreign = _OF_RADIOS * (not bench.radio) + ("level_",) * bool(bench.radio or bench.vna)
    for key, value in vars(emulation.impairments).items():
        if key.startswith(foreign) and value != getattr(Impairments, key):
            yield _no_effect(f"emulation.impairments.{key}", f"a [{bench.link_name}]")
    if emulation.scene and emulation.tx_position:
        yield _no_effect("emulation.tx_position", "emulation.scene")
    if "paths" in emulation.model_fields_set and emulation.tx_position and not emulation.scene:
        yield _no_effect("emulation.paths", "emulation.tx_position")


def _no_effect(key: str, beside: str) -> str:
    return f"{key} has no effect with {beside}. Remove it"
