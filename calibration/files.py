"""A calibration as JSON text. Complex numbers are `[real, imaginary]` pairs."""

from __future__ import annotations

import json
import math
import re
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

from calibration.tables import CODES, HARMONICS, ArrayTable, Calibration, Check, SurfaceTable
from estimators.arrays import Complex

FORMAT = "irs-testbed calibration"
FORMAT_VERSION = 2

_SCALARS = ("settling_ms", "noise_dbfs", "full_scale_dbm", "tx_gain_db", "rx_gain_db")
_SINCE_VERSION_2 = {"tx_gain_db": None, "rx_gain_db": None}  # as a file of version 1 has them


def format_calibration(calibration: Calibration) -> str:
    fields: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "created": calibration.created.isoformat(timespec="seconds"),
        "carrier_hz": calibration.carrier_hz,
        "devices": calibration.devices,
        **{name: getattr(calibration, name) for name in (*_SCALARS, "residual")},
        "checks": [asdict(check) for check in calibration.checks],
    }
    for name, table in (("tx", calibration.tx), ("rx", calibration.rx)):
        fields[name] = table and {"common": _pairs(table.common), "harmonics": _pairs(table.harmonics)}
    surface = calibration.surface
    fields["surface"] = surface and {
        "states": _pairs(surface.states),
        "elements": _pairs(surface.elements),
        "dead": surface.dead,
    }
    lines = ",\n".join(f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in fields.items())
    return f"{{\n{lines}\n}}\n"


def parse_calibration(text: str, source: str) -> Calibration:
    """`source` names the text in messages."""
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source}: not a calibration file, or cut short ({error})") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f"{source}: not a calibration file; make one with: irs-testbed calibrate")
    version = _version(fields.get("format_version"), source)
    try:
        return _calibration(_SINCE_VERSION_2 | fields if version == 1 else fields)
    except KeyError as error:
        raise ValueError(f"{source}: the calibration is damaged: it has no {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise ValueError(f"{source}: the calibration is damaged: {error}") from None


def _version(given: object, source: str) -> int:
    """Other programs write it back as `1.0` or `"1"`."""
    whole = re.fullmatch(r"\s*([1-9][0-9]{0,8})(\.0*)?\s*", str(given))
    if whole is None:
        found = "it has no format_version" if given is None else f"its format_version is {given!r:.40}"
        raise ValueError(
            f"{source}: the calibration is damaged: {found}, where 1 to {FORMAT_VERSION} belongs"
        )
    if (version := int(whole[1])) > FORMAT_VERSION:
        raise ValueError(f"{source}: calibration format {version} is too new; upgrade irs-testbed")
    return version


def _calibration(fields: dict[str, Any]) -> Calibration:
    created = datetime.fromisoformat(fields["created"])
    if _number(fields["carrier_hz"]) <= 0:
        raise ValueError("carrier_hz is not positive")
    settling_ms, noise_dbfs, full_scale_dbm, tx_gain_db, rx_gain_db = (
        _optional(fields[name]) for name in _SCALARS
    )
    return Calibration(
        created=created if created.tzinfo else created.replace(tzinfo=UTC),
        carrier_hz=_number(fields["carrier_hz"]),
        devices={name: dict(identity) for name, identity in fields["devices"].items()},
        tx=fields["tx"] and _array_table(fields["tx"]),
        rx=fields["rx"] and _array_table(fields["rx"]),
        surface=fields["surface"] and _surface_table(fields["surface"]),
        settling_ms=settling_ms,
        noise_dbfs=noise_dbfs,
        full_scale_dbm=full_scale_dbm,
        residual=_number(fields["residual"]),
        checks=tuple(
            Check(
                str(c["name"]), _number(c["value"]), str(c["unit"]), _optional(c["low"]), _optional(c["high"])
            )
            for c in fields["checks"]
        ),
        tx_gain_db=tx_gain_db,
        rx_gain_db=rx_gain_db,
    )


def _array_table(fields: dict[str, Any]) -> ArrayTable:
    table = ArrayTable(_complex(fields["common"], 1), _complex(fields["harmonics"], 3))
    if len(table.common) != CODES or table.harmonics.shape[-1] != len(HARMONICS):
        raise ValueError(f"a phase-shifter table needs {CODES} codes and {len(HARMONICS)} harmonics")
    return table


def _surface_table(fields: dict[str, Any]) -> SurfaceTable:
    table = SurfaceTable(
        _complex(fields["states"], 1), _complex(fields["elements"], 1), tuple(fields["dead"])
    )
    if not all(isinstance(index, int) and 0 <= index < len(table.elements) for index in table.dead):
        raise ValueError("a dead element is not on the surface")
    return table


def _pairs(values: Complex) -> Any:
    return np.stack([values.real, values.imag], axis=-1).round(7).tolist()


def _complex(pairs: Any, dimensions: int) -> Complex:
    values = np.array(pairs, dtype=np.float64)
    if values.ndim != dimensions + 1 or values.shape[-1] != 2 or not np.isfinite(values).all():
        raise ValueError("a table has the wrong shape, or a value that is not a finite number")
    return np.asarray(values[..., 0] + 1j * values[..., 1])


def _number(value: Any) -> float:
    """Some editors put quotes round one."""
    with suppress(TypeError, ValueError):
        if math.isfinite(number := float(value)):
            return number
    raise ValueError(f"{json.dumps(value):.40} is not a finite number")


def _optional(value: Any) -> float | None:
    return None if value is None else _number(value)
