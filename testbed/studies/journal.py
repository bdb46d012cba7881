"""The file to which outcomes are added as they come, so that a study continues after any interruption."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

import estimators
from sims.studies import trial
from sims.studies.trial import Outcome
from testbed.errors import InputError
from testbed.files.scenes import format_scene
from testbed.studies.schedule import NamedScenes
from testbed.studies.study_file import Study

JOURNAL = "journal.jsonl"
_ELSEWHERE = "choose another folder with --out"


@dataclass(frozen=True)
class Journal:
    stream: BinaryIO
    outcomes: dict[tuple[str, float, int], Outcome]

    def add(self, outcomes: Sequence[Outcome]) -> None:
        self.stream.write(b"".join(_line(asdict(outcome)) for outcome in outcomes))
        self.stream.flush()
        self.outcomes.update(_keyed(outcomes))


@contextmanager
def open_journal(folder: Path, study: Study, scenes: NamedScenes) -> Iterator[Journal]:
    """The journal in `folder`, for this process alone. Its first line says which study it belongs to."""
    file, identity = folder / JOURNAL, _identity(study, scenes)
    if folder.is_file() or (not file.exists() and any(folder.glob("[!.]*"))):
        raise InputError(f"{folder}: exists and holds something other than a study; {_ELSEWHERE}")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another study is running there; wait for it, or {_ELSEWHERE}") from None
    with lock, file.open("a+b") as stream:
        stream.seek(0)
        *lines, torn = stream.read().split(b"\n")
        outcomes = _read(lines, identity, file) if lines else []
        stream.truncate(stream.tell() - len(torn))  # what a kill cut short is computed again
        if not lines:
            stream.write(_line(identity))
        yield Journal(stream, _keyed(outcomes))


def _identity(study: Study, scenes: NamedScenes) -> dict[str, Any]:
    """All that decides the numbers. A trial does not depend on how many there are, so more can be added."""
    free: Any = {"title": True, "trials": True, "scenes": {"files"}, "methods": {"__all__": {"max_trials"}}}
    here = Path(trial.__file__)
    code = [*sorted(Path(estimators.__file__).parent.rglob("*.py")), here.parents[1] / "scene.py"]
    code += [here.with_name(f"{name}.py") for name in ("accuracy", "direct", "trial")]
    return study.model_dump(mode="json", exclude=free) | {
        "scene files": _digest([format_scene(scene) for _, scene in scenes]),
        "estimator code": _digest([file.read_text(encoding="utf-8") for file in code]),
    }


def _read(lines: Sequence[bytes], identity: dict[str, Any], file: Path) -> list[Outcome]:
    outcomes = []
    for number, line in enumerate(lines, 1):
        try:
            record = {**json.loads(line)}
            if number > 1:
                outcomes.append(Outcome(**record))
        except (ValueError, TypeError):
            raise InputError(f"{file}, line {number}: damaged; delete that line, or {_ELSEWHERE}") from None
        if number == 1 and (changed := [key for key, value in identity.items() if record.get(key) != value]):
            raise InputError(
                f"{file.parent}: holds trials of a study that differs in {', '.join(changed)}; "
                f"delete the folder, or {_ELSEWHERE}"
            )
    return outcomes


def _keyed(outcomes: Sequence[Outcome]) -> dict[tuple[str, float, int], Outcome]:
    return {(outcome.method, outcome.point, outcome.trial): outcome for outcome in outcomes}


def _digest(texts: Sequence[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
