"""What decides an estimate's numbers, as digests: its settings, and the code that computed it."""

from __future__ import annotations

import hashlib
import json
import linecache
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import estimators
from sims import scene, studies
from sims.studies.readout import Readout
from testbed.studies.schedule import soundings_of
from testbed.studies.study_file import Study

_DIGITS = 16  # of a digest that every line of a journal carries


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


@cache
def code_version() -> str:
    """Of the estimators, and of all that makes and scores a trial."""
    packages = (Path(package.__path__[0]) for package in (estimators, studies))
    files = [*(file for folder in packages for file in sorted(folder.rglob("*.py"))), Path(scene.__file__)]
    return shortened(digest(file.read_text(encoding="utf-8") for file in files))


def shortened(whole: str) -> str:
    return whole[:_DIGITS]


def setting_keys(study: Study) -> dict[tuple[str, float], str]:
    """For each method's title and point. Labels, caps and a readout's defaults are left out."""
    keys: dict[tuple[str, float], str] = {}
    usual = asdict(Readout())
    for sounding, readers in soundings_of(study).items():
        readout = {name: value for name, value in asdict(sounding.readout).items() if value != usual[name]}
        budget = {name: value for name, value in sounding.budget.model_dump().items() if value is not None}
        for method, points in readers.items():
            chosen = method.model_dump(include={"name", "paths", "noise", "smoothing", "bound"})
            settings = json.dumps([chosen, budget, float(sounding.pnr) + 0.0, readout], sort_keys=True)
            own = (text for part in estimators.find_method(method.name).user_code for text in _sources(part))
            key = shortened(digest([settings, *own]))
            keys |= {(method.title, point): key for point in points}
    return keys


def _sources(function: Any) -> Iterator[str]:
    """The file or notebook cell of a user's function, and the plain values that were bound into it."""
    bound: list[Any] = []
    while isinstance(function, partial):
        bound += [*function.args, *function.keywords.items()]
        function = function.func
    if not hasattr(function, "__code__"):  # an object that can be called
        bound += getattr(function, "__dict__", {}).items()
        function = type(function).__call__
    if code := getattr(function, "__code__", None):
        linecache.checkcache(code.co_filename)
        yield "".join(linecache.getlines(code.co_filename)) or code.co_code.hex()
        yield code.co_qualname
        bound += [*code.co_consts, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
        bound += [cell.cell_contents for cell in function.__closure__ or ()]
        bound += [function.__globals__[name] for name in code.co_names if name in function.__globals__]
    yield repr([value for value in bound if _is_plain(value)])


def _is_plain(value: Any) -> bool:
    """Lists and arrays are left out, since a method may keep its state in them."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | complex | str)
