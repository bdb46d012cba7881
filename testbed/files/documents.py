"""TOML documents, checked against a model: bench, campaign and study files."""

from __future__ import annotations

import os
import unicodedata
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from testbed.errors import InputError, quoted
from testbed.files.lenient_toml import parse_toml
from testbed.files.methods import checked_method_text
from testbed.files.quantities import parse_quantity
from testbed.files.spelling import Place, key_error, respell
from testbed.files.text import MEGABYTE, read_text

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    """A table of a document. Its schema is built on first use, which keeps start-up quick."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)


def _in_unit(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, unit))


Hertz = Annotated[float, _in_unit("Hz")]
Decibels = Annotated[float, _in_unit("dB")]
Dbm = Annotated[float, _in_unit("dBm")]
Metres = Annotated[float, _in_unit("m")]
Milliseconds = Annotated[float, _in_unit("ms")]
Volts = Annotated[float, _in_unit("V")]
Amperes = Annotated[float, _in_unit("A")]
Degrees = Annotated[float, _in_unit("deg")]

_EXPECTED = {
    "a list in square brackets": ("list_type", "tuple_type", "set_type", "frozen_set_type"),
    "a table, under a [heading]": ("model_type", "model_attributes_type", "dict_type", "dataclass_type"),
    "text in quotes": ("string_type", "path_type"),
    "a whole number": ("int_type", "int_parsing", "int_from_float"),
    "a number alone": ("float_type", "float_parsing"),
    "true or false": ("bool_type", "bool_parsing"),
}


def read_document(path: str | os.PathLike[str], model: type[Model]) -> Model:
    return parse_document(read_text(path, MEGABYTE), model, str(path))


def parse_document(text: str, model: type[Model], source: str) -> Model:
    """`source` names the text in messages."""
    return check_document(parse_toml(text, source), model, source)


def check_document(data: dict[str, Any], model: type[Model], source: str) -> Model:
    """As `parse_document`, for values that are already parsed or come from the command line."""
    try:
        data = respell(data, model)
        return model.model_validate(data)
    except ValidationError as error:
        place, problem = _first_problem(error.errors(), data)
        raise InputError(f"{source}: {key_error(place, _cause(problem))}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except RecursionError:
        raise InputError(f"{source}: its tables are nested too deeply") from None


def _first_problem(problems: list[ErrorDetails], data: Any) -> tuple[Place, ErrorDetails]:
    """Each member of a union complains. The one meant knew all the keys and choices, and got furthest."""
    unmeant = {
        entry["loc"][:-1] for entry in problems if entry["type"] in ("literal_error", "extra_forbidden")
    }
    meant = [entry for entry in problems if entry["loc"][:-1] not in unmeant] or problems
    placed = [(_place(problem, data), problem) for problem in meant]
    first = placed[0][0]
    return max(
        (entry for entry in placed if entry[0][: len(first)] == first), key=lambda entry: len(entry[0])
    )


def _place(problem: ErrorDetails, data: Any) -> Place:
    """Where the problem is in the document, without the names that pydantic gives to a union's members."""
    place: list[str | int] = []
    for depth, step in enumerate(problem["loc"], 1):
        if step in (data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()):
            place.append(step)
            data = data[step]
        elif problem["type"] == "missing" and depth == len(problem["loc"]):
            place.append(step)
    return tuple(place)


def _cause(problem: ErrorDetails) -> str:
    kind, message = problem["type"], problem["msg"]
    if kind == "missing":
        return "missing; add it"
    if kind == "value_error":
        return message.removeprefix("Value error, ")
    for expected, kinds in _EXPECTED.items():
        if kind in kinds:
            return f"needs {expected}, not {quoted(problem['input'])}"
    if message.startswith("Input should"):
        return f"{message.removeprefix('Input ')}, not {quoted(problem['input'])}"
    return message.replace("Tuple", "List").replace(" after validation", "").replace("List", "the list")


def _printable(text: str) -> str:
    line = " ".join(text.split())
    if any(unicodedata.category(char) == "Cc" for char in line):
        raise ValueError("has control characters; use plain text")
    return line


Line = Annotated[str, AfterValidator(_printable)]
MethodName = Annotated[str, AfterValidator(checked_method_text)]
