"""Responses that were swept in frequency: each row's sweep, and its point at the carrier."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Real
from testbed.errors import InputError, fold
from testbed.exchange.selection import values_of
from testbed.files import parse_quantity
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, akin, listed, shape_of
from testbed.files.data.large import LargeArray, Numbers
from testbed.files.data.names import role_of

_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SURELY_HZ = 1e8
_TOLERANCE = 1e-6  # single precision, or a rounded column


@dataclass(frozen=True, eq=False)
class Band:
    """`(rows, points)` sweeps, and how far each point lies from the one at the carrier.

    `offsets` are in Hz, or in subcarriers where their spacing is not known.
    """

    sweeps: Numbers
    offsets: Real
    in_hertz: bool


@dataclass(frozen=True, eq=False)
class Cut:
    """The responses at one frequency, and which of the file's `total` rows they belong to.

    `band` holds their whole sweeps. If those stay in the file, `responses` is empty.
    """

    responses: NDArray[Any]
    rows: NDArray[np.intp]
    total: int
    carrier_hz: float | None
    band: Band | None = None


def cut_at_carrier(
    sheet: Sheet,
    field: Field,
    responses: Numbers,
    carrier_hz: float | None,
    choices: Choices,
    note: Note,
    patterns: NDArray[np.intp] | None = None,
) -> Cut:
    """A sweep is an axis of the responses, or else a column that gives each row its frequency.

    `patterns` numbers each row's pattern, and is negative for rows that will be left out.
    """
    if responses.ndim > 2 and (2, 2) in (responses.shape[-2:], responses.shape[:2]):
        to, by = (int(digit) - 1 for digit in (choices.parameter or "S21")[1:])
        if max(to, by) > 1:
            raise field.error(f"it has two ports, and no {choices.parameter}")
        ports = np.asarray(responses)
        responses = ports[..., to, by] if ports.shape[-2:] == (2, 2) else ports[to, by]
        note(f"took {choices.parameter or 'S21'} from the 2×2 matrices of {listed([field])}")
    if responses.ndim not in (1, 2):
        raise field.error(
            f"its shape is {responses.shape}; it needs one response, or one sweep, a pattern. "
            "If a variable lists the values along another axis, choose one with --where"
        )
    hertz = frequencies_of(sheet, field, responses.shape, carrier_hz, choices, note)
    if hertz is not None and not np.ptp(hertz):
        carrier_hz, hertz = float(hertz.flat[nearest_point(hertz, carrier_hz, sheet.source, note)]), None
    if responses.ndim == 1:
        return _from_rows(sheet, np.asarray(responses), hertz, carrier_hz, choices, note, patterns)

    if hertz is not None and hertz.ndim == 2:  # each row has its own copy
        hertz = hertz[0] if (hertz == hertz[0]).all() else hertz[:, 0]
    if responses.shape[0] == responses.shape[1]:
        turned = choices.transposed
        if not turned:
            note(f"took each row of the square {listed([field])} as a sweep. For columns: --transposed")
    elif patterns is not None and len(patterns) in responses.shape:
        turned = len(patterns) != len(responses)
    else:
        turned = hertz is not None and len(hertz) == len(responses)
    sweeps = responses.transpose() if turned else responses
    if hertz is not None and len(hertz) != sweeps.shape[1]:
        raise field.error("its rows are sweeps at different frequencies; save a row for each frequency")
    if hertz is None:
        numbers = _subcarriers(sheet, sweeps.shape[1])
        offsets = _about_middle(np.arange(sweeps.shape[1]) if numbers is None else numbers, sweeps, choices)
    else:
        carrier_hz = float(hertz[nearest_point(hertz, carrier_hz, sheet.source, note)])
        offsets = hertz - carrier_hz
    return swept(Band(sweeps, offsets, hertz is not None or bool(choices.subcarrier_hz)), carrier_hz)


def swept(band: Band, carrier_hz: float | None) -> Cut:
    sweeps, point = band.sweeps, np.abs(band.offsets).argmin()
    responses = np.empty(0, sweeps.dtype) if isinstance(sweeps, LargeArray) else sweeps[:, point]
    return Cut(responses, np.arange(len(sweeps)), len(sweeps), carrier_hz, band)


def _from_rows(
    sheet: Sheet,
    responses: NDArray[Any],
    hertz: Real | None,
    carrier_hz: float | None,
    choices: Choices,
    note: Note,
    patterns: NDArray[np.intp] | None,
) -> Cut:
    """A row for each pattern and point. They make sweeps if every point has the same patterns."""
    total = len(responses)
    rows = np.arange(total) if patterns is None else np.flatnonzero(patterns >= 0)
    axis = _subcarriers(sheet, total) if hertz is None else hertz
    if axis is None or (hertz is None and len(np.unique(axis)) == total):
        return Cut(responses[rows], rows, total, carrier_hz)
    points, places, counts = np.unique(axis[rows], return_inverse=True, return_counts=True)
    members = None
    if patterns is not None and len(points) > 1 and not np.ptp(counts):
        members = rows[np.lexsort((patterns[rows], places))].reshape(len(points), -1).T
        members = members[members[:, 0].argsort()] if not np.ptp(patterns[members], axis=1).any() else None
    if hertz is None:
        offsets = _about_middle(points, None if members is None else responses[members], choices)
    else:
        carrier_hz = float(points[nearest_point(points, carrier_hz, sheet.source, note)])
        offsets = points - carrier_hz
    point = np.abs(offsets).argmin()
    if members is None:
        rows = rows[np.isclose(axis[rows], points[point], rtol=1e-9)]
        return Cut(responses[rows], rows, total, carrier_hz)
    band = Band(responses[members], offsets, hertz is not None or bool(choices.subcarrier_hz))
    return Cut(responses[members[:, point]], members[:, point], total, carrier_hz, band)


def _subcarriers(sheet: Sheet, count: int) -> Real | None:
    fields = [
        each for each in sheet.fields if role_of(each.name) == "subcarrier" and shape_of(each) == (count,)
    ]
    numbers = [values for values in map(values_of, fields) if values.dtype.kind in "iuf"]
    return numbers[0].astype(np.float64) if numbers and np.isfinite(numbers[0]).all() else None


def _about_middle(numbers: NDArray[Any], sweeps: Numbers | None, choices: Choices) -> Real:
    """The carrier is taken to be the middle subcarrier, of those that carry anything."""
    live = np.ones(len(numbers), np.bool_)
    if sweeps is not None:
        heard = (np.abs(sweeps[:64] if isinstance(sweeps, LargeArray) else sweeps) > 0).any(axis=0)
        live = heard if heard.any() else live
    middle = numbers[live][np.abs(numbers[live] - (numbers.min() + numbers.max()) / 2).argmin()]
    return np.asarray((numbers - middle) * (choices.subcarrier_hz or 1.0), np.float64)


def nearest_point(hertz: Real, carrier_hz: float | None, source: str, note: Note) -> int:
    """A measured point is taken as it is: between points, a long echo cannot be interpolated."""
    low, high = hertz.min(), hertz.max()
    covered = f"{low / 1e9:.9g} GHz" if low == high else f"{low / 1e9:.9g} to {high / 1e9:.9g} GHz"
    if carrier_hz is None:
        if low < high:
            raise InputError(f"{source}: it covers {covered}; choose one frequency with --carrier")
        return 0
    if not low * (1 - _TOLERANCE) <= carrier_hz <= high * (1 + _TOLERANCE):
        raise InputError(
            f"{source}: it covers {covered}, and the carrier is {carrier_hz / 1e9:.9g} GHz; "
            "give one that was measured with --carrier"
        )
    point = int(np.abs(hertz - carrier_hz).argmin())
    if abs(hertz[point] - carrier_hz) > _TOLERANCE * carrier_hz:
        note(f"took {hertz[point] / 1e9:.9g} GHz as the carrier: it is the nearest that was measured")
    return point


def frequencies_of(
    sheet: Sheet, field: Field, shape: tuple[int, ...], carrier_hz: float | None, choices: Choices, note: Note
) -> Real | None:
    """In Hz: one for each row or each point of responses of this shape, or one for all."""
    sweeps = [shape, *((size,) for size in shape)]
    if "frequency" in choices.names:
        named = sheet.named(choices.names["frequency"])
        if (size := _values(named).shape) not in (*sweeps, ()):
            raise named.error(f"its shape is {size}, and that of the responses is {shape}")
        return _in_hertz(named, carrier_hz)
    fields = [each for each in sheet.fields if role_of(each.name) == "frequency" and _is_numeric(each)]
    found = akin([each for each in fields if shape_of(each) in sweeps], [field.name])
    # A lone number may be anything that a script left behind, so it never overrules the user.
    singles = [each for each in fields if shape_of(each) in ((), (1,)) and _values(each) > 0]
    if not found and carrier_hz is None:
        found = singles
    elif not found and carrier_hz:
        for each in singles:
            if (hertz := _values(each)) >= _SURELY_HZ and not np.isclose(hertz, carrier_hz, rtol=_TOLERANCE):
                note(f"took the carrier as {carrier_hz:g} Hz, although {listed([each])} is {hertz:g}")
    # Beside the frequency of each point, a table may repeat its centre in every row.
    found = [each for each in found if np.ptp(_values(each))] or found
    if len(found) > 1:
        raise InputError(
            f"{sheet.source}: {listed(found)} could each be the frequency; choose with --frequency"
        )
    return _in_hertz(found[0], carrier_hz) if found else None


def _is_numeric(field: Field) -> bool:
    return field.texts is None or any(text.lstrip(" +")[:1].isdigit() for text in field.texts)


def _values(field: Field) -> Real:
    """Cells with a unit, such as 5.53 GHz, come in Hz."""
    if field.texts and field.texts[0].lower().endswith("hz"):
        try:
            hertz = {text: parse_quantity(text, "Hz") for text in set(field.texts)}
        except InputError as error:
            raise field.error(str(error)) from None
        return np.array([hertz[text] for text in field.texts]).squeeze()
    return np.asarray(np.asarray(field.numbers).real, np.float64).squeeze()


def _in_hertz(field: Field, carrier_hz: float | None) -> Real | None:
    """With no unit in the name, only one of the units puts the values near the carrier."""
    values = _values(field)
    if not ((values > 0) & (values < 1e15)).all():
        raise field.error("each frequency must be a number above zero")
    if values.min() >= _SURELY_HZ:
        return values
    if unit := re.search(r"[kmg]?hz$", fold(field.name)):
        return values * _UNITS[unit[0]]
    if carrier_hz:
        return values * min(_UNITS.values(), key=lambda size: abs(np.log(values.mean() * size / carrier_hz)))
    if np.ptp(values):
        raise field.error("it holds several frequencies; choose one with --carrier")
    return None
