"""Load a user's own method: from a Python file, a module, or an installed package's entry point.

Loading runs code. So only the command line and bench, campaign and study files may name what is loaded,
and nothing that is read from a capture may ever be passed here.
"""

from __future__ import annotations

import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from estimators.guards import describe_failure
from estimators.methods import METHODS, Method, adopt_methods, known_methods
from testbed.errors import InputError, fold, quoted, suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINTS = "irs_testbed.methods"
_FILE = re.compile(r"(.*\.py)(?:\s*:\s*([^:/\\]*))?", re.IGNORECASE | re.DOTALL)
_MODULE = re.compile(r"(\w+(?:\.\w+)*)\s*:\s*([^:/\\]+)")
_FORMS = "For your own, give FILE.py, FILE.py:NAME or MODULE:NAME"

_files: dict[ModuleType, dict[str, Method]] = {}  # each file that was run, with what it registered


def method_text(text: str) -> str:
    """As it is kept: a plain name in lower case, and the path to code as it was written."""
    text = text.strip()
    if _names_code(text):
        return text
    return next((name for name in METHODS if name == fold(text)), text.lower())


def checked_method_text(text: str) -> str:
    """`method_text`, and a plain name must be one that can be found. No code is run."""
    text = method_text(text)
    if not (_names_code(text) or text in known_methods() or text in _installed()):
        names = [*known_methods(), *_installed()]
        raise InputError(f"unknown value {quoted(text)}; {suggest(text, names)}")
    return text


def load_method(text: str, folder: Path | None = None) -> str:
    """Register the method that `text` stands for, and return its plain name. Files are sought in `folder`."""
    text, folder = method_text(text), folder or Path()
    if found := _FILE.fullmatch(text):
        return _from_file(folder / Path(found[1].replace("\\", "/")).expanduser(), found[2])
    if found := _MODULE.fullmatch(text):
        if (beside := folder / f"{found[1]}.py").is_file():
            return _from_file(beside, found[2])
        _let_import_from(folder)
        _run(found[1], partial(import_module, found[1]))
        return _chosen(found[1], found[2], [name for name in known_methods() if name not in METHODS])
    if text in known_methods():
        return text
    if point := _installed().get(text):
        _run(point.value, point.load)
        return _chosen(point.value, text, [name for name in known_methods() if name not in METHODS])
    hint = suggest(text, [*known_methods(), *_installed()])
    raise InputError(f"unknown method {quoted(text)}; {hint}{'' if hint[-1] == '?' else f'. {_FORMS}'}")


def load_methods(texts: Iterable[str], folder: Path | None = None) -> list[str]:
    """`load_method` for each of several that are to be compared, none of which may replace another."""
    loaded = [(text, name := load_method(text, folder), known_methods()[name]) for text in texts]
    for text, name, method in loaded:
        if known_methods()[name] is not method:
            raise InputError(f"{text}: another file also registers a method '{name}'; rename one of them")
    return [name for _, name, _ in loaded]


def with_methods(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, made to find the registered methods in another process or on another machine."""
    own = {name: method for name, method in known_methods().items() if name not in METHODS}
    if not own:
        return function
    import cloudpickle  # which can send the functions of a notebook, or of a file that only we have

    for module in _files:
        cloudpickle.register_pickle_by_value(module)
    try:
        return partial(_call_with, cloudpickle.dumps(own), function)
    except Exception as error:
        raise InputError(
            f"method '{', '.join(own)}' cannot be sent to a worker process ({error}); use one worker"
        ) from error


def _call_with(packed: bytes, function: Callable[..., Any], *arguments: Any) -> Any:
    adopt_methods(_unpacked(packed))
    return function(*arguments)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> dict[str, Method]:
    return dict(pickle.loads(packed))


def _names_code(text: str) -> bool:
    return bool(_FILE.fullmatch(text) or _MODULE.fullmatch(text))


def _installed() -> dict[str, EntryPoint]:
    from importlib.metadata import entry_points

    return {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}


def _from_file(file: Path, name: str | None) -> str:
    """A file runs once, and again when it has changed. Its module's name can hide no other module."""
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    file = file.resolve()
    source = file.read_bytes()
    key = f"irs_method_{hashlib.sha256(bytes(file) + source).hexdigest()[:16]}"
    module = sys.modules.get(key)
    if module is None or module not in _files:
        module = sys.modules[key] = ModuleType(key)
        module.__file__, before = str(file), known_methods()
        _let_import_from(file.parent)
        _run(str(file), lambda: exec(compile(source, file, "exec", dont_inherit=True), vars(module)))
        _files[module] = {each: one for each, one in known_methods().items() if before.get(each) is not one}
    adopt_methods(_files[module])
    return _chosen(str(file), name, list(_files[module]))


def _let_import_from(folder: Path) -> None:
    """Last on the path, so that a user's `calibration.py` cannot take the place of a package."""
    if (place := str(folder.resolve())) not in sys.path:
        sys.path.append(place)


def _run(source: str, load: Callable[[], object]) -> None:
    try:
        load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{source}: loading it raised {describe_failure(error)}") from error


def _chosen(source: str, name: str | None, registered: list[str]) -> str:
    if not registered:
        raise InputError(f"{source}: it registers no method; call estimators.register_method in it")
    if not name and len(registered) > 1:
        names = ", ".join(registered)
        raise InputError(
            f"{source}: it registers {names}; choose one, as in {Path(source).name}:{registered[0]}"
        )
    name = name.strip().lower() if name else registered[0]
    if name not in registered:
        raise InputError(f"{source}: it registers no method {quoted(name)}; {suggest(name, registered)}")
    return name
