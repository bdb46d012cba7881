"""Find the complex response of each row, in whichever form it was saved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex
from testbed.errors import InputError
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, listed
from testbed.files.data.names import meaning, role_of

NEEDS_PHASE = (
    "Power alone cannot be imported: the elements' signals add as complex numbers, and the estimators need "
    "the phase of that sum. Measure with a network analyser or a coherent radio"
)

_SIZES = ("db", "linear", "magnitude", "power")
_PHASES = ("degrees", "radians", "phase")
_FORMS = "--response, or --real and --imag, or --db or --linear with --degrees or --radians"


def find_responses(sheet: Sheet, choices: Choices, note: Note) -> tuple[Field, Complex]:
    """The responses in the shape they were saved in, and a field to blame for them. NaNs are kept."""
    names = choices.names
    forms = [form for form in (("response",), ("real", "imag"), _SIZES + _PHASES) if names.keys() & set(form)]
    if len(forms) > 1 or len(names.keys() & set(_SIZES)) > 1 or len(names.keys() & set(_PHASES)) > 1:
        raise InputError(f"name the responses in one form only: {_FORMS}")
    if "response" in names:
        whole = sheet.named(names["response"])
        return whole, _as_complex(whole)

    def candidates(*roles: str) -> list[tuple[str, Field]]:
        return _candidates(sheet, choices, roles) if not forms or roles[0] in forms[0] else []

    with np.errstate(all="ignore"):
        if wholes := [entry for entry in candidates("response") if _is_complex(entry[1])]:
            whole = _only(sheet, wholes, "--response")[1]
            return whole, _as_complex(whole)
        if (reals := candidates("real")) and (imags := candidates("imag")):
            real, imag = _only(sheet, reals, "--real")[1], _only(sheet, imags, "--imag")[1]
            _check_alike(real, imag)
            return real, _real(real) + 1j * _real(imag)
        if (sizes := candidates(*_SIZES)) and (phases := candidates(*_PHASES)):
            size = _only(sheet, sizes, "--db or --linear")
            phase = _only(sheet, phases, "--degrees or --radians")
            _check_alike(size[1], phase[1])
            return size[1], _amplitudes(*size, note) * np.exp(1j * _radians(*phase, note))

    others = [each for each in sheet.fields if role_of(each.name) != "patterns" and not forms]
    if wholes := [("response", each) for each in others if _is_complex(each)]:
        vectors = [entry for entry in wholes if entry[1].numbers.ndim == 1]
        whole = _only(sheet, vectors or wholes, "--response")[1]
        note(f"took {listed([whole])} as the responses, since it is complex")
        return whole, _as_complex(whole)
    for _, each in candidates("response"):
        if each.numbers.ndim == 2:
            raise each.error(
                f"it is a real matrix. Name its columns, as in --real {each.name}:1 --imag {each.name}:2. "
                + NEEDS_PHASE
            )
    if levels := [each for _, each in sizes or candidates("response") if not reals]:
        raise InputError(
            f"{sheet.source}: {listed(levels)} has no phase beside it. {NEEDS_PHASE}. "
            "If the file has a phase under another name, give it with --degrees or --radians"
        )
    raise sheet.lacks("complex responses", f"name them with {_FORMS}")


def check_responses(responses: Complex, field: Field, rows: Sequence[int]) -> None:
    """`rows` are the rows of `field` that the responses came from."""
    usable = np.abs(responses) < 1e100
    if not usable.all():
        first, count = int(usable.argmin()), int((~usable).sum())
        raise field.error(
            f"the response is NaN, infinite or beyond any level ({count} in all); remove such rows",
            rows[first],
        )


def _candidates(sheet: Sheet, choices: Choices, roles: Sequence[str]) -> list[tuple[str, Field]]:
    """The fields in the first of `roles` that has any, without those of other S-parameters."""
    for role in roles:
        if role in choices.names:
            return [(role, sheet.named(choices.names[role]))]
    # A single number is a setting, such as the TX power.
    found = [(sense, each) for each in sheet.fields if (sense := meaning(each.name)) and not _is_single(each)]
    parameters = {sense.parameter for sense, _ in found} - {""}
    wanted = choices.parameter or (min(parameters) if len(parameters) == 1 else "S21")
    found = [(sense, each) for sense, each in found if sense.role in roles]
    found = [entry for entry in found if entry[0].parameter == wanted] or [
        entry for entry in found if not entry[0].parameter
    ]
    found = [entry for entry in found if _varies(entry[1])] or found
    first = min((sense.role for sense, _ in found), key=roles.index, default=None)
    # Two units of one thing agree, but a plain "phase" may be the real one beside a turntable's "angle_deg".
    fields = [(sense.role, each) for sense, each in found if sense.role in (first, "magnitude", "phase")]
    # A column named i is as often the row's number as the in-phase part.
    return [entry for entry in fields if len(fields) == 1 or not _counts_rows(entry[1])]


def _only(sheet: Sheet, found: Sequence[tuple[str, Field]], option: str) -> tuple[str, Field]:
    if len(found) > 1:
        fields = listed([each for _, each in found])
        raise InputError(f"{sheet.source}: {fields} could each hold the responses; choose with {option}")
    return found[0]


def _is_single(field: Field) -> bool:
    return len(field.texts) == 1 if field.texts else field.numbers.size == 1


def _varies(field: Field) -> bool:
    return len(set(field.texts)) > 1 if field.texts else bool((field.numbers != field.numbers.flat[0]).any())


def _counts_rows(field: Field) -> bool:
    return field.numbers.ndim == 1 and bool((np.diff(field.numbers.astype(complex)) == 1).all())


def _is_complex(field: Field) -> bool:
    if field.texts is None:
        return field.numbers.dtype.kind == "c" and field.numbers.size > 1
    ends = [text.rstrip(" )")[-2:].lower() for text in field.texts]
    return 2 * sum(end[-1:] in ("i", "j") and not end[0].isalpha() for end in ends) > len(ends) > 1


def _as_complex(field: Field) -> Complex:
    return field.numbers.astype(np.complex128)


def _real(field: Field) -> NDArray[Any]:
    if field.numbers.dtype.kind == "c":
        raise field.error("it is complex already; name it with --response")
    return field.numbers.astype(np.float64)


def _check_alike(first: Field, second: Field) -> None:
    if first.numbers.shape != second.numbers.shape:
        raise second.error(f"its shape is {second.numbers.shape}, and {first.name} has {first.numbers.shape}")


def _amplitudes(role: str, field: Field, note: Note) -> NDArray[Any]:
    values = _real(field)
    negative = bool((values < 0).any())
    if role in ("magnitude", "power") and negative:
        note(f"took {listed([field])} as dB, since it has negative values")
        role = "db"
    elif role == "magnitude" and not (values > 1).any():
        note(f"took {listed([field])} as a linear amplitude, since it lies between 0 and 1")
    elif role == "magnitude":
        raise field.error(f"it may be linear or in dB; say which, with --linear or --db {field.name!r}")
    elif role == "power":
        raise field.error(f"its unit is unknown; if it is in dB, say --db {field.name!r}, or else save it so")
    elif role == "linear" and negative:
        raise field.error("a linear amplitude cannot be negative; if it is in dB, use --db")
    return 10 ** (values / 20) if role == "db" else values


def _radians(role: str, field: Field, note: Note) -> NDArray[Any]:
    values = _real(field)
    if role == "phase":
        # Under a strong static path, degrees can stay as close to zero as radians do.
        if not (np.abs(values) > 2.01 * math.pi).any():
            raise field.error(
                f"it may be in radians or degrees; say which, with --radians or --degrees {field.name!r}"
            )
        note(f"took {listed([field])} as degrees, since it goes beyond 2π. For unwrapped radians: --radians")
    return values if role == "radians" else np.radians(values)
