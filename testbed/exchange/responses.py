"""Find the response of each row, complex or a power, in whichever form it was saved."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, fold
from testbed.exchange.levels import powers_of, written_unit
from testbed.exchange.selection import is_on_a_grid, is_stepped
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Column, Field, Note, Sheet, akin, has_few_values, listed, shape_of
from testbed.files.data.large import Numbers, mapped, sample
from testbed.files.data.names import meaning, names_a_gain, names_a_loss, names_a_place, role_of

SIZES = ("db", "linear", "watts", "magnitude", "power")
PHASES = ("degrees", "radians", "phase")
ROLES = ("response", "real", "imag", *SIZES, *PHASES)

_FORMS = "--response, or --real and --imag, or --db or --linear with --degrees or --radians, or --power"
_NOT_RECEIVED = re.compile(r"tx|noise|floor|gen|source|atten|gain|ref|thresh|evm|std|err")
_NO_LEVEL = re.compile(r"[(\[]([mnpu]?s|k?hz|[cm]?m|deg|rad|°c?|%)[)\]]|delay|evm|noise", re.IGNORECASE)
_ERRATIC_DEG = 2  # from row to row: a phase under changing patterns, and not an antenna that wobbles

Found = tuple[str, Field]


def find_responses(
    sheet: Sheet, choices: Choices, note: Note, is_sweep: bool = False
) -> tuple[Field, Numbers]:
    """The responses in the shape they were saved in, and a field to blame for them. NaNs are kept.

    They are complex; or, where the file has no phase, real and linear powers. If the table `is_sweep` of one
    pattern, no column of it is a setting.
    """
    sheet, choices = _narrowed(sheet, choices)
    names = choices.names
    forms = [form for form in (("response",), ("real", "imag"), SIZES + PHASES) if names.keys() & set(form)]
    if len(forms) > 1 or len(names.keys() & set(SIZES)) > 1 or len(names.keys() & set(PHASES)) > 1:
        raise InputError(f"name the responses in one form only: {_FORMS}")

    def candidates(*roles: str) -> list[Found]:
        return _candidates(sheet, choices, roles) if not forms or roles[0] in forms[0] else []

    if "power" in names and not names.keys() & set(PHASES):
        return _powers(sheet.named(names["power"]), "power", choices, note)
    if wholes := [entry for entry in candidates("response") if _is_complex(entry[1])]:
        return _complex(_only(sheet, wholes, "--response")[1])
    if (reals := candidates("real")) and (imags := candidates("imag")):
        real, imag = _only(sheet, reals, "--real")[1], _only(sheet, imags, "--imag")[1]
        _check_alike(real, imag)
        if not sample(imag.numbers).any():  # as an analyser saves a trace in dB
            return _powers(real, "magnitude", choices, note)
        return real, mapped(lambda re, im: re + 1j * im.astype(np.float64), _real(real), _real(imag))
    sizes = candidates(*SIZES)
    phases = candidates(*PHASES) if sizes else []
    if is_sweep:
        phases = [each for each in phases if sample(each[1].numbers).any()]
    else:
        phases = [each for each in phases if _is_phase(sheet, each[1], sizes, choices, note)]
    if phases:
        size_role, size = _only(sheet, sizes, "--db or --linear")
        role, phase = _only(sheet, phases, "--degrees or --radians")
        _check_alike(size, phase)
        powers, unit = powers_of(size, size_role, choices.unit, note, False), _radian(role, phase, note)
        return size, mapped(
            lambda power, angle: np.sqrt(power) * np.exp(1j * unit * angle), powers, _real(phase)
        )

    unknown = [] if forms else [each for each in sheet.fields if _could_respond(each, choices)]
    if complexes := akin([each for each in unknown if _is_complex(each)], names.values()):
        vectors = [each for each in complexes if len(shape_of(each)) == 1]
        whole = _only(sheet, [("response", each) for each in vectors or complexes], "--response")[1]
        note(f"took {listed([whole])} as the responses, since it is complex")
        return _complex(whole)
    if levels := _levels(sizes + candidates("response"), unknown, bool(forms), is_sweep):
        role, level = _only(sheet, levels, "--power")
        if role == "response" and len(shape_of(level)) == 2:
            raise level.error(
                f"it is a real matrix. Name its columns, as in --real {level.name}:1 --imag {level.name}:2; "
                "or, if it holds sweeps of power, name it with --power"
            )
        return _powers(level, role, choices, note)
    raise sheet.lacks("responses", f"name them with {_FORMS}")


def check_responses(responses: NDArray[Any], field: Field, rows: Sequence[int]) -> None:
    """`rows` are the rows of `field` that the responses came from."""
    usable = np.abs(responses) < 1e100
    if not usable.all():
        first, count = int(usable.argmin()), int((~usable).sum())
        raise field.error(
            f"the response is NaN, infinite or beyond any level ({count} in all); remove such rows",
            rows[first],
        )


def _narrowed(sheet: Sheet, choices: Choices) -> tuple[Sheet, Choices]:
    """Without other S-parameters than the one that is wanted, and within a struct if one is named."""
    names = dict(choices.names)
    for role, name in choices.names.items():
        with suppress(InputError):  # it may be a struct's, or in the codebook
            names[role] = sheet.named(name).name
    if inside := sheet.inside(names.get("response", "")):
        sheet, _ = replace(sheet, fields=inside), names.pop("response")
    named = {sheet.named(name).name for role, name in names.items() if role in ROLES}
    senses = {each: meaning(each.name) for each in sheet.fields if each.name not in named}
    held = {each: sense.parameter for each, sense in senses.items() if sense and sense.role in ROLES}
    parameters = set(held.values()) - {""}
    given = {sense.parameter for sense in map(meaning, named) if sense} - {""}
    wanted = choices.parameter or next((min(each) for each in (given, parameters) if len(each) == 1), "S21")
    if (
        parameters | given
        and wanted not in parameters | given
        and (choices.parameter or "" not in held.values())
    ):
        raise InputError(
            f"{sheet.source}: it has {', '.join(sorted(parameters | given))} and no {wanted}; "
            "choose with --parameter"
        )
    fields = [each for each in sheet.fields if held.get(each, "") in ("", wanted)]
    return replace(sheet, fields=fields), replace(choices, names=names)


def _candidates(sheet: Sheet, choices: Choices, roles: Sequence[str]) -> list[Found]:
    """The fields in the first of `roles` that has any."""
    for role in roles:
        if role in choices.names:
            return [(role, sheet.named(choices.names[role]))]
    senses = {each: sense for each in sheet.fields if (sense := meaning(each.name)) and sense.role in roles}
    fields = [each for each in senses if not _is_setting(each) and each.name not in choices.names.values()]
    fields = [
        each for each in fields if senses[each].role in ("db", "real", "imag") or not has_few_values(each)
    ]
    fields = akin(fields, choices.names.values())
    fields = [each for each in fields if senses[each].parameter] or fields
    fields = [each for each in fields if _varies(each)] or fields
    # Beside a level, a gain is the receiver's setting, and a loss is worked out from that level.
    fields = [each for each in fields if not _is_gain_or_loss(each, senses[each].role)] or fields
    first = min((senses[each].role for each in fields), key=roles.index, default=None)
    # Two units of one thing agree, but a plain "phase" may be the real one beside a turntable's "angle_deg".
    fields = [each for each in fields if senses[each].role in (first, "magnitude", "phase")]
    # A column named i is as often the row's number as the in-phase part.
    return [(senses[each].role, each) for each in fields if len(fields) == 1 or not _counts_rows(each)]


def _is_gain_or_loss(field: Field, role: str) -> bool:
    return role in SIZES and (names_a_gain(field.name) or names_a_loss(field.name))


def _is_phase(sheet: Sheet, field: Field, sizes: Sequence[Found], choices: Choices, note: Note) -> bool:
    """Rather than a turntable's angle, a constant, or the phases of a pattern."""
    if choices.names.keys() & set(PHASES):
        return True
    if shape_of(field) not in [shape_of(size) for _, size in sizes] or not _varies(field):
        return False
    sense = meaning(field.name)
    if not names_a_place(field.name) or (sense and sense.parameter) or len(shape_of(field)) > 1:
        return True
    angles = np.asarray(_real(field), np.float64)
    angles = np.degrees(angles) if sense and sense.role == "radians" else angles
    of_power = any(re.search(r"pow|pwr|rss|rsrp|dbm|prx", fold(size.name)) for _, size in sizes)
    thetas = [each for each in sheet.fields if "theta" in fold(each.name) and shape_of(each) == angles.shape]
    is_direction = "phi" in fold(field.name) and bool(thetas)
    wobbles = np.median(np.abs(np.diff(angles))) < _ERRATIC_DEG
    if is_stepped(angles) or is_on_a_grid(angles) or (of_power and (is_direction or wobbles)):
        note(f"took {listed([field])} as a position. If it is the phase: --degrees or --radians")
        return False
    return True


