"""Choose a pattern without measuring, set the surface to it, and leave it there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from drivers.roles import Integers
from estimators import Array, Channel, System, design_beams
from estimators.arrays import Complex
from sims.scene import SPEED_OF_LIGHT
from testbed.bench import wiring
from testbed.bench.directions import Direction, parse_direction
from testbed.bench.loading import BenchFile
from testbed.bench.parts import UNKNOWN_CARRIER_HZ, load_surface
from testbed.bench.schema import Bench
from testbed.bench.slips import likely_slips
from testbed.capture.reader import Capture, read_capture
from testbed.control import RunControl
from testbed.engine.open_bench import OpenBench
from testbed.engine.starting import bench_header
from testbed.errors import InputError
from testbed.events import Event, Notice, Observer, RfChanged, ignore
from testbed.experiments.patterns import checked_patterns
from testbed.files.calibrations import read_calibration
from testbed.results.analysis import analyse_capture
from testbed.results.replay import stored_summary
from testbed.results.summary import summarise
from testbed.rig.boards import Boards
from testbed.rig.frontend import Frontend

_MOST_DETUNING = 1e-3  # at 5 GHz, an echo that is 10 ns late then turns by 18° against the beam


def steer(
    bench: str | Path | BenchFile,
    pattern: ArrayLike,
    observer: Observer = ignore,
    control: RunControl | None = None,
) -> None:
    """Set the surface to `(N,)` state indices. Only its boards are opened, so no RF goes on."""
    bench_file = _bench_file(bench)
    described, header = bench_file.bench, bench_header(bench_file, 0)
    states = checked_patterns(header.system, pattern)
    if len(states) > 1:
        raise InputError(f"a surface holds one pattern, not {len(states)}; measure records several")

    for slip in likely_slips(described):
        observer(Notice(slip, warning=True))

    def observe(event: Event) -> None:
        if not isinstance(event, RfChanged):  # nothing was learnt of RF
            observer(event)

    with OpenBench(header, observe, control) as opened:
        opened.locate(bench_file, 0)
        rack = opened.lock_only(described.board_names)
        rack.open()
        Boards(described, rack).show(states[0])
    if described.starts_emulators:
        observer(Notice("an emulated surface stops with this command; irs-testbed emulate keeps one running"))
    elif described.supply:
        observer(Notice("the supply is left as it is, and the pattern acts only while the surface has bias"))


def steered_pattern(bench: str | Path | BenchFile, source: object = None, to: object = None) -> Integers:
    """The state indices that best reflect from `source` toward `to`, by the geometry alone.

    Each is `(azimuth, elevation)` in degrees, perhaps with a range in metres, or text such as `-30,0,2.5m`.
    They default to the keys of those names in the bench's [irs] table.
    """
    bench_file = _bench_file(bench)
    irs, ends = bench_file.bench.irs, []
    for name, given, written in (("source", source, irs.source), ("to", to, irs.to)):
        if (end := written if given is None else parse_direction(given)) is None:
            raise InputError(f"steering needs the direction '{name}': give it as AZ,EL, or set irs.{name}")
        ends.append(end)
    frontend, one = _surface_alone(bench_file), np.ones((1, 1), np.complex128)
    channel = Channel(one, one, line_of_sight(bench_file.bench, *ends)[:, None])
    return frontend.states(design_beams(frontend.system, channel).probe.reflection)


def line_of_sight(bench: Bench, source: Direction, to: Direction) -> Complex:
    """What each entry of the reflection vector adds between two points, against an element at the centre."""
    in_metres = bench.irs.pitch or wiring.is_opensourceris(bench) or source.range_m or to.range_m
    if in_metres and bench.carrier == UNKNOWN_CARRIER_HZ:
        raise InputError('steering by directions needs the frequency: add such as carrier = "5.53 GHz"')
    positions = wiring.surface_array(bench).positions
    positions = positions - positions.mean(axis=0)
    fields = np.ones(len(positions), np.complex128)
    for end in (source, to):
        nearer = positions @ end.cosines  # in wavelengths, as is the reach
        if end.range_m is not None:
            reach = end.range_m * bench.carrier / SPEED_OF_LIGHT
            nearer = reach - np.sqrt(reach**2 - 2 * reach * nearer + np.sum(positions**2, axis=1))
            fields *= reach / (reach - nearer)
        fields *= np.exp(2j * np.pi * nearer)
    groups = wiring.element_groups(bench)
    summed = np.zeros(groups.max() + 1, np.complex128)
    np.add.at(summed, groups, fields)
    return summed


def designed_pattern(
    capture: str | Path | Capture,
    bench: str | Path | BenchFile | None = None,
    warn: Callable[[str], None] = lambda _text: None,
) -> Integers:
    """The state indices that a capture's estimate designs; with a `bench`, as its surface takes them.

    `warn` is told why the pattern may not serve.
    """
    capture = capture if isinstance(capture, Capture) else read_capture(capture)
    summary = stored_summary(capture)
    if summary["pattern"] is None:
        summary = summarise(capture.status, analyse_capture(capture), capture.path)
    if summary["pattern"] is None:
        raise InputError(f"{capture.path}: it designs no pattern. irs-testbed replay says why")
    if (verdict := summary.get("verdict")) != "ok":
        warn(f"{capture.path}: its verdict is '{verdict}', so the pattern may be poor. replay says why")
    pattern, header = np.array(summary["pattern"], np.int64), capture.header
    if bench is None:
        return pattern
    described = _bench_file(bench).bench
    pattern, now_hz = _carried_over(capture, pattern, described), described.carrier
    then_hz = header.carrier_hz
    if then_hz and now_hz != UNKNOWN_CARRIER_HZ and abs(now_hz / then_hz - 1) > _MOST_DETUNING:
        warn(
            f"{capture.path} was measured at {then_hz / 1e9:g} GHz, and this bench is at {now_hz / 1e9:g} GHz"
        )
    return pattern


def _carried_over(capture: Capture, pattern: Integers, bench: Bench) -> Integers:
    """A pattern of whole columns or rows also serves a bench that sets each element."""
    header, then, now = capture.header, capture.header.system, wiring.system_of(bench)
    control = header.bench.bench.irs.control if header.bench else (header.surface or {}).get("control")
    grid = pattern.reshape((1, -1) if then.irs_lumped and control == "row" else then.irs.shape)
    counts = [len(system.irs_states or ()) for system in (then, now)]
    sizes = zip(grid.shape, bench.irs_shape, strict=True)
    if counts[0] == counts[1] and all(
        size == whole or (size == 1 and then.irs_lumped) for size, whole in sizes
    ):
        states, groups = np.broadcast_to(grid, bench.irs_shape).ravel(), wiring.element_groups(bench)
        carried = np.zeros(now.irs.size, np.int64)
        carried[groups] = states
        if np.array_equal(carried[groups], states):
            return carried
    raise InputError(
        f"{capture.path} is of a surface with {_controls(then, control)}, "
        f"and this bench has {_controls(now, bench.irs.control)}"
    )


def _controls(system: System, control: str | None) -> str:
    across, down = system.irs.shape
    what = (
        f"{system.irs.size} whole {control or 'line'}s" if system.irs_lumped else f"{across}×{down} elements"
    )
    return f"{what} of {len(system.irs_states or ())} states"


def _surface_alone(bench_file: BenchFile) -> Frontend:
    """The surface between two single antennas, as its calibration has it."""
    bench, single = bench_file.bench, Array.linear(1)
    whole, file = wiring.system_of(bench), bench.calibration.file
    calibration = replace(read_calibration(bench_file.beside(file)), tx=None, rx=None) if file else None
    return Frontend(System(single, single, whole.irs, irs_states=whole.irs_states), calibration)


def _bench_file(bench: str | Path | BenchFile) -> BenchFile:
    return bench if isinstance(bench, BenchFile) else load_surface(bench)
