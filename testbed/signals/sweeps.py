"""Read a VNA's response at the carrier from its whole trace, where the bench sets no gate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from estimators.delays import FEWEST_SWEEPS, Focus, whole_trace
from testbed.bench.schema import Bench
from testbed.signals.readings import Reading, sweep_offsets
from testbed.signals.tracking import Record


def focus_of(bench: Bench, readings: Sequence[Reading]) -> Focus | None:
    """From readings under different patterns. None if they are too few, or are not whole sweeps."""
    sweeps = [reading.sweep for reading in readings if reading.sweep]
    if bench.vna is None or len(sweeps) < FEWEST_SWEEPS:
        return None
    return whole_trace([each.trace for each in sweeps], sweep_offsets(bench.vna), sweeps[-1].noise)


def focused(reading: Reading, focus: Focus | None) -> Reading:
    if focus is None or reading.sweep is None:
        return reading
    response, noise_cov = reading.sweep.weighted(focus.weights)
    return replace(reading, response=response, noise_cov=noise_cov)


def focused_records(records: Sequence[Record], focus: Focus | None) -> Sequence[Record]:
    return [replace(each, reading=focused(each.reading, focus)) for each in records] if focus else records
