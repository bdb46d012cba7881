"""What held patterns should give at each point, by the antennas' places or by a capture's channel."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators.arrays import Complex, Real
from testbed.bench import wiring
from testbed.bench.directions import Direction
from testbed.bench.schema import Bench
from testbed.campaign.campaign_file import Mover
from testbed.campaign.held import Held
from testbed.campaign.movement import is_in_front, moved_ends
from testbed.campaign.points import Campaign, Point
from testbed.campaign.settings import pitch_of
from testbed.errors import CheckError
from testbed.experiments.patterns import resting_beams
from testbed.experiments.steering import line_of_sight
from testbed.files.calibrations import read_calibration
from testbed.results.analysis import Analysis, analyse_capture

Position = float | str | None


@dataclass(frozen=True)
class Prediction:
    """`powers(point, position)` gives each pattern's power without the room's echoes, in a unit of its own.

    It is that of the switched part where opposites are measured, and NaN with an antenna behind the surface.
    """

    basis: str
    powers: Callable[[Point, Position], Real]


@dataclass(frozen=True, eq=False)
class _Sounded:
    """A capture's channel: what each element adds to each RX beam, `(N, q)`, in its best linear form."""

    responses: Complex
    carrier_hz: float | None
    mirrored: bool
    slope: tuple[float, float] | None


def prediction_for(campaign: Campaign) -> Prediction | None:
    """None if the antennas' places are not known, or the positions are not angles of something named."""
    held, moves, bench = campaign.held, campaign.moves, campaign.bench.bench
    assert held is not None
    if "position" in campaign.axes and moves is None:
        return None
    sounded = _sounded(held, bench)
    if not (ends := _ends(held, sounded, bench, moves)):
        return None
    departures = _departures(sounded, bench, *ends) if sounded else np.ones((1, 1))
    calibrations = lru_cache(read_calibration)

    @lru_cache(maxsize=1)
    def weights(point: Point) -> Complex:
        table = calibrations(point.calibration).surface if point.calibration else None
        size, nominal = held.states.shape[1], wiring.nominal_states(point.bench.bench)
        applied = table.applied() if table else np.broadcast_to(nominal, (size, len(nominal)))
        shown = applied[np.arange(size), held.states]
        return shown if held.opposites is None else (shown - applied[np.arange(size), held.opposites]) / 2

    def powers(point: Point, position: Position) -> Real:
        now = moved_ends(*ends, moves, position) if moves and isinstance(position, float) else ends
        if not all(map(is_in_front, now)):
            return np.full(len(held.names), np.nan)
        responses = line_of_sight(point.bench.bench, *now)[:, None] * departures
        return np.asarray(np.sum(np.abs(weights(point) @ responses) ** 2, axis=1))

    return Prediction(
        f"the channel of {held.capture.name}" if sounded and held.capture else "the geometry", powers
    )


def _sounded(held: Held, bench: Bench) -> _Sounded | None:
    """None for a search's capture, which has no channel, and for one of another surface's controls."""
    analysis = None
    with suppress(ValueError, CheckError):  # its stored pattern was enough to measure with
        analysis = analyse_capture(held.capture) if held.capture else None
    if not analysis or not (estimate := analysis.estimate) or estimate.channel is None:
        return None
    channel, header = estimate.channel, analysis.header
    if len(channel.irs) != held.states.shape[1]:
        return None
    tx, rx = resting_beams(analysis.system)
    terms = (rx.matrix.conj().T @ channel.rx) * (channel.tx.conj().T @ tx.matrix[:, 0])
    return _Sounded(
        channel.irs @ terms.T,
        header.carrier_hz,
        "mirror image" in estimate.ambiguities,
        _slope(analysis, bench),
    )


def _slope(analysis: Analysis, bench: Bench) -> tuple[float, float] | None:
    """The sum of both ends' cosines for the strongest path, along the surface's own axes."""
    assert analysis.estimate is not None
    if not analysis.estimate.paths:
        return None
    first, second = analysis.estimate.paths[0].difference
    return (0.0, -first) if bench.irs.control == "row" else (-first, -second)


def _ends(
    held: Held, sounded: _Sounded | None, bench: Bench, moves: Mover | None
) -> tuple[Direction, Direction] | None:
    """Where the antennas stand before anything moves."""
    source, to, surface = held.source, held.to, wiring.surface_array(bench)
    if sounded is None:  # an antenna that is put at each azimuth needs no place to start from
        source = source or (Direction(0) if moves == "transmitter" else None)
        to = to or (Direction(0) if moves == "receiver" else None)
    elif slope := sounded.slope:
        if source and not bench.irs.to and not sounded.mirrored:
            to = Direction.from_cosines(*surface.wrap(np.subtract(slope, source.cosines))) or to
        # Against frequency only the sum of the ends' cosines matters, unless it has an alias within ±2.
        unique = all(1 / surface.spacing[axis] - abs(slope[axis]) > 2 for axis in surface.axes)
        if moves is None and unique and not (source and to):
            source = to = Direction.from_cosines(slope[0] / 2, slope[1] / 2)
    return (source, to) if source and to else None


def _departures(sounded: _Sounded, bench: Bench, source: Direction, to: Direction) -> Complex:
    """The channel over the line of sight. It is taken to hold while the line of sight changes."""
    then = bench
    if sounded.carrier_hz:
        irs = bench.irs.model_copy(update={"spacing": None, "pitch": pitch_of(bench)})
        then = bench.model_copy(update={"carrier": sounded.carrier_hz, "irs": irs})
    direct = line_of_sight(then, source, to)[:, None]
    images = [sounded.responses, *[sounded.responses.conj()] * sounded.mirrored]
    responses = max(images, key=lambda image: float(np.linalg.norm(direct.conj().T @ image)))
    return np.asarray(np.divide(responses, direct, out=np.zeros_like(responses), where=direct != 0))
