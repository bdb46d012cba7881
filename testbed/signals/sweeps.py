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


def focused_records(records: Sequence[Record], focus: Focus | None) -> Sequence[Record]:
    """The records, with each whole sweep read again through `focus`."""

    def focused(record: Record) -> Record:
        if focus is None or record.reading.sweep is None:
            return record
        response, noise_cov = record.reading.sweep.focused(focus.weights)
        return replace(record, reading=replace(record.reading, response=response, noise_cov=noise_cov))

    return [focused(record) for record in records]
