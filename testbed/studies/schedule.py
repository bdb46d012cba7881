"""Turn a study into its trials, and refuse it before the first one if any of them cannot work."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from estimators import PlanError, System, find_method
from sims.scene import Scene
from sims.studies.readout import Readout
from sims.studies.trial import Sounding, Trial, path_counts
from testbed.errors import InputError
from testbed.files.scenes import read_scene
from testbed.studies.study_file import Budget, Method, Study

MAX_ESTIMATES = 1_000_000

NamedScenes = Sequence[tuple[str, Scene]]
Readers = dict[Method, list[float]]
Place = tuple[str, float, int]  # of an estimate: its method's title, its point and its trial


@dataclass(frozen=True)
class Schedule:
    """`counts` is each method's number of trials. Trial `n` runs on scene file `n % len(scenes)`."""

    study: Study
    system: System
    scenes: NamedScenes
    counts: dict[Method, int]
    soundings: dict[Sounding, Readers]

    @classmethod
    def of(cls, study: Study) -> Schedule:
        scenes = _read_scenes(study)
        has_echo = study.scenes.echo is not None or study.axis == "echo"
        system = study.system.build(static_path=has_echo or any(scene.hop("tx-rx") for _, scene in scenes))
        counts = {
            method: min(study.trials, method.max_trials or study.trials) * max(len(scenes), 1)
            for method in study.methods
        }
        schedule = cls(study, system, scenes, counts, soundings_of(study))
        schedule._check()
        return schedule

    @property
    def size(self) -> int:
        """The number of estimates."""
        return sum(self.counts[method] * len(points) for method, points in self.curves.items())

    @property
    def curves(self) -> Readers:
        """Each method's points, in the order of the study."""
        return {
            method: sorted(point for readers in self.soundings.values() for point in readers.get(method, ()))
            for method in self.study.methods
        }

    def held(self, done: Collection[Place]) -> int:
        """How many of the estimates are among `done`."""
        counts = {method.title: count for method, count in self.counts.items()}
        return sum(number < counts[title] for title, _, number in done)

    def most_uses(self, method: Method, point: float) -> int:
        """The channel uses of one trial, in its richest scene."""
        sounding = next(each for each, readers in self.soundings.items() if point in readers.get(method, ()))
        return max(sounding.plan(self.system, counts, seed=0).uses or 0 for counts in self._path_counts())

    def trials(self, done: Collection[Place]) -> list[Trial]:
        """The trials that `done` lacks, in an order that keeps all curves equally far along."""
        trials = []
        for number, (sounding, readers) in product(range(max(self.counts.values())), self.soundings.items()):
            missing = tuple(
                (method, left)
                for method, points in readers.items()
                if number < self.counts[method]
                and (left := tuple(point for point in points if (method.title, point, number) not in done))
            )
            if missing:
                scene = self.scenes[number % len(self.scenes)][1] if self.scenes else self.study.scenes
                trials.append(Trial(self.system, scene, sounding, missing, self.study.seed, number))
        return trials

    def _check(self) -> None:
        if self.size > MAX_ESTIMATES:
            raise InputError(f"{self.size:,} estimates, and the limit is {MAX_ESTIMATES:,}; use fewer trials")
        for method, points in self.curves.items():
            if not points:
                raise InputError(f"'{method.title}': max_uses = {method.max_uses} leaves it no point")
            if method.bound and not (self.system.coherent and find_method(method.name).gives_channel):
                raise InputError(
                    f"'{method.title}': the bound is for channels from complex readings; remove it"
                )
        for sounding, readers in self.soundings.items():
            for method, counts in product(readers, self._path_counts()):
                try:
                    replace(sounding, method=method).plan(self.system, counts, seed=0)
                except PlanError as error:
                    place = f"'{method.title}' at {self.study.axis} = {readers[method][0]:g}"
                    raise PlanError(f"{place}: {error}") from None

    def _path_counts(self) -> list[tuple[int, int]]:
        fixed, choices = self.study.scenes.paths, self.study.scenes.path_choices or ()
        possible = {path_counts(scene) for _, scene in self.scenes} | set(product(choices, choices))
        return [fixed] if fixed else sorted(possible)


def _read_scenes(study: Study) -> NamedScenes:
    """The study's scene files with their names, in a fixed order. A folder stands for its CSV files."""
    if study.scenes.files == ():
        raise InputError("this study runs on scene files; name them, or their folder, with --scenes")
    files: list[Path] = []
    for path in map(Path, study.scenes.files or ()):
        found = sorted(path.glob("[!.]*.[cC][sS][vV]")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: this folder has no CSV files")
        files += found
    return [(file.name, read_scene(file)) for file in files]


def soundings_of(study: Study) -> dict[Sounding, Readers]:
    """Each sounding once: `paper` and `refined` share one, and a fixed budget serves a whole sweep."""
    soundings: dict[Sounding, Readers] = {}
    for method, point in product(study.methods, study.points):
        settings: dict[str, Any] = {"pnr": study.pnr, "snr": study.snr, "echo": study.scenes.echo}
        settings |= {**study.training.model_dump(), study.axis: point}
        pnr, snr, echo = (settings.pop(name) for name in ("pnr", "snr", "echo"))
        own = method.model_dump(include=set(Budget.model_fields), exclude_none=True)
        budget = Budget(**(own if own or method.name in ("ls", "trice") else settings))
        if method.max_uses and (budget.uses or 0) > method.max_uses:
            continue
        readout = Readout(study.has_snr, echo, **study.readings.model_dump())
        name = "refined" if method.name == "paper" else method.name
        trainer = Method(name=name, paths=method.paths, noise=method.noise, smoothing=method.smoothing)
        sounding = Sounding(trainer, budget, snr if study.has_snr else pnr, readout)
        soundings.setdefault(sounding, {}).setdefault(method, []).append(point)
    return soundings
