"""Respell a document's keys and choices as its model has them, and name the ones that it lacks."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from testbed.errors import InputError, fold, quoted, suggest
from testbed.files.quantities import parse_quantity
from testbed.files.text import UNREADABLE

Place = tuple[str | int, ...]


def key_error(place: Place, cause: str) -> InputError:
    """An error about a key such as `methods[2].name`. Entries of a list count from 1."""
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
    return InputError(f"{key}: {cause}" if key else cause)


def respell(value: Any, annotation: Any, place: Place = ()) -> Any:
    """`value`, ready for pydantic to check against `annotation`."""
    options = _options(annotation)
    lists = [option for option in options if get_origin(option) in (list, tuple, set, frozenset, Sequence)]
    if isinstance(value, dict):
        if lists == options:
            raise key_error(place, f"needs double brackets: [[{'.'.join(map(str, place))}]]")
        return _respell_table(value, options, place)
    if isinstance(value, list):
        return [
            respell(item, _item_type(lists[0], index) if lists else Any, (*place, index))
            for index, item in enumerate(value)
        ]
    if isinstance(value, float) and not math.isfinite(value):
        raise key_error(place, f"'{value}' is not a finite number")
    if isinstance(value, bool) and _is_numeric(options):
        raise key_error(place, f"needs a number, not {str(value).lower()}")
    return _respell_text(value, options, place) if isinstance(value, str) else value


def _respell_text(text: str, options: list[Any], place: Place) -> Any:
    if UNREADABLE in text:
        raise key_error(place, "this text is in an unknown code page; save the file as UTF-8")
    literals = [option for option in options if get_origin(option) is Literal]
    choices = [choice for option in literals for choice in get_args(option)]
    for spell in (str, str.casefold, fold):
        for choice in choices:
            if spell(str(choice)) == spell(text):
                return choice
    if len(literals) == len(options):
        raise key_error(place, f"unknown value {quoted(text)}; {suggest(text, map(str, choices))}")
    if _is_numeric(options):
        try:
            return parse_quantity(text, "")
        except InputError:
            pass  # the field may know its unit; if not, pydantic reports it
    return text


def _respell_table(table: dict[str, Any], options: list[Any], place: Place) -> dict[str, Any]:
    models = [option for option in options if _fields(option) is not None]
    mappings = [get_args(option) for option in options if get_origin(option) in (dict, Mapping)]
    model = max(models, key=lambda model: _likeness(table, model), default=None)
    fields = _fields(model) or {}
    names = {fold(name): name for name in fields}
    key_type, value_type = mappings[0] if mappings else (str, Any)
    closed = model is not None and getattr(model, "model_config", {}).get("extra") != "allow"
    respelt: dict[str, Any] = {}
    for key, value in table.items():
        name = names.get(fold(key))
        if name is None and closed and not mappings:
            raise key_error(place, _unknown(key, fields))
        if name is None:
            # Free-form options become keyword arguments; the keys of a typed table are the user's names.
            name = respell(key.lower() if value_type is Any else key, key_type, place)
        if name in respelt:
            raise key_error((*place, name), "given twice, in different spellings; keep one")
        respelt[name] = respell(value, fields.get(name, value_type), (*place, name))
    return respelt


def _unknown(key: str, fields: dict[str, Any]) -> str:
    for name, annotation in fields.items():
        if any(fold(key) in map(fold, _fields(option) or ()) for option in _options(annotation)):
            return f"{quoted(key)} belongs in the table [{name}]"
    return f"unknown key {quoted(key)}; {suggest(key, fields)}"


def _likeness(table: dict[str, Any], model: type) -> tuple[int, int]:
    """For a union of models: how many of its fixed values the table has, then how many of its keys."""
    given = {fold(key): value for key, value in table.items()}
    shared = {fold(name): kind for name, kind in (_fields(model) or {}).items() if fold(name) in given}
    tags = sum(
        fold(str(given[name])) in (fold(str(choice)) for choice in get_args(kind))
        for name, kind in shared.items()
        if get_origin(kind) is Literal
    )
    return tags, len(shared)


def _fields(model: Any) -> dict[str, Any] | None:
    if not isinstance(model, type) or get_origin(model) is not None:
        return None
    if issubclass(model, BaseModel):
        return {field.alias or name: field.annotation for name, field in model.model_fields.items()}
    if dataclasses.is_dataclass(model):
        hints = get_type_hints(model)
        return {field.name: hints[field.name] for field in dataclasses.fields(model) if field.init}
    return None


def _options(annotation: Any) -> list[Any]:
    """The types that an annotation allows. TOML has no way to write None."""
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [option for part in get_args(annotation) if part is not NoneType for option in _options(part)]
    return [annotation]


def _item_type(sequence: Any, index: int) -> Any:
    types = get_args(sequence)
    if get_origin(sequence) is tuple and ... not in types:
        return types[index] if index < len(types) else Any
    return types[0] if types else Any


def _is_numeric(options: list[Any]) -> bool:
    return all(option in (int, float) for option in options)
