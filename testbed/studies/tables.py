"""A study's results as CSV files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from testbed.files.outputs import write_csv
from testbed.studies.statistics import Interval, Summary


def write_tables(folder: Path, axis: str, summaries: Sequence[Summary], scene_names: Sequence[str]) -> None:
    """`summary.csv` has a row for each method and point, and `trials.csv` one for each trial of those."""
    write_csv(folder / "summary.csv", [summary_row(axis, summary) for summary in summaries])
    trials = [
        {
            "method": outcome.method,
            axis: outcome.point,
            "trial": outcome.trial,
            **({"scene": scene_names[outcome.trial % len(scene_names)]} if scene_names else {}),
            "channel_uses": outcome.channel_uses,
            "verdict": outcome.verdict,
            **{f"{name}_db": value for name, value in outcome.errors.items()},
        }
        for summary in summaries
        for outcome in summary.outcomes
    ]
    write_csv(folder / "trials.csv", trials)


def summary_row(axis: str, summary: Summary) -> dict[str, object]:
    row: dict[str, object] = {
        "method": summary.method,
        axis: summary.point,
        "trials": len(summary.outcomes),
        "channel_uses": summary.channel_uses,
        **(_columns("failure_share", "", summary.failures) if summary.failures else {}),
    }
    for name in summary.medians:
        row |= _columns(f"{name}_median", "_db", summary.medians[name])
        row |= _columns(f"{name}_mean", "_db", summary.means[name])
    return row if summary.high_loss is None else row | {"loss_90th_percentile_db": summary.high_loss}


def _columns(name: str, unit: str, interval: Interval) -> dict[str, float]:
    return {f"{name}{end}{unit}": value for end, value in zip(("", "_low", "_high"), interval, strict=True)}
