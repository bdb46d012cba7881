"""All that a report says of a capture, worked out once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path as FilePath

import numpy as np

from estimators import Measurement, Path
from estimators.arrays import Complex, Real
from sims.studies.direct import true_paths
from testbed.bench.schema import Bench
from testbed.capture.reader import Capture, read_capture
from testbed.errors import CheckError
from testbed.files.calibrations import read_calibration
from testbed.results.analysis import Analysis, analyse_capture, unestimated
from testbed.results.replay import PathChoice, with_paths
from testbed.results.summary import Summary, summarise
from testbed.results.truth import embedded_scene
from testbed.signals.readings import Shot
from testbed.signals.records import Kind


@dataclass(frozen=True, eq=False)
class Findings:
    """`shots` holds the strongest raw capture of each kind. `backoffs` is the training's reduced pilots."""

    capture: Capture
    analysis: Analysis
    summary: Summary
    shots: dict[Kind, Shot]
    backoffs: int
    calibration_file: FilePath | None = None

    @property
    def bench(self) -> Bench | None:
        file = self.capture.header.bench
        return file.bench if file else None

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.analysis.estimate.paths if self.analysis.estimate else ()

    @property
    def is_sounding(self) -> bool:
        return self.capture.header.experiment == "sounding"

    @property
    def is_search(self) -> bool:
        return self.analysis.estimate is not None and self.analysis.estimate.channel is None

    def powers(self, observation: Complex) -> Real:
        """Of each RX beam. Where there is no phase, they are what was observed."""
        return np.abs(observation) ** 2 if self.analysis.system.coherent else observation.real

    @cached_property
    def true_paths(self) -> tuple[Path, ...]:
        scene = embedded_scene(self.capture.header)
        return true_paths(scene, self.analysis.system) if scene else ()

    @cached_property
    def in_order(self) -> Sequence[Measurement]:
        """A measurement for each of `capture.kinds`."""
        remaining = {kind: iter(group) for kind, group in self.analysis.measurements.items()}
        return [next(remaining[kind]) for kind in self.capture.kinds]


def coherence_of(findings: Findings) -> str:
    error = findings.analysis.phase_error_deg
    return f"phase held to {error:.2f}° rms" if error else "no drift showed above the noise"


def examine(
    path: str | FilePath,
    method: str | None,
    calibration_file: FilePath | None = None,
    paths: PathChoice = None,
) -> Findings:
    """A capture that gives no estimate is examined too: its signals may show why."""
    capture = with_paths(read_capture(path), paths)
    calibration = read_calibration(calibration_file) if calibration_file else None
    try:
        analysis = analyse_capture(capture, method, calibration)
    except CheckError as error:
        analysis = replace(unestimated(capture, calibration), problem=str(error))
    summary, stored = summarise(capture.status, analysis, capture.path), capture.result or {}
    # The run's warnings about the bench still hold. Those about its estimate have just been made again.
    logged = tuple(text for _, text in capture.events)
    earlier = [text for text in stored.get("warnings", ()) if text.startswith(logged)]
    summary["warnings"] = list(dict.fromkeys(earlier + summary["warnings"]))
    summary["error"] = stored.get("error") or summary["error"]

    strongest: dict[Kind, tuple[float, Shot]] = {}
    backoffs = 0
    for row, record in zip(capture.rows(), analysis.records, strict=False):
        assert row.shot is not None
        backoffs += row.shot.backoff > 0 and row.kind is Kind.TRAINING
        if row.kind not in strongest or record.reading.power > strongest[row.kind][0]:
            strongest[row.kind] = record.reading.power, row.shot
    shots = {kind: shot for kind, (_, shot) in strongest.items()}
    return Findings(capture, analysis, summary, shots, backoffs, calibration_file)