def _could_respond(field: Field, choices: Choices) -> bool:
    taken = field.name in choices.names.values() or role_of(field.name) in (
        "patterns",
        "frequency",
        "subcarrier",
    )
    return not taken and not _is_setting(field) and not has_few_values(field)


def _levels(named: Sequence[Found], unknown: Sequence[Field], given: bool, is_sweep: bool) -> list[Found]:
    """By name; or else by their unit; or else the only numbers that are measured, if they are negative."""
    if given:
        return list(named)
    measured = [each for each in unknown if _is_measured(each, is_sweep)]
    by_unit = [each for each in measured if written_unit(each) and not _NOT_RECEIVED.search(fold(each.name))]
    negative = len(measured) == 1 and _could_be_decibels(measured[0])
    known = [(role, each) for role, each in named if each in measured]
    return (
        [entry for entry in known if entry[0] != "response"]
        or known
        or [("power", each) for each in by_unit or measured * negative]
        or [(role, each) for role, each in named if role != "response" or len(shape_of(each)) > 1]
    )


def _could_be_decibels(field: Field) -> bool:
    """Negative throughout, and not by its name a phase, a part of a complex number or another quantity."""
    other = role_of(field.name) in ("real", "imag", *PHASES) or _NO_LEVEL.search(field.name)
    return not other and bool((sample(field.numbers) < 0).all())


