"""The unit of a column of levels, from its name, its cells or its values."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, fold, quoted
from testbed.files.data.fields import Column, Field, Note, listed
from testbed.files.data.large import Numbers, mapped, sample
from testbed.files.data.names import names_a_loss, role_of

UNITS = ("dBm", "dB", "mW", "W", "magnitude")

_MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6}
_MOST_DB = 200  # no receiver reads more, so a larger number is linear
_NO_READING_DB = -900  # instruments and scripts mark a failed reading with -999 or less
_LEAST_SPREAD_DB = 1  # of levels around 0 dB: smaller numbers of both signs are a field, not a level
_WRITTEN = re.compile(r"(?:^|[^a-z])(db)(?:m|fs)?(?![a-z])|[^a-z]([mun]w)(?![a-z])|[ _(\[](w)[)\]]?$")
_AMPLITUDE = re.compile(r"mag|amp|abs|\|")


def written_unit(field: Field) -> str | None:
    """`db`, or a unit of power such as `mw`, where the name or the cells carry one."""
    cells = field.unit if isinstance(field, Column) else ""
    found = _WRITTEN.search(f"{field.name} {cells}".strip().casefold().replace("μ", "u"))
    return found and (found[1] or found[2] or found[3])


def powers_of(field: Field, role: str | None, unit: str | None, note: Note, alone: bool) -> Numbers:
    """Linear powers, in mW where the unit tells. `alone` says that there is no phase beside them."""
    if sample(field.numbers).dtype.kind == "c":
        raise field.error("it is complex already; name it with --response")
    if unit is not None and unit.lower() not in map(str.lower, UNITS):
        raise InputError(f"--unit is one of {', '.join(UNITS)}, not {quoted(unit)}")
    unit = unit.lower().replace("dbm", "db") if unit else _inferred(field, role, note, alone)
    is_loss = unit == "db" and names_a_loss(field.name) and np.nanmedian(sample(field.numbers)) > 0
    if is_loss:
        note(f"took {listed([field])} as a loss, so a larger value is a weaker signal")

    def convert(given: NDArray[Any]) -> NDArray[Any]:
        values = given.astype(np.float64)
        if unit == "db":
            failed = np.isfinite(values) & (values < _NO_READING_DB)
            return np.where(failed, np.nan, 10 ** ((-values if is_loss else values) / 10))
        if (values < 0).any():
            what = "amplitude" if unit == "magnitude" else "power"
            raise field.error(f"a linear {what} cannot be negative; if it is in dB, give that as --unit")
        return values**2 if unit == "magnitude" else values * _MILLIWATTS[unit]

    return mapped(convert, field.numbers)


def _inferred(field: Field, role: str | None, note: Note, alone: bool) -> str:
    if role in ("db", "linear"):
        return "db" if role == "db" else "magnitude"
    if unit := written_unit(field):
        return unit
    if role_of(field.name) == "watts":
        return "w" if re.search(r"(?<!milli)watt|[^mun]w$", fold(field.name)) else "mw"
    values = sample(field.numbers)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    if low < 0 < high and high - low < _LEAST_SPREAD_DB:
        raise field.error("it has both signs and is too small for dB; name its parts with --real and --imag")
    if low < 0:
        note(f"took {listed([field])} as dB, since it has negative values")
        return "db"
    amplitude = alone and role == "magnitude" and _AMPLITUDE.search(field.name.casefold())
    if 1 < high <= _MOST_DB and not amplitude:
        raise field.error(f"it may be linear or in dB; say which with --unit, one of {', '.join(UNITS)}")
    what, unit = ("power", "mw") if role == "power" else ("amplitude", "magnitude")
    note(f"took {listed([field])} as a linear {what}, since it is from 0 to {high:.3g}. Otherwise: --unit")
    return unit
