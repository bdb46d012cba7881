"""Captures on disk: listing them, reading one back, and estimating from it by other methods."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from itertools import count
from pathlib import Path

from estimators import PlanError
from estimators.methods import known_methods
from testbed.capture.reader import Capture, read_capture
from testbed.console.state.timeline import Entry, Timeline
from testbed.console.work.messages import Sample
from testbed.results.analysis import aligned, embedded_calibration, replayed
from testbed.results.replay import replay, stored_summary
from testbed.results.summary import Summary
from testbed.rig.frontend import Frontend


@dataclass(frozen=True)
class Listing:
    """A file in the list of captures. One that cannot be read has a `problem` and no `summary`."""

    path: Path
    created: datetime
    summary: Summary | None = None
    problem: str | None = None


@dataclass(eq=False)
class Recording:
    """An open capture. `results` are by method, the run's own first."""

    timeline: Timeline
    log: list[Entry]
    results: dict[str, Summary]
    compared: bool = False

    @property
    def method(self) -> str:
        """The one whose result is shown."""
        return next(name for name, summary in self.results.items() if summary is self.timeline.summary)

    def add(self, results: Mapping[str, Summary]) -> None:
        self.results |= {name: summary for name, summary in results.items() if name not in self.results}
        self.compared = True

    def show_next_method(self) -> None:
        names = list(self.results)
        self.timeline.summary = self.results[names[(names.index(self.method) + 1) % len(names)]]


def captures_in(folders: Iterable[Path]) -> list[Listing]:
    """Those in these folders and one level below, where campaigns keep theirs; the newest first."""
    found = {
        path.resolve(): path for top in folders for glob in ("*.h5", "*/*.h5") for path in top.glob(glob)
    }
    listings = [_listing(path, real.stat().st_mtime) for real, path in found.items() if real.is_file()]
    return sorted(listings, key=lambda listing: listing.created, reverse=True)


def open_recording(path: Path) -> Recording:
    capture = read_capture(path)
    summary = stored_summary(capture)
    if summary["verdict"] is None:  # unfinished, or of patterns alone: see what its probes give
        again = replay(path)
        warnings = list(dict.fromkeys(summary["warnings"] + again["warnings"]))
        summary = again | {"error": summary["error"] or again["error"], "warnings": warnings}
    samples = _samples(capture)
    timeline = Timeline(capture.header, path, samples, cursor=len(samples), summary=summary)
    header = capture.header
    origin = f"{header.bench.bench.name}, {header.backend}" if header.bench else "imported"
    facts = [
        f"{origin}, on {header.created.astimezone():%Y-%m-%d}",
        *(f"{name}: {value}" for name, value in header.labels.items() if name != "pattern_labels"),
        *(f"{name}: {each.get('model')}, {each.get('serial')}" for name, each in header.devices.items()),
    ]
    log = [Entry(header.created.timestamp(), fact) for fact in facts]
    log += [Entry(at, text) for at, text in capture.events]
    return Recording(timeline, log, {summary["method"]: summary})


def other_results(path: Path, own: str) -> dict[str, Summary]:
    """Of each other method that can estimate from this capture's probes."""
    results = {}
    for method, traits in known_methods().items():
        # `adaptive` is a training, whose estimator is `refined`. A search reads only its own probes.
        if (
            traits.gives_channel
            and method not in (own, "adaptive")
            and (own, method) != ("adaptive", "refined")
        ):
            with suppress(PlanError):
                results[method] = replay(path, method)
    return {method: summary for method, summary in results.items() if summary["verdict"]}


def write_beside(path: Path, suffix: str, method: str | None) -> Path:
    """A capture's report or export, under a name that is not taken."""
    stem = f"{path.stem}-{method}" if method else path.stem
    names = (path.with_name(f"{stem}{f'-{index}' if index > 1 else ''}{suffix}") for index in count(1))
    out = next(name for name in names if not name.exists())
    if suffix == ".html":
        from testbed.report import write_report

        write_report(path, out, method=method)
    else:
        from testbed.exchange import export_capture

        export_capture(path, out, method)
    return out


@lru_cache(maxsize=4096)
def _listing(path: Path, modified: float) -> Listing:
    try:
        capture = read_capture(path)
    except ValueError as error:
        return Listing(path, datetime.fromtimestamp(modified).astimezone(), problem=str(error))
    return Listing(path, capture.header.created.astimezone(), stored_summary(capture))


def _samples(capture: Capture) -> list[Sample]:
    header = capture.header
    if header.bench is None:
        return [Sample.of(row, None, 0.0) for row in capture.rows()]
    calibration = embedded_calibration(header)
    frontend = Frontend(header.system, calibration)
    pairs = [(Sample.of(row, record.reading, 0.0), record) for row, record in replayed(capture, frontend)]
    drifts = aligned(header, frontend, [record for _, record in pairs], calibration).drift_deg
    return [replace(sample, drift_deg=drift) for (sample, _), drift in zip(pairs, drifts, strict=True)]
