"""The study file: what to simulate, what to sweep and which methods to compare."""

from __future__ import annotations

import cmath
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from estimators import Array, System
from testbed.errors import InputError
from testbed.files.documents import (
    Decibels,
    Degrees,
    Line,
    MethodName,
    Section,
    check_document,
    read_document,
)
from testbed.files.methods import load_methods
from testbed.files.ranges import listed
from testbed.studies.catalogue import find_study

MAX_ANTENNAS = 256
MAX_ELEMENTS = 16_384


def _as_shape(size: object) -> object:
    """`16` is a line, and `16x16` is short for `[16, 16]`."""
    sides = re.split(" *[xX×] *", size) if isinstance(size, str) else [size] if type(size) is int else None
    return size if sides is None else [*sides, 1][: max(len(sides), 2)]


def _swept(unit: str = "") -> BeforeValidator:
    """An empty list leaves an axis unswept."""
    as_list: Any = listed(unit).func
    return BeforeValidator(lambda values: values if values in ([], ()) else as_list(values))


Count = Annotated[int, Field(ge=1, le=1_000_000)]
PathCount = Annotated[int, Field(ge=1, le=32)]
Pnr = Annotated[Decibels, Field(ge=-100, le=200)]
Shape = Annotated[tuple[Count, Count], BeforeValidator(_as_shape)]
Echo = Annotated[Decibels, Field(ge=-100, le=100)]
Unsteadiness = Annotated[Decibels, Field(ge=0, le=40)]
State = tuple[Annotated[Decibels, Field(ge=-200, le=20)], Degrees]


class Hardware(Section):
    tx: Shape
    rx: Shape
    irs: Shape
    tx_chains: Count = 1
    rx_chains: Count = 1
    irs_spacing: float = Field(default=0.5, gt=0, le=10)
    irs_phases: tuple[Degrees, ...] | None = Field(default=None, min_length=2, max_length=256)
    irs_states: tuple[State, ...] | None = Field(default=None, min_length=2, max_length=256)
    coherent: bool = True

    @model_validator(mode="after")
    def _can_be_built(self) -> Hardware:
        for name, limit in (("tx", MAX_ANTENNAS), ("rx", MAX_ANTENNAS), ("irs", MAX_ELEMENTS)):
            if (size := math.prod(getattr(self, name))) > limit:
                raise ValueError(f"{name} has {size:,} elements, and the limit is {limit:,}")
        if self.irs_phases and self.irs_states:
            raise ValueError("give irs_phases or irs_states, not both")
        self.build(static_path=False)
        return self

    def build(self, *, static_path: bool) -> System:
        given = self.irs_states or [(0.0, phase) for phase in self.irs_phases or ()]
        states = [cmath.rect(10 ** (gain / 20), math.radians(phase)) for gain, phase in given] or None
        arrays = Array(self.tx), Array(self.rx), Array(self.irs, (self.irs_spacing, self.irs_spacing))
        return System(*arrays, self.tx_chains, self.rx_chains, states, static_path, coherent=self.coherent)


class Scenes(Section):
    """Random scenes with `paths`, or with counts drawn from `path_choices`; or else scene `files`.

    `echo` adds a static path, so many decibels over the switched signal.
    """

    paths: tuple[PathCount, PathCount] | None = None
    path_choices: tuple[PathCount, ...] | None = Field(default=None, min_length=1)
    files: tuple[str, ...] | None = None
    echo: Echo | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Scenes:
        if sum(given is not None for given in (self.paths, self.path_choices, self.files)) != 1:
            raise ValueError("give exactly one of paths, path_choices and files")
        return self


class Readings(Section):
    """What the receiver adds after its noise: rms `jitter`, a slow `drift`, and the `step` of an RSSI."""

    jitter: Unsteadiness = 0
    drift: Unsteadiness = 0
    step: Unsteadiness = 0


class Budget(Section):
    uses: Count | None = None
    stage1_uses: Count | None = None
    stage2_patterns: Count | None = None


class Sweep(Section):
    """At most one of these is given."""

    pnr: Annotated[tuple[Pnr, ...], _swept("dB")] = Field(default=(), max_length=100)
    uses: Annotated[tuple[Count, ...], _swept()] = Field(default=(), max_length=100)
    stage1_uses: Annotated[tuple[Count, ...], _swept()] = Field(default=(), max_length=100)
    stage2_patterns: Annotated[tuple[Count, ...], _swept()] = Field(default=(), max_length=100)
    snr: Annotated[tuple[Pnr, ...], _swept("dB")] = Field(default=(), max_length=100)
    echo: Annotated[tuple[Echo, ...], _swept("dB")] = Field(default=(), max_length=100)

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
    max_uses: Count | None = None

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
    snr: Pnr | None = None
    readings: Readings = Field(default_factory=Readings)

    @model_validator(mode="after")
    def _has_one_kind_of_noise(self) -> Study:
        if self.has_snr and (self.sweep.pnr or self.pnr != Study.model_fields["pnr"].default):
            raise ValueError("give the noise as pnr or as snr, not both")
        if self.readings.step and self.system.coherent:
            raise ValueError("readings.step rounds powers; add coherent = false to [system]")
        return self

    @model_validator(mode="after")
    def _has_distinct_labels(self) -> Study:
        titles = [method.title for method in self.methods]
        if twice := [title for title in titles if titles.count(title) > 1]:
            raise ValueError(f"two methods are called '{twice[0]}'; give one of them a label")
        return self

    @property
    def has_snr(self) -> bool:
        """Whether the noise is given against the switched signal, in place of a PNR."""
        return self.snr is not None or bool(self.sweep.snr)

    @property
    def axis(self) -> str:
        return "snr" if self.has_snr and not self.sweep.values else self.sweep.axis

    @property
    def points(self) -> tuple[float, ...]:
        """The values along `axis`. Without a sweep there is one point, the noise level."""
        return self.sweep.values or (self.pnr if self.snr is None else self.snr,)


def load_study(name_or_path: str) -> Study:
    """A built-in study or a file. Its scene files and its own methods are relative to the file."""
    file = find_study(name_or_path)
    study = read_document(file, Study)
    try:
        names = load_methods([method.name for method in study.methods], file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    methods = [one.model_copy(update={"name": name}) for one, name in zip(study.methods, names, strict=True)]
    scenes = study.scenes
    if scenes.files is not None:
        files = (file.parent / Path(name.replace("\\", "/")).expanduser() for name in scenes.files)
        scenes = scenes.model_copy(update={"files": tuple(map(str, files))})
    return check_document(dict(study) | {"methods": methods, "scenes": scenes}, Study, str(file))
