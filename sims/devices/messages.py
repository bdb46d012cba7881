"""Specs, scenes and faults as lines of JSON, to pass between the emulator and its parent."""

from __future__ import annotations

import base64
import dataclasses
import json
from typing import Any


def encode(message: object) -> bytes:
    return json.dumps(message, default=_tagged).encode() + b"\n"


def decode(line: bytes) -> Any:
    """The inverse of `encode`. It builds only the bench's own dataclasses."""
    from sims import impairments, scene
    from sims.devices import faults, spec

    known: dict[str, Any] = {
        kind.__name__: kind
        for kind in (
            *(spec.BenchSpec, spec.RadioSpec, spec.BeamformerSpec, spec.Shifter, spec.SurfaceSpec),
            spec.TemplateSpec,
            *(scene.Scene, scene.Ray, scene.Grid, impairments.Impairments, faults.Faults, complex),
        )
    } | {"matrix": _matrix}

    def build(fields: dict[str, Any]) -> Any:
        if "type" not in fields:
            return fields
        kind = known[fields.pop("type")]
        return kind(**{key: tuple(item) if isinstance(item, list) else item for key, item in fields.items()})

    try:
        return json.loads(line, object_hook=build)
    except (KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"not an emulator message ({error!r})") from None


def _tagged(value: Any) -> object:
    if isinstance(value, complex):
        return {"type": "complex", "real": value.real, "imag": value.imag}
    if dataclasses.is_dataclass(value):
        return {"type": type(value).__name__, **vars(value)}
    if value.ndim == 2 and value.dtype == "complex64":  # a scattering matrix, too large for digits
        return {"type": "matrix", "rows": len(value), "data": base64.b64encode(value.tobytes()).decode()}
    return value.tolist()  # NumPy's numbers and arrays


def _matrix(rows: int, data: str) -> object:
    import numpy as np

    return np.frombuffer(base64.b64decode(data), np.complex64).reshape(rows, -1)
