"""One run as the dashboard shows it, whether it is being measured or read back from its capture."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from testbed.capture.schema import Header
from testbed.console.state.insight import Insight, is_search
from testbed.console.work.messages import Sample
from testbed.events import Advanced, Started, Step
from testbed.results.summary import Summary
from testbed.signals.records import Kind

Tone = Literal["plain", "good", "warn", "bad"]

_CHECKS = {"validating": "Fresh probes", "beamforming": "Beamforming"}
_PACE_SAMPLES = 64


@dataclass(frozen=True)
class Entry:
    """A line of the event log."""

    time: float
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Stage:
    """A part of a run. `total` is the most probes it takes, where that is known."""

    name: str
    done: int
    total: int | None
    state: Literal["waiting", "active", "over"]


@dataclass(eq=False, repr=False)
class Timeline:
    """A replay shows only the first `cursor` samples. `step` is None once nothing more will come."""

    header: Header | None = None
    path: Path | None = None
    samples: list[Sample] = field(default_factory=list)
    cursor: int | None = None
    step: Step | None = None
    advanced: int = 0
    summary: Summary | None = None
    insight: Insight = field(default_factory=Insight)
    _totals: dict[str, int] = field(default_factory=dict)

    def take(self, event: object) -> None:
        if isinstance(event, Sample):
            self.samples.append(event)
        elif isinstance(event, Advanced):
            self.advanced += 1
        elif isinstance(event, Started):
            self.path, self.header = event.path, event.header
        elif isinstance(event, Step):
            self.step, self.advanced = event, 0
            if name := _CHECKS.get(event.name):
                self._totals[name] = self._totals.get(name, 0) + (event.total or 0)

    @property
    def shown(self) -> list[Sample]:
        return self.samples[: self.cursor]

    @property
    def probes(self) -> list[Sample]:
        """The samples shown, without the references between them."""
        return [sample for sample in self.shown if sample.kind is not Kind.REFERENCE]

    @property
    def training(self) -> list[Sample]:
        return [sample for sample in self.shown if sample.kind is Kind.TRAINING]

    @property
    def result(self) -> Summary | None:
        """The summary, if it has an estimate and that is from no more than the samples shown."""
        summary = self.summary
        fits = summary and summary["verdict"] and summary["channel_uses"] <= len(self.training)
        return summary if fits else None

    def stages(self) -> list[Stage]:
        names = [self.stage_of(sample) for sample in self.probes]
        whole = names if self.cursor is None else [self.stage_of(sample) for sample in self.samples]
        complete = self.summary is not None and self.summary["status"] == "complete"
        step = self.step.name if self.step else None
        current = (
            names[-1]
            if names and (step in ("training", "measuring") or len(self.shown) < len(self.samples))
            else None
        )
        trained = complete or step == "estimating" or bool(self._totals)
        stages = []
        for name, planned in (self._training_totals(whole) | dict.fromkeys(self._checks(whole))).items():
            done, total = names.count(name), self._totals.get(name, planned)
            if complete or (trained and name not in _CHECKS.values()):
                total = whole.count(name)
            active = name in (current, _CHECKS.get(step or ""))
            stages.append(Stage(name, done, total, "active" if active else "over" if done else "waiting"))
        return stages

    def stage_of(self, sample: Sample) -> str:
        return (sample.kind is Kind.TRAINING and self._only_stage) or stage_of(sample)

    def seconds_per_probe(self) -> float | None:
        """Of late, references included, and without the longest gap: that may have been a pause."""
        times = [sample.time for sample in self.probes[-_PACE_SAMPLES:]]
        return float(np.sort(np.diff(times))[:-1].mean()) if len(times) > 3 else None

    @property
    def _only_stage(self) -> str | None:
        """What the training is called, where it has no stages."""
        if self.header is None:
            return None
        imported = self.header.bench is None and not self.header.plan.stage1_uses
        if imported or self.header.experiment != "sounding":
            return "Patterns"
        return "Search" if is_search(self.header) else None

    def _checks(self, names: list[str]) -> list[str]:
        """Those that follow such a training, or did."""
        planned = {None: _CHECKS.values(), "Search": ["Beamforming"]}.get(self._only_stage, ())
        return [name for name in _CHECKS.values() if name in planned or name in names]

    def _training_totals(self, names: list[str]) -> dict[str, int | None]:
        if self.header is None:
            return {"Stage 1": None, "Stage 2": None}
        plan = self.header.plan
        if self._only_stage:
            return {self._only_stage: plan.uses}
        first = plan.stage1_uses
        if first is None:  # the training moves on when it sees fit, or never
            first = names.count("Stage 1") if "Stage 2" in names else plan.uses
        return {"Stage 1": first, "Stage 2": plan.uses and plan.uses - (first or 0)}


def stage_of(sample: Sample) -> str:
    if sample.kind is Kind.TRAINING:
        return "Stage 1" if sample.measurement.probe.stage < 2 else "Stage 2"
    return {Kind.REFERENCE: "Reference", Kind.VALIDATION: "Fresh probes"}.get(sample.kind, "Beamforming")
