"""The arrays of an NPZ or MAT export, and the way back from them to a capture's header and rows."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from estimators import Estimate
from testbed.bench.sections import MAX_ELEMENTS
from testbed.capture import schema
from testbed.capture.cells import from_cells, to_cells
from testbed.capture.schema import Backend, Header, Row
from testbed.errors import InputError
from testbed.files.data.large import Numbers
from testbed.results.analysis import Analysis
from testbed.results.summary import Summary
from testbed.signals.records import Kind

FORMAT = "irs-testbed export"
FORMAT_VERSION = 1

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
    if 16 * system.tx.size * system.rx.size * system.irs.size >= _MOST_BYTES:
        raise ValueError("the cascaded matrix would be over the limit of 2 GB. Export the paths as CSV")
    carrier_hz = original.bench.bench.carrier if original.bench else original.labels.get("carrier_hz")
    header = Header(
        system,
        replace(original.plan, method=summary["method"]),
        original.backend,
        devices=original.devices,
        labels={**original.labels, "carrier_hz": carrier_hz},
        created=original.created,
    )
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "header": schema.header_texts(header)["header"],
        "summary": json.dumps(summary),
        "method": summary["method"],
        "carrier_hz": carrier_hz or math.nan,
    }
    for name, array in (("tx", system.tx), ("rx", system.rx), ("irs", system.irs)):
        arrays[f"{name}_positions"] = array.positions
    if system.states is not None:
        arrays["irs_states"] = system.states
    layout = schema.columns(header)
    for kind, prefix in _PREFIXES.items():
        if cells := [to_cells(Row(kind, 0.0, each), layout, None) for each in analysis.measurements[kind]]:
            arrays |= {prefix + name: np.array([row[key] for row in cells]) for name, key in _COLUMNS.items()}
    return arrays | (_estimate_arrays(analysis.estimate) if analysis.estimate else {})


def is_bundle(arrays: Mapping[str, Numbers]) -> bool:
    return "format" in arrays and arrays["format"].size == 1 and np.asarray(arrays["format"]).item() == FORMAT


def from_bundle(arrays: Mapping[str, Numbers], source: str) -> tuple[Header, list[Row]]:
    return _from_arrays({name: np.asarray(array) for name, array in arrays.items()}, source)


def _from_arrays(arrays: Arrays, source: str) -> tuple[Header, list[Row]]:
    try:
        if (version := int(arrays["format_version"].item())) > FORMAT_VERSION:
            raise InputError(f"{source}: export format {version} is newer than this irs-testbed; upgrade it")
        header = _header(str(arrays["header"].item()))
        return header, [
            row
            for kind, prefix in _PREFIXES.items()
            if kind is Kind.TRAINING or f"{prefix}observations" in arrays
            for row in _rows(arrays, header, kind)
        ]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source}: a damaged irs-testbed export: {cause}") from None


def _estimate_arrays(estimate: Estimate) -> dict[str, Any]:
    arrays = {"cascaded": estimate.cascaded}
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
    if not ((columns["beams"] >= 1) & (columns["beams"] <= header.system.rx_chains)).all():
        raise ValueError(f"{prefix}beams must be from 1 to {header.system.rx_chains}")
    fixed = {"kind": np.array(kind), "time": np.array(header.created.timestamp()), "epoch": np.array(0)}
    return [
        from_cells(fixed | {key: column[index] for key, column in columns.items()}, None)
        for index in range(count)
    ]
