"""Of responses that were swept in frequency, those at the carrier."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex, Real
from testbed.errors import InputError, fold
from testbed.files import parse_quantity
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, listed
from testbed.files.data.names import role_of

_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SURELY_HZ = 1e8
_TOLERANCE = 1e-6  # single precision, or a rounded column


@dataclass(frozen=True, eq=False)
class Cut:
    """The responses at one frequency, and which of the file's `total` rows they belong to."""

    responses: Complex
    rows: NDArray[np.intp]
    total: int
    carrier_hz: float | None


def cut_at_carrier(
    sheet: Sheet, field: Field, responses: Complex, carrier_hz: float | None, choices: Choices, note: Note
) -> Cut:
    """A sweep is an axis of the responses, or else a column that gives each row its frequency."""
    if responses.ndim > 2 and (2, 2) in (responses.shape[-2:], responses.shape[:2]):
        to, by = (int(digit) - 1 for digit in (choices.parameter or "S21")[1:])
        if max(to, by) > 1:
            raise field.error(f"it has two ports, and no {choices.parameter}")
        responses = responses[..., to, by] if responses.shape[-2:] == (2, 2) else responses[to, by]
        note(f"took {choices.parameter or 'S21'} from the 2×2 matrices of {listed([field])}")
    if responses.ndim not in (1, 2):
        raise field.error(f"its shape is {responses.shape}; it needs one response, or one sweep, a pattern")
    axis = _frequency_field(sheet, responses.shape, carrier_hz, choices, note)
    hertz = None if axis is None else _in_hertz(axis, carrier_hz)
    if responses.ndim == 2:
        if axis is None or hertz is None or hertz.size == 1:
            raise field.error(
                f"its shape is {responses.shape}, with no frequencies to match; name them with --frequency "
                "and give --carrier, or save one response a row"
            )
        if hertz.ndim == 2:  # each row has its own copy
            hertz = hertz[0] if (hertz == hertz[0]).all() else hertz[:, 0]
        square = responses.shape[0] == responses.shape[1]
        if square and not choices.transposed:
            note(f"took each row of the square {listed([field])} as a sweep. For columns: --transposed")
        sweeps = (
            responses.T if (choices.transposed if square else len(hertz) == len(responses)) else responses
        )
        point = nearest_point(hertz, carrier_hz, sheet.source, note)
        return Cut(sweeps[:, point], np.arange(len(sweeps)), len(sweeps), float(hertz[point]))
    rows = np.arange(len(responses))
    if hertz is not None:
        hertz = np.broadcast_to(hertz, responses.shape)
        carrier_hz = float(hertz[nearest_point(hertz, carrier_hz, sheet.source, note)])
        rows = rows[np.isclose(hertz, carrier_hz, rtol=1e-9)]
    return Cut(responses[rows], rows, len(responses), carrier_hz)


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


def _frequency_field(
    sheet: Sheet, shape: tuple[int, ...], carrier_hz: float | None, choices: Choices, note: Note
) -> Field | None:
    sweeps = [shape, *((size,) for size in shape)]
    if "frequency" in choices.names:
        named = sheet.named(choices.names["frequency"])
        if (size := _values(named).shape) not in (*sweeps, ()):
            raise named.error(f"its shape is {size}, and that of the responses is {shape}")
        return named
    fields = [each for each in sheet.fields if role_of(each.name) == "frequency" and _is_numeric(each)]
    found = [each for each in fields if _values(each).shape in sweeps]
    # A lone number may be anything that a script left behind, so it never overrules the user.
    singles = [each for each in fields if _values(each).shape == () and _values(each) > 0]
    if not found and carrier_hz is None:
        found = singles
    elif not found and carrier_hz:
        for each in singles:
            if (hertz := _values(each)) >= _SURELY_HZ and not np.isclose(hertz, carrier_hz, rtol=_TOLERANCE):
                note(f"took the carrier as {carrier_hz:g} Hz, although {listed([each])} is {hertz:g}")
    if len(found) > 1:
        raise InputError(
            f"{sheet.source}: {listed(found)} could each be the frequency; choose with --frequency"
        )
    return found[0] if found else None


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
    return np.asarray(field.numbers.real, np.float64).squeeze()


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
