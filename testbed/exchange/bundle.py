"""The arrays of an NPZ or MAT export, and the way back from them to a capture's header and rows."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from estimators import Channel, Estimate
from estimators.probes import as_powers
from testbed.bench.sections import MAX_ELEMENTS
from testbed.bench.surface import irs_keys, surface_bench
from testbed.capture import schema
from testbed.capture.cells import from_cells, to_cells
from testbed.capture.schema import Backend, Header, Row
from testbed.errors import InputError
from testbed.exchange.tables import pattern_arrays
from testbed.files.data.large import Numbers
from testbed.results.analysis import Analysis
from testbed.results.summary import Summary
from testbed.signals.records import Kind

FORMAT = "irs-testbed export"
FORMAT_VERSION = 2

Arrays = Mapping[str, NDArray[Any]]

_PREFIXES = {
    Kind.TRAINING: "",
    Kind.VALIDATION: "validation_",
    Kind.RANDOM: "random_",
    Kind.DESIGNED: "designed_",
}
# Each array of a set of probes, and the capture's name for one row of it.
_COLUMNS = {
    "stages": "stage",
    "beams": "beams",
    "precoders": "precoder",
    "combiners": "combiner",
    "reflections": "reflection",
    "observations": "observation",
    "noise_cov": "noise_cov",
}
_MOST_BYTES = 2**31  # of one variable in a MAT file


def to_bundle(analysis: Analysis, summary: Summary) -> dict[str, Any]:
    """The probes are those that the estimator was given: calibrated, and with drift taken out."""
    original, system = analysis.header, analysis.system
    estimate = analysis.estimate if analysis.estimate and analysis.estimate.channel is not None else None
    if estimate and 16 * system.tx.size * system.rx.size * system.irs.size >= _MOST_BYTES:
        raise ValueError("the cascaded matrix would be over the limit of 2 GB. Export the paths as CSV")
    header = Header(
        system,
        replace(original.plan, method=summary["method"]),
        original.backend,
        devices=original.devices,
        labels={**original.labels, "carrier_hz": original.carrier_hz, "delays_ns": list(analysis.delays_ns)},
        created=original.created,
        surface=irs_keys(original.bench.bench) if original.bench else original.surface,
    )
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "header": schema.header_texts(header)["header"],
        "summary": json.dumps(summary),
        "method": summary["method"],
        "carrier_hz": original.carrier_hz or math.nan,
        "coherent": system.coherent,
        "delays_ns": np.array(analysis.delays_ns, np.float64),
    }
    for name, array in (("tx", system.tx), ("rx", system.rx), ("irs", system.irs)):
        arrays[f"{name}_positions"] = array.positions
    if system.states is not None:
        arrays["irs_states"] = system.states
    layout = schema.columns(header)
    for kind, prefix in _PREFIXES.items():
        if cells := [to_cells(Row(kind, 0.0, each), layout, None) for each in analysis.measurements[kind]]:
            arrays |= {prefix + name: np.array([row[key] for row in cells]) for name, key in _COLUMNS.items()}
            if not system.coherent:
                arrays[f"{prefix}observations"] = arrays[f"{prefix}observations"].real
            if original.bench is None:
                arrays[f"{prefix}rows"] = np.array([each.time for each in analysis.measurements[kind]])
    return arrays | pattern_arrays(analysis) | (_estimate_arrays(estimate) if estimate else {})


def is_bundle(arrays: Mapping[str, Numbers]) -> bool:
    return "format" in arrays and arrays["format"].size == 1 and np.asarray(arrays["format"]).item() == FORMAT


def from_bundle(arrays: Mapping[str, Numbers], source: str) -> tuple[Header, list[Row]]:
    return _from_arrays({name: np.asarray(array) for name, array in arrays.items()}, source)


def _from_arrays(arrays: Arrays, source: str) -> tuple[Header, list[Row]]:
    try:
        if (version := int(arrays["format_version"].item())) > FORMAT_VERSION:
            raise InputError(f"{source}: export format {version} is newer than this irs-testbed; upgrade it")
        header = _header(str(arrays["header"].item()))
        kinds = [
            kind for kind, prefix in _PREFIXES.items() if not prefix or f"{prefix}observations" in arrays
        ]
        rows = [row for kind in kinds for row in _rows(arrays, header, kind)]
        if "rows" in arrays:  # held-out rows lay among the others, which matters to a fit of drift
            places = np.concatenate([arrays[f"{_PREFIXES[kind]}rows"].ravel() for kind in kinds]).tolist()
            rows = [row for _, row in sorted(zip(places, rows, strict=True), key=lambda pair: pair[0])]
        return header, rows
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source}: a damaged irs-testbed export: {cause}") from None


def _estimate_arrays(estimate: Estimate) -> dict[str, Any]:
    arrays = {
        "cascaded": estimate.cascaded,
        "term_names": np.array(list(estimate.terms), str),
        "term_shares": np.array(list(estimate.terms.values()), np.float64),
        "ambiguities": np.array(estimate.ambiguities, str),
    }
    if coupling := estimate.channel.coupling:
        # vec(H) = coupled_cascaded (I - diag(w) C)⁻¹ w + vec(coupled_static).
        channel = estimate.channel
        uncoupled = Channel(channel.tx, channel.rx, coupling.irs).matrix()
        arrays |= {"coupling": coupling.matrix, "coupled_cascaded": uncoupled}
        arrays["coupled_static"] = channel.effective(np.zeros(len(coupling.matrix), np.complex128))
    if estimate.drift:
        arrays |= {"drift_times": estimate.drift.times, "drift_gains": estimate.drift.gains}
    if estimate.static is not None:
        arrays["static"] = estimate.static
    for name, shape in (("gain", ()), ("departure", (2,)), ("difference", (2,)), ("arrival", (2,))):
        for field in (name, f"{name}_error"):
            values = [getattr(path, field) for path in estimate.paths]
            known = [np.full(shape, np.nan) if value is None else value for value in values]
            arrays[f"path_{field}"] = np.reshape(known, (len(known), *shape))
    return arrays | {"path_curvature": np.array([path.curvature for path in estimate.paths])}


def _header(text: str) -> Header:
    system = json.loads(text)["system"]
    if any(math.prod(map(int, system[name]["shape"])) > MAX_ELEMENTS for name in ("tx", "rx", "irs")):
        raise ValueError(f"an array is over the limit of {MAX_ELEMENTS} elements")
    header = schema.header_from({"header": text, "bench": "", "scene": "", "calibration": ""}, None)
    if header.backend not in get_args(Backend):
        raise ValueError("its backend is unknown")
    if header.surface is not None:
        surface_bench(dict(header.surface), None)
    devices = {name: dict(identity) for name, identity in header.devices.items()}
    return replace(
        header, plan=header.plan.checked(), raw_kind=None, devices=devices, labels=dict(header.labels)
    )


def _rows(arrays: Arrays, header: Header, kind: Kind) -> list[Row]:
    prefix, layout = _PREFIXES[kind], schema.columns(header)
    count, columns = arrays[f"{prefix}stages"].size, {}
    for name, key in _COLUMNS.items():
        (shape, dtype), stored = layout[key], arrays[prefix + name]
        # MATLAB adds and drops axes of length one.
        if [size for size in stored.shape if size != 1] != [size for size in (count, *shape) if size != 1]:
            raise ValueError(f"{prefix}{name} has the shape {stored.shape}, not {(count, *shape)}")
        if not (usable := np.isfinite(stored).reshape(count, -1).all(axis=1)).all():
            raise ValueError(f"row {usable.argmin() + 1} of {prefix}{name} is NaN or infinite")
        columns[key] = stored.reshape(count, *shape).astype(dtype)
    if not header.system.coherent:
        as_powers(columns["observation"])
    if not ((columns["beams"] >= 1) & (columns["beams"] <= header.system.rx_chains)).all():
        raise ValueError(f"{prefix}beams must be from 1 to {header.system.rx_chains}")
    fixed = {"kind": np.array(kind), "time": np.array(header.created.timestamp()), "epoch": np.array(0)}
    return [
        from_cells(fixed | {key: column[index] for key, column in columns.items()}, None)
        for index in range(count)
    ]
