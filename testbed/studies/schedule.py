"""Turn a study into its trials, and refuse it before the first one if any of them cannot work."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from estimators import PlanError, System
from sims.scene import Scene
from sims.studies.trial import Sounding, Trial, path_counts
from testbed.errors import InputError
from testbed.files.scenes import read_scene
from testbed.studies.study_file import Budget, Method, Study

MAX_ESTIMATES = 1_000_000

NamedScenes = Sequence[tuple[str, Scene]]
Readers = dict[Method, list[float]]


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
        system = study.system.build(static_path=any(scene.hop("tx-rx") for _, scene in scenes))
        counts = {
            method: min(study.trials, method.max_trials or study.trials) * max(len(scenes), 1)
            for method in study.methods
        }
        schedule = cls(study, system, scenes, counts, _soundings(study))
        schedule._check()
        return schedule

    @property
    def size(self) -> int:
        """The number of estimates."""
        return sum(self.counts.values()) * len(self.study.points)

    def trials(self, done: Collection[tuple[str, float, int]]) -> list[Trial]:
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
        fixed, choices = self.study.scenes.paths, self.study.scenes.path_choices or ()
        possible = {path_counts(scene) for _, scene in self.scenes} | set(product(choices, choices))
        for sounding, readers in self.soundings.items():
            for method, counts in product(readers, [fixed] if fixed else sorted(possible)):
                try:
                    replace(sounding, method=method).plan(self.system, counts, seed=0)
                except PlanError as error:
                    place = f"'{method.title}' at {self.study.sweep.axis} = {readers[method][0]:g}"
                    raise PlanError(f"{place}: {error}") from None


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


def _soundings(study: Study) -> dict[Sounding, Readers]:
    """Each sounding once: `paper` and `refined` share one, and a fixed budget serves a whole sweep."""
    soundings: dict[Sounding, Readers] = {}
    for method, point in product(study.methods, study.points):
        settings = {"pnr": study.pnr, **study.training.model_dump(), study.sweep.axis: point}
        pnr = settings.pop("pnr")
        own = method.model_dump(include=set(Budget.model_fields), exclude_none=True)
        budget = Budget(**(own if own or method.name in ("ls", "trice") else settings))
        name = "refined" if method.name == "paper" else method.name
        trainer = Method(name=name, paths=method.paths, noise=method.noise, smoothing=method.smoothing)
        soundings.setdefault(Sounding(trainer, budget, pnr), {}).setdefault(method, []).append(point)
    return soundings
