"""The bench and the provenance of a capture, as rows of a name and a value."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from estimators import Array, Network
from estimators.checks import decibels
from testbed.bench.pattern_files import pattern_as_csv, pattern_as_hex
from testbed.bench.schema import Bench
from testbed.bench.surface import surface_bench
from testbed.capture.provenance import software_versions
from testbed.report.findings import Findings
from testbed.report.plates import KINDS
from testbed.signals.records import Kind

Rows = Iterator[tuple[str, str]]


def carrier_of(findings: Findings) -> str | None:
    hertz = findings.capture.header.carrier_hz
    return f"{hertz / 1e9:.9g} GHz" if isinstance(hertz, int | float) else None


def moment(when: datetime) -> str:
    return f"{when.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def bench_rows(findings: Findings) -> Rows:
    header, bench, calibration = findings.capture.header, findings.bench, findings.analysis.calibration
    system, plan = header.system, header.plan
    if carrier := carrier_of(findings):
        yield "Carrier", carrier
    yield "Transmitter", _side(system.tx, system.tx_chains, system.tx_network)
    yield "Receiver", _side(system.rx, system.rx_chains, system.rx_network)
    states = "any phase" if system.states is None else f"{len(system.states)} states"
    lumped = ", switched in rows or columns" if system.irs_lumped else ""
    yield "Surface", f"{_grid(system.irs, 'elements')}, {states}{lumped}"
    yield "Readings", "amplitude and phase" if system.coherent else "power alone"
    for name, end in (("TX", bench.irs.source), ("RX", bench.irs.to)) if bench else ():
        if end:
            reach = "" if end.range_m is None else f", {end.range_m:g} m away"
            yield (
                f"{name} from the surface",
                f"azimuth {end.azimuth_deg:g}°, elevation {end.elevation_deg:g}°{reach}",
            )
    if bench and header.backend != "direct":
        yield from _link_rows(findings, bench)
        yield "Settling time", f"{header.dwell_ms:g} ms"
        yield "Calibration", f"made {moment(calibration.created)}" if calibration else "none"
    if bench and header.scene:
        yield "Emulated noise", f"{bench.emulation.pnr:g} dB PNR, at the bench file's own level"
    paths = "{} × {} paths assumed".format(*plan.paths) if plan.paths else "path counts found from the data"
    static = "with" if system.static_path else "no"
    if findings.summary["verdict"] and not findings.is_search:
        terms = [name for name in findings.summary["terms"] if name != "paths"]
        yield "Model", "; ".join([paths, f"{static} static path", *terms])
    if bench and findings.is_sounding:
        yield "Training", f"{plan.method}, seed {plan.seed}"
    counts = {kind: findings.capture.kinds.count(kind) for kind in Kind}
    yield (
        "Probes",
        ", ".join(f"{KINDS[kind][0]}: {count}" for kind, count in counts.items() if count) or "none",
    )


def provenance_rows(findings: Findings) -> Rows:
    capture, header = findings.capture, findings.capture.header
    with capture.path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    yield "Capture", f"{capture.path.name}, {capture.path.stat().st_size / 1e6:.1f} MB"
    yield "SHA-256", digest
    yield "Created", moment(header.created)
    if header.bench:
        yield "Bench", header.bench.source + (" (built in)" if header.bench.is_built_in else "")
        if changes := [f"{key} = {_plain(value)}" for key, value in header.bench.changes.items()]:
            yield "Changes to it", ", ".join(changes)
    labels = {name: value for name, value in header.labels.items() if name != "pattern_labels"}
    yield from ((str(name), _plain(value)) for name, value in labels.items() if value is not None)
    if findings.calibration_file:
        yield "Calibration", f"{findings.calibration_file.name}, in place of the run's own"
    if header.software:
        yield "Recorded with", ", ".join(f"{name} {number}" for name, number in header.software.items())
    yield "Report", f"estimated again from the capture by irs-testbed {software_versions()['irs-testbed']}"


def pattern_text(findings: Findings) -> str | None:
    """The designed pattern as its boards take it: in hex where they have two states."""
    header, states = findings.capture.header, findings.analysis.pattern
    bench = findings.bench or (header.surface and surface_bench(header.surface, header.carrier_hz))
    if states is None or not bench:
        return None
    return (pattern_as_hex if len(header.system.irs_states or ()) == 2 else pattern_as_csv)(states, bench)


def reading_rows(findings: Findings) -> list[tuple[str, ...]]:
    """For each pattern that was measured: its number or label, its power, and its phase if it has one."""
    system, labels = findings.analysis.system, findings.capture.header.labels.get("pattern_labels") or ()
    rows: list[tuple[str, ...]] = []
    for index, each in enumerate(findings.analysis.measurements[Kind.TRAINING]):
        phases = ", ".join(f"{phase:z.1f}°" for phase in np.angle(each.observation, deg=True))
        powers = ", ".join(f"{decibels(power):z.2f}" for power in findings.powers(each.observation))
        name = str(labels[index] if index < len(labels) else index + 1)
        rows.append((name, powers, phases) if system.coherent else (name, powers))
    return rows


def _link_rows(findings: Findings, bench: Bench) -> Rows:
    if vna := bench.vna:
        gate = ", gated from {:g} to {:g} ns".format(*vna.gate_ns) if vna.gate_ns else ""
        sweep = f"{vna.points} points over {vna.span / 1e6:g} MHz, {vna.bandwidth / 1e3:g} kHz IF bandwidth"
        yield "Network analyser", f"{vna.power:g} dBm, {sweep}{gate}"
    if radio := bench.radio:
        sampling = f"{radio.samples} samples at {radio.sample_rate / 1e6:g} MS/s"
        yield "Radio", f"tuned to {bench.radio_hz / 1e9:.9g} GHz, {sampling}"
        if shot := findings.shots.get(Kind.TRAINING):
            yield "Gains", f"TX {shot.tx_gain_db:g} dB, " * radio.transmit + f"RX {shot.rx_gain_db:g} dB"
    if bench.link_name == "analyser" and (analyser := bench.analyser):
        resolution = f"{analyser.bandwidth / 1e3:g} kHz resolution bandwidth"
        yield "Spectrum analyser", f"{analyser.mode}, {resolution}, averaged over {analyser.averages}"
    if meter := bench.meter:
        yield "Power meter", f"averaged over {meter.averages}"
    if generator := bench.generator:
        role = "Converters' LO" if bench.generator_lo_hz else "Generator"
        yield role, f"{bench.generator_hz / 1e9:.9g} GHz, {generator.power:g} dBm"


def _side(array: Array, chains: int, network: Network) -> str:
    if array.size == 1:
        return "one antenna"
    if network.phase_bits == 0:
        return f"{_grid(array, 'antennas')}, fully digital"
    layout = "fully connected" if network.connections is None else "in subarrays"
    bits = f", {network.phase_bits}-bit phase shifters" if network.phase_bits else ""
    return f"{_grid(array, 'antennas')}, {chains} chain{'s' * (chains > 1)} {layout}{bits}"


def _grid(array: Array, things: str) -> str:
    counts = " × ".join(str(array.shape[axis]) for axis in array.axes) or "1"
    spacings = " × ".join(dict.fromkeys(f"{array.spacing[axis]:.3g}" for axis in array.axes))
    return f"{counts} {things}" + (f" at {spacings} λ" if spacings else "")


def _plain(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.12g}"
    return "unset" if value is None else str(value)