def _is_measured(field: Field, is_sweep: bool) -> bool:
    """Numbers that change, and not as a counter, a clock or a setting does. A sweep can be as even."""
    if field.texts and not any(char in field.texts[0] for char in "-.,") and len(field.texts[0]) > 8:
        return False  # a pattern of digits
    with suppress(InputError):
        values = sample(field.numbers)
        if values.dtype.kind == "c" or not _varies(field):
            return False
        if is_sweep or values.ndim > 1:
            return True
        return not (is_stepped(values) or (values.min() >= 0 and np.diff(values).min() >= 0))
    return role_of(field.name) in SIZES  # so that its bad cell is named


def _only(sheet: Sheet, found: Sequence[Found], option: str) -> Found:
    if len(found) > 1:
        fields = listed([each for _, each in found])
        raise InputError(f"{sheet.source}: {fields} could each hold the responses; choose with {option}")
    return found[0]


def _is_setting(field: Field) -> bool:
    """A single number beside arrays, such as the TX power. A table of one row is a sweep of one point."""
    return math.prod(shape_of(field)) == 1 and not (isinstance(field, Column) and len(field.table.header) > 1)


def _varies(field: Field) -> bool:
    if field.texts:
        return len(set(field.texts)) > 1
    numbers = sample(field.numbers)
    return bool((numbers != numbers.flat[0]).any())


def _counts_rows(field: Field) -> bool:
    return len(shape_of(field)) == 1 and bool((np.diff(np.asarray(field.numbers, complex)) == 1).all())


def _is_complex(field: Field) -> bool:
    if not isinstance(field, Column):
        return field.numbers.dtype.kind == "c" and field.numbers.size > 1
    ends = [text.rstrip(" )")[-2:].lower() for text in field.table.texts(field.places[0])]
    return 2 * sum(end[-1:] in ("i", "j") and not end[0].isalpha() for end in ends) > len(ends) > 1


def _complex(field: Field) -> tuple[Field, Numbers]:
    return field, mapped(lambda values: values.astype(np.complex128, copy=False), field.numbers)


def _powers(field: Field, role: str, choices: Choices, note: Note) -> tuple[Field, Numbers]:
    if _is_complex(field):
        powers = mapped(lambda values: np.abs(values).astype(np.float64) ** 2, field.numbers)
    else:
        # The name can say more than --power does: that this is an amplitude, or in dB.
        own = role_of(field.name)
        amplitude = own != "magnitude" or "level" not in fold(field.name)
        role = own if role in ("power", "response") and own in SIZES and amplitude else role
        powers = powers_of(field, role, choices.unit, note, True)
    note(f"took {listed([field])} as power alone, with no phase")
    return field, powers


def _real(field: Field) -> Numbers:
    if field.numbers.dtype.kind == "c":
        raise field.error("it is complex already; name it with --response")
    return field.numbers


def _check_alike(first: Field, second: Field) -> None:
    if shape_of(first) != shape_of(second):
        raise second.error(f"its shape is {shape_of(second)}, and {first.name} has {shape_of(first)}")


def _radian(role: str, field: Field, note: Note) -> np.float64:
    """The radians in one unit of a phase."""
    if role == "phase" and not (isinstance(field, Column) and field.unit):
        # Under a strong static path, degrees can stay as close to zero as radians do.
        if not (np.abs(sample(field.numbers)) > 2.01 * math.pi).any():
            raise field.error(
                f"it may be in radians or degrees; say which, with --radians or --degrees {field.name!r}"
            )
        note(f"took {listed([field])} as degrees, since it goes beyond 2π. For unwrapped radians: --radians")
    return np.float64(1 if role == "radians" else math.radians(1))
