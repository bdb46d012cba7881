"""A row as the arrays that a capture stores, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators import Measurement, Probe, Weights
from testbed.capture.schema import Columns, Row
from testbed.signals.readings import RawKind, Shot
from testbed.signals.records import Kind, Setting

Cells = Mapping[str, NDArray[Any]]


def to_cells(row: Row, layout: Columns, raw_kind: RawKind | None) -> Cells:
    """What belongs to a probe with fewer beams than chains is padded with zeros, as is what is unknown."""
    measurement, probe = row.measurement, row.measurement.probe
    values: dict[str, Any] = {
        "kind": int(row.kind),
        "stage": probe.stage,
        "epoch": row.epoch,
        "time": row.time,
        "beams": len(measurement.observation),
        "precoder": probe.precoder,
        "combiner": probe.combiner,
        "reflection": probe.reflection,
        "observation": measurement.observation,
        "noise_cov": np.zeros((1, 1)) if measurement.noise_cov is None else measurement.noise_cov,
    }
    if raw_kind and row.setting and row.shot:
        values |= vars(row.setting) | vars(row.shot) | {raw_kind: row.shot.raw}
    cells = {}
    for name, (shape, dtype) in layout.items():
        cell = np.zeros(shape, dtype) if values[name] is None else np.asarray(values[name], dtype)
        if cell.shape != shape:
            cell = np.zeros(shape, dtype)
            cell[tuple(map(slice, np.shape(values[name])))] = values[name]
        cells[name] = cell
    return cells


def from_cells(cells: Cells, raw_kind: RawKind | None) -> Row:
    """The arrays are copied, so that a row keeps no block of raw data alive."""
    beams = int(cells["beams"])
    probe = Probe(
        Weights(cells["precoder"][:, None].copy(), np.eye(1, dtype=np.complex128)),
        Weights(cells["combiner"][:, :beams].copy(), np.eye(beams, dtype=np.complex128)),
        cells["reflection"].copy(),
        int(cells["stage"]),
    )
    noise_cov = cells["noise_cov"][:beams, :beams].copy()
    measurement = Measurement(
        probe, cells["observation"][:beams].copy(), noise_cov if noise_cov.any() else None
    )
    setting = shot = None
    if raw_kind:
        tx_codes, rx_codes, states = (
            cells[name].astype(np.int64) for name in ("tx_codes", "rx_codes", "states")
        )
        setting = Setting(
            tx_codes, rx_codes, states, cells["tx_digital"].copy(), cells["rx_digital"][:, :beams].copy()
        )
        levels = float(cells["tx_gain_db"]), float(cells["rx_gain_db"]), int(cells["backoff"])
        shot = Shot(cells[raw_kind].copy(), *levels, float(cells.get("trace_noise", 0.0)))
        if "focus" in cells and cells["focus"].any():
            shot = replace(shot, focus=cells["focus"].copy())
        if "leakage" in cells:
            phase_var = float(cells["leakage_phase_var"])
            shot = replace(shot, leakage=cells["leakage"].copy(), leakage_phase_var=phase_var)
        if "floor" in cells:
            shot = replace(shot, floor=(float(cells["floor"][0]), float(cells["floor"][1])))
        if "offset" in cells:
            shot = replace(shot, offset=float(cells["offset"]))
    return Row(
        Kind(int(cells["kind"])), float(cells["time"]), measurement, int(cells["epoch"]), setting, shot
    )
