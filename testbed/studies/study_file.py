"""The study file: what to simulate, what to sweep and which methods to compare."""

from __future__ import annotations

import cmath
import math
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from estimators import Array, System
from testbed.files.documents import Decibels, Degrees, Line, MethodName, Section, read_document
from testbed.studies.catalogue import find_study

MAX_ANTENNAS = 256
MAX_ELEMENTS = 16_384


def _as_shape(size: object) -> object:
    """`16` is a line, and `16x16` is short for `[16, 16]`."""
    sides = re.split(" *[xX×] *", size) if isinstance(size, str) else [size] if type(size) is int else None
    return size if sides is None else [*sides, 1][: max(len(sides), 2)]


Count = Annotated[int, Field(ge=1, le=1_000_000)]
PathCount = Annotated[int, Field(ge=1, le=32)]
Pnr = Annotated[Decibels, Field(ge=-100, le=200)]
Shape = Annotated[tuple[Count, Count], BeforeValidator(_as_shape)]


class Hardware(Section):
    tx: Shape
    rx: Shape
    irs: Shape
    tx_chains: Count = 1
    rx_chains: Count = 1
    irs_spacing: float = Field(default=0.5, gt=0, le=10)
    irs_phases: tuple[Degrees, ...] | None = Field(default=None, min_length=2, max_length=256)

    @model_validator(mode="after")
    def _can_be_built(self) -> Hardware:
        for name, limit in (("tx", MAX_ANTENNAS), ("rx", MAX_ANTENNAS), ("irs", MAX_ELEMENTS)):
            if (size := math.prod(getattr(self, name))) > limit:
                raise ValueError(f"{name} has {size:,} elements, and the limit is {limit:,}")
        self.build(static_path=False)
        return self

    def build(self, *, static_path: bool) -> System:
        states = self.irs_phases and [cmath.rect(1, math.radians(phase)) for phase in self.irs_phases]
        irs = Array(self.irs, (self.irs_spacing, self.irs_spacing))
        return System(
            Array(self.tx), Array(self.rx), irs, self.tx_chains, self.rx_chains, states, static_path
        )


class Scenes(Section):
    """Random scenes with `paths`, or with counts drawn from `path_choices`; or else scene `files`."""

    paths: tuple[PathCount, PathCount] | None = None
    path_choices: tuple[PathCount, ...] | None = Field(default=None, min_length=1)
    files: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Scenes:
        if sum(given is not None for given in (self.paths, self.path_choices, self.files)) != 1:
            raise ValueError("give exactly one of paths, path_choices and files")
        return self


class Budget(Section):
    uses: Count | None = None
    stage1_uses: Count | None = None
    stage2_patterns: Count | None = None


class Sweep(Section):
    """At most one of these is given."""

    pnr: tuple[Pnr, ...] = Field(default=(), max_length=100)
    uses: tuple[Count, ...] = Field(default=(), max_length=100)
    stage1_uses: tuple[Count, ...] = Field(default=(), max_length=100)
    stage2_patterns: tuple[Count, ...] = Field(default=(), max_length=100)

    @model_validator(mode="after")
    def _has_one_axis(self) -> Sweep:
        if len(swept := [name for name, values in self if values]) > 1:
            raise ValueError(f"sweep one thing at a time, not {' and '.join(swept)}")
        if len(set(self.values)) < len(self.values):
            raise ValueError(f"{self.axis} has a value twice; keep one")
        return self

    @property
    def axis(self) -> str:
        return next((name for name, values in self if values), "pnr")

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(sorted(getattr(self, self.axis)))


class Method(Budget):
    """One curve. A budget given here replaces the study's, also where that is swept."""

    name: MethodName
    label: Line = Field(default="", max_length=60)
    paths: Literal["known", "unknown"] | tuple[PathCount, PathCount] = "known"
    noise: Literal["known", "unknown"] = "known"
    smoothing: bool = True
    bound: bool = False
    max_trials: Count | None = None

    @property
    def title(self) -> str:
        return self.label or self.name + ("" if self.smoothing else ", no smoothing")


class Study(Section):
    title: Line = Field(default="", max_length=200)
    trials: int = Field(default=100, ge=1, le=100_000)
    seed: int = Field(default=0, ge=0, lt=2**64)
    pnr: Pnr = 10
    system: Hardware
    scenes: Scenes
    training: Budget = Field(default_factory=Budget)
    sweep: Sweep = Field(default_factory=Sweep)
    methods: tuple[Method, ...] = Field(min_length=1, max_length=10)

    @model_validator(mode="after")
    def _has_distinct_labels(self) -> Study:
        titles = [method.title for method in self.methods]
        if twice := [title for title in titles if titles.count(title) > 1]:
            raise ValueError(f"two methods are called '{twice[0]}'; give one of them a label")
        return self

    @property
    def points(self) -> tuple[float, ...]:
        """The values along `sweep.axis`. Without a sweep there is one point, the PNR."""
        return self.sweep.values or (self.pnr,)


def load_study(name_or_path: str) -> Study:
    """A built-in study or a file. Its scene files are relative to the file."""
    file = find_study(name_or_path)
    study = read_document(file, Study)
    if study.scenes.files is None:
        return study
    files = tuple(
        str(file.parent / Path(name.replace("\\", "/")).expanduser()) for name in study.scenes.files
    )
    return study.model_copy(update={"scenes": Scenes(files=files)})
