"""Summaries on standard output, for a reader or as JSON. Errors go to standard error."""

from __future__ import annotations

import json
import sys
import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import zip_longest

from testbed.errors import as_typed, printable
from testbed.results.summary import Summary
from testbed.results.wording import (
    PATH_COLUMNS,
    PATH_LEGEND,
    ambiguity_note,
    headline,
    in_db,
    path_rows,
    result_rows,
)

_MOST_PATHS = 12


def print_summary(summary: Summary, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary))
    elif summary["capture"]:
        _print_result(summary)
    if summary["error"]:
        print(f"irs-testbed: {printable(summary['error'])}", file=sys.stderr)


def print_summaries(summaries: Sequence[Summary], as_json: bool) -> None:
    if as_json:
        whole = all(each["status"] == "complete" for each in summaries)
        print(json.dumps({"status": "complete" if whole else "partial", "captures": summaries}))
    else:
        figures = ("nmse_db", "validation_nmse_db", "beamforming_gain_db")
        rows = [
            (
                *(each.get(key, "-") for key in ("capture", "status", "method", "channel_uses")),
                *(in_db(each.get(key)) for key in figures),
            )
            for each in summaries
        ]
        print_table(
            [("capture", "status", "method", "uses", "NMSE", "fresh probes", "gain"), *rows], "<<<>>>>"
        )
    for each in summaries:
        if each["error"]:
            print(f"irs-testbed: {printable(each['error'])}", file=sys.stderr)


def print_inspection(summary: Summary, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary))
        return
    _print_result(summary)
    counts = ", ".join(f"{count} {kind}" for kind, count in summary["other_probes"].items() if count)
    rows = [
        ("Created", summary["created"]),
        ("Other probes", counts or "none"),
        ("Calibration", "embedded" if summary["calibrated"] else "none"),
        *((name, value) for name, value in summary["labels"].items() if not isinstance(value, list)),
        *(
            (name, f"{each.get('model')}, serial {each.get('serial')}")
            for name, each in summary["devices"].items()
        ),
        ("Software", ", ".join(f"{name} {number}" for name, number in summary["software"].items())),
        *((f"{datetime.fromtimestamp(e['time'], UTC):%H:%M:%S} UTC", e["text"]) for e in summary["events"]),
    ]
    print()
    print_table(rows, "<<")
    if summary["status"] == "partial" and summary["experiment"] != "script":
        capture = printable(as_typed(summary["capture"]))
        print(f"\nThe run did not finish. Continue with: irs-testbed resume {capture}")


def print_table(rows: Sequence[Sequence[object]], alignments: str) -> None:
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
    for row in cells:
        padded = (
            f"{cell:{align}{width}}" for cell, align, width in zip(row, alignments, widths, strict=False)
        )
        print(f"  {'  '.join(padded)}".rstrip())


def _print_result(summary: Summary) -> None:
    print(printable(headline(summary)))
    if rows := result_rows(summary):
        print()
        print_table(rows, "<><")
    if paths := path_rows(summary):
        print(
            f"\nPaths: {summary['path_counts'][0]} to the surface × {summary['path_counts'][1]} from it",
            end="",
        )
        print(f", the {_MOST_PATHS} strongest" if len(paths) > _MOST_PATHS else "")
        table = [PATH_COLUMNS, *paths[:_MOST_PATHS]]
        columns = [column for column in zip(*table, strict=True) if set(column[1:]) != {"-"}]
        print_table(list(zip(*columns, strict=True)), ">><<<<")
        print(f"  {PATH_LEGEND}")
    print()
    if note := ambiguity_note(summary):
        print(textwrap.fill(note, 110))
    for warning in summary["warnings"]:
        print(f"Warning: {printable(warning)}")
    print(f"Capture: {printable(summary['capture'])}")
    if summary["experiment"] != "sounding" and summary["channel_uses"] and not summary["verdict"]:
        capture = printable(as_typed(summary["capture"]))
        print(f"For a table of the readings: irs-testbed export {capture} readings.csv")
