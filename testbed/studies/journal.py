"""The file to which outcomes are added as they come, so that a study continues after any interruption.

Its first line says which system, scenes and seed it is of. Each further line is an outcome, with the `key`
of its settings and the version of the `code` that made it. In format 1, the first line held those for all.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from sims.studies.trial import Outcome
from testbed.errors import InputError
from testbed.files.scenes import format_scene
from testbed.studies.fingerprints import code_version, digest, setting_keys, shortened
from testbed.studies.schedule import NamedScenes, Place
from testbed.studies.study_file import Hardware, Study

JOURNAL = "journal.jsonl"
FORMAT_VERSION = 2
_ELSEWHERE = "choose another folder with --out"

Outcomes = dict[Place, Outcome]
Keys = Mapping[tuple[str, float], str]


@dataclass(frozen=True)
class Journal:
    """`outcomes` are those of the present code that the study asks for, and `earlier` those of other code."""

    stream: BinaryIO
    outcomes: Outcomes
    keys: Keys = field(default_factory=dict)
    earlier: dict[str, Outcomes] = field(default_factory=dict)

    def add(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            stamp = {"key": self.keys.get((outcome.method, outcome.point), ""), "code": code_version()}
            self.stream.write(_line(asdict(outcome) | stamp))
            self.outcomes[outcome.method, outcome.point, outcome.trial] = outcome
        self.stream.flush()


@contextmanager
def open_journal(folder: Path, study: Study, scenes: NamedScenes) -> Iterator[Journal]:
    """The journal in `folder`, for this process alone. Nothing whole is ever taken out of it."""
    file = _journal_in(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another study is running there; wait for it, or {_ELSEWHERE}") from None
    with lock, file.open("a+b") as stream:
        stream.seek(0)
        *lines, torn = stream.read().split(b"\n")
        by_code = _read(lines, study, scenes, file)
        stream.truncate(stream.tell() - len(torn))  # what a kill cut short is computed again
        if not lines:
            stream.write(_line({"format": FORMAT_VERSION} | _identity(study, scenes)))
        yield Journal(stream, by_code.pop(code_version(), {}), setting_keys(study), by_code)


def read_journal(folder: Path, study: Study, scenes: NamedScenes) -> tuple[Outcomes, dict[str, Outcomes]]:
    """What a `Journal` there would have as `outcomes` and `earlier`. Nothing is written."""
    file = _journal_in(folder)
    by_code = _read(file.read_bytes().split(b"\n")[:-1] if file.exists() else [], study, scenes, file)
    return by_code.pop(code_version(), {}), by_code


def _journal_in(folder: Path) -> Path:
    file = folder / JOURNAL
    if folder.is_file() or (not file.exists() and any(folder.glob("[!.]*"))):
        raise InputError(f"{folder}: exists and holds something other than a study; {_ELSEWHERE}")
    return file


def _identity(study: Study, scenes: NamedScenes) -> dict[str, Any]:
    """What all trials in one folder share."""
    return {
        "seed": study.seed,
        "system": study.system.model_dump(mode="json"),
        "scenes": study.scenes.model_dump(mode="json", include={"paths", "path_choices"}),
        "scene files": digest(format_scene(scene) for _, scene in scenes),
    }


def _read(lines: Sequence[bytes], study: Study, scenes: NamedScenes, file: Path) -> dict[str, Outcomes]:
    """By code, oldest first, under the titles and points that the study has now."""
    if not lines:
        return {}
    with _damage(file, 1):
        head = {**json.loads(lines[0])}
        is_newer = head.get("format", 1) > FORMAT_VERSION
        if not is_newer:
            head["system"] = Hardware.model_validate(head["system"]).model_dump(mode="json")
            first_keys = {} if "format" in head else _keys_of_format_1(head, study)
    if is_newer:
        raise InputError(
            f"{file}: journal format {head['format']} is newer than this irs-testbed; upgrade it"
        )
    if changed := [key for key, value in _identity(study, scenes).items() if head.get(key) != value]:
        raise InputError(
            f"{file.parent}: holds trials of a study that differs in {', '.join(changed)}; {_ELSEWHERE}"
        )

    places: dict[str, list[tuple[str, float]]] = {}
    for place, key in setting_keys(study).items():
        places.setdefault(key, []).append(place)
    by_code: dict[str, Outcomes] = {}
    for number, line in enumerate(lines[1:], 2):
        with _damage(file, number):
            record = {**json.loads(line)}
            key, code = record.pop("key", None), record.pop("code", None)
            outcome = Outcome(**record)
            if key is None:
                key, code = first_keys[outcome.method, outcome.point], shortened(head["estimator code"])
            int(code, 16)  # it names a folder
            errors = {str(name): float(value) for name, value in outcome.errors.items()}
            for title, point in places.get(key, ()):
                renamed = replace(outcome, method=title, point=point, errors=errors)
                by_code.setdefault(code, {})[title, point, int(outcome.trial)] = renamed
    return by_code


def _keys_of_format_1(head: dict[str, Any], study: Study) -> Keys:
    written = {name: head[name] for name in ("pnr", "system", "training", "sweep", "methods")}
    return setting_keys(
        Study.model_validate(written | {"scenes": study.scenes.model_copy(update={"echo": None})})
    )


@contextmanager
def _damage(file: Path, number: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError):
        remedy = "delete that line, or " * (number > 1) + _ELSEWHERE
        raise InputError(f"{file}, line {number}: damaged; {remedy}") from None


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
