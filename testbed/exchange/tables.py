"""What is exported as text: an estimate's paths, a capture's readings, and the designed pattern."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import numpy as np

from estimators import Measurement
from estimators.checks import decibels
from testbed.bench import wiring
from testbed.bench.pattern_files import board_states, pattern_as_csv, pattern_as_hex
from testbed.bench.schema import Bench
from testbed.bench.surface import states_key, surface_bench
from testbed.capture.reader import Capture
from testbed.capture.schema import Header, Row
from testbed.files.data.fields import Note
from testbed.results.analysis import Analysis
from testbed.results.summary import Summary
from testbed.signals.records import Kind

_DIRECTIONS = {"depart": "departure", "difference": "difference", "arrive": "arrival"}

Cells = dict[str, object]


def path_rows(analysis: Analysis, summary: Summary) -> list[Cells]:
    if not summary["paths"]:
        cause = analysis.problem or f"method '{summary['method']}' gives none here"
        raise ValueError(
            f"{summary['capture']}: there are no paths to write: {cause}. "
            "Export the readings or the pattern instead, or try method refined"
        )
    rows = []
    for each in summary["paths"]:
        row = {name: each[name] for name in ("gain_db", "phase_deg")}
        for suffix in ("", "_error"):
            for column, key in _DIRECTIONS.items():
                u, v = each[key + suffix] or (None, None)
                row |= {f"{column}_u{suffix}": u, f"{column}_v{suffix}": v}
        rows.append(_exact(row | {name: each[name] for name in ("relative_gain_error", "curvature")}))
    return rows


def reading_rows(capture: Capture, analysis: Analysis, warn: Note) -> list[Cells]:
    """A row for each probe but the references, with drift taken out, under names that `import` knows."""
    header, boards = capture.header, _boards(capture.header, warn)
    pending = {kind: iter(measurements) for kind, measurements in analysis.measurements.items()}
    taken = [(row, next(pending[row.kind])) for row in capture.rows() if row.kind is not Kind.REFERENCE]
    if not taken:
        raise ValueError(f"{capture.path}: it holds only references, so there are no readings to export")
    pairs: dict[bytes, int] = {}
    beams = [each.probe.precoder.tobytes() + each.probe.combiner.tobytes() for _, each in taken]
    numbers = [pairs.setdefault(each, len(pairs) + 1) for each in beams]
    if len(pairs) > 1:
        warn("the antennas' beams change between readings, as beam_pair says; only NPZ and MAT hold them")
    columns: dict[str, list[Any] | None] = {
        "row": list(range(1, len(taken) + 1)),
        "label": header.labels.get("pattern_labels"),
        "kind": [row.kind.name.lower() for row, _ in taken]
        if len({row.kind for row, _ in taken}) > 1
        else None,
        "time_s": [round(row.time - taken[0][0].time, 4) for row, _ in taken if header.bench],
        "carrier_hz": [header.carrier_hz] * len(taken) if header.carrier_hz else None,
        "beam_pair": numbers if len(pairs) > 1 else None,
    }
    return [
        _exact(
            {name: cells[index] for name, cells in columns.items() if cells and index < len(cells)}
            | _pattern_cells(row, header, boards)
            | _reading_cells(measurement, header.system.coherent)
        )
        for index, (row, measurement) in enumerate(taken)
    ]


def pattern_text(analysis: Analysis, summary: Summary, suffix: str, warn: Note) -> str:
    """As hex, unless the file is a CSV, or a text file for a surface of more than one bit."""
    pattern, boards = analysis.pattern, _boards(analysis.header, warn)
    if pattern is None or boards is None:
        cause = analysis.problem or summary["error"] or "the states of its surface are not known"
        raise ValueError(f"{summary['capture']}: there is no designed pattern: {cause}")
    as_hex = suffix == ".hex" or (suffix == ".txt" and _is_one_bit(boards))
    return (pattern_as_hex if as_hex else pattern_as_csv)(pattern, boards)


def pattern_arrays(analysis: Analysis) -> dict[str, Any]:
    design, pattern = analysis.design, analysis.pattern
    arrays: dict[str, Any] = {} if design is None else {"pattern_reflection": design.reflection}
    if pattern is None or (boards := _boards(analysis.header, lambda _: None)) is None:
        return arrays
    arrays |= {"pattern": pattern, "pattern_lines": board_states(pattern, boards)}
    return arrays | ({"pattern_hex": pattern_as_hex(pattern, boards).split()} if _is_one_bit(boards) else {})


def _boards(header: Header, warn: Note) -> Bench | None:
    """A bench with the capture's surface. None where an import had coefficients, and no states."""
    if header.bench:
        return header.bench.bench
    if header.system.states is None:
        return None
    if header.surface:
        return surface_bench(header.surface, header.carrier_hz)
    warn("this capture does not say how its board was wired, so elements are listed by columns")
    irs = {
        "elements": header.system.irs.shape,
        "order": "columns",
        "states": states_key(header.system.states),
    }
    return surface_bench({"model": "unnamed", **irs}, None)


def _is_one_bit(boards: Bench) -> bool:
    return len(wiring.nominal_states(boards)) == 2


def _pattern_cells(row: Row, header: Header, boards: Bench | None) -> Cells:
    reflection, known = row.measurement.probe.reflection, header.system.states
    if boards is None or known is None:
        return {f"element_{number}": each for number, each in enumerate(reflection.tolist())}
    states = row.setting.states if row.setting else np.abs(reflection[:, None] - known).argmin(axis=1)
    # With no bench to go by, `import` takes hex to run along rows and a list to run down columns.
    if _is_one_bit(boards) and boards.irs.order != "columns":
        return {"pattern": pattern_as_hex(states, boards).replace("\n", " ")}
    return {"pattern": pattern_as_csv(states, boards).replace(",", " ")}


def _reading_cells(measurement: Measurement, coherent: bool) -> Cells:
    cells: Cells = {}
    for chain, seen in enumerate(measurement.observation.tolist(), 1):
        parts = {"power_db": decibels(abs(seen) ** (2 if coherent else 1))}
        if coherent:
            parts = {"re": seen.real, "im": seen.imag, **parts, "phase_deg": float(np.angle(seen, deg=True))}
        cells |= {f"chain{chain}_" * (chain > 1) + name: value for name, value in parts.items()}
    return cells


def _exact(cells: Cells) -> Cells:
    """`write_csv` rounds floats for the eye, and these are read by programs."""
    return {name: Decimal(str(each)) if isinstance(each, float) else each for name, each in cells.items()}
