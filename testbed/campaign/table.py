"""A campaign's summary table: a row for each point, measured or not."""

from __future__ import annotations

import re
from collections.abc import Sequence

from testbed.campaign.points import Campaign, Point
from testbed.campaign.settings import levels_of
from testbed.files.outputs import drafted, write_csv
from testbed.results.summary import Summary

TABLE = "summary.csv"
PLOT = "summary.png"
POLAR = "polar.png"
READINGS = "readings.csv"

_LEVEL_COLUMNS = {"tx_gain": "tx_gain_db", "power": "power_dbm"}
_OF_ANY_RUN = ("backend", "channel_uses", "phase_error_deg")
_RESULTS = (
    "backend",
    "channel_uses",
    "verdict",
    "nmse_db",
    "predicted_nmse_db",
    "validation_nmse_db",
    "validation_floor_db",
    "beamforming_gain_db",
    "predicted_gain_db",
    "static_db",
    "phase_error_deg",
)


def settings_of(point: Point) -> Summary:
    bench = point.bench.bench
    return {
        **({} if point.position is None else {"position": point.position}),
        "carrier_hz": round(bench.carrier),
        **{_LEVEL_COLUMNS[axis]: level for axis, level in levels_of(bench).items()},
    }


def point_row(campaign: Campaign, point: Point, summary: Summary | None) -> Summary:
    """A point of held patterns has no estimate, and its readings have a table of their own."""
    training, found = point.bench.bench.training, summary or {}
    return {
        **settings_of(point),
        **({} if campaign.held else {"method": training.method, "uses": training.uses}),
        "repeat": point.repeat,
        "seed": point.seed,
        "status": found.get("status", "waiting"),
        **({name: found.get(name) for name in _OF_ANY_RUN} if campaign.held else _estimate(found)),
        "capture": campaign.capture_of(point).name if found.get("capture") else None,
        "warnings": "; ".join(found.get("warnings", ())) or None,
        "error": error_of(found),
    }


def _estimate(found: Summary) -> Summary:
    strongest = found["paths"][0] if found.get("paths") else None
    return {
        **{name: found.get(name) for name in _RESULTS},
        "path_gain_db": strongest and strongest["gain_db"],
        "difference_u": strongest and strongest["difference"][0],
        "difference_v": strongest and strongest["difference"][1],
        "validation_rms_db": found.get("validation_rms_db"),
    }


def error_of(summary: Summary) -> str | None:
    """A run's error without its own way to continue, which would not restore the position."""
    return re.sub(r"\. Continue with: irs-testbed resume .*", "", summary.get("error") or "") or None


def write_table(campaign: Campaign, rows: Sequence[Summary]) -> None:
    with drafted(campaign.folder / TABLE) as draft:
        write_csv(draft, rows)
