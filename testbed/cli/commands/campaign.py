from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.cli.commands import options

if TYPE_CHECKING:
    from testbed.campaign import Campaign, CampaignResult
    from testbed.campaign.events import CampaignEvent
    from testbed.events import Observer


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", type=Path, metavar="FILE.toml", help="run it again to continue it")
    parser.add_argument("--dry-run", action="store_true", help="check and list the points, and measure none")
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from functools import partial

    from testbed.campaign import load_campaign, run_campaign
    from testbed.cli.terminal.progress import showing_progress
    from testbed.errors import printable

    campaign = load_campaign(args.campaign)
    if args.dry_run:
        _print_points(campaign, args.json)
        return 0
    # A live bar would draw over the operator's prompt.
    with showing_progress(live=campaign.turntable or "position" not in campaign.axes) as observer:
        result = run_campaign(campaign, partial(_show, observer), operator=_ask)
    _print_result(campaign, result, args.json)
    if result.error:
        print(f"irs-testbed: {printable(result.error)}", file=sys.stderr)
    return result.exit_code


def _show(observer: Observer, event: CampaignEvent) -> None:
    from testbed.campaign import PointFinished, PointStarted
    from testbed.events import Notice

    if isinstance(event, PointStarted):
        observer(Notice(f"point {event.index + 1} of {event.total}: {event.label}"))
    elif not isinstance(event, PointFinished):
        observer(event)
    elif event.summary["status"] == "failed":
        observer(Notice(f"point {event.index + 1} failed: {event.summary['error']}", warning=True))


def _ask(instruction: str) -> None:
    from testbed.errors import printable

    print(f"{printable(instruction)}. Then press Enter: ", end="", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        print(file=sys.stderr)
        raise ValueError("nobody is there to set the position. Continue this campaign in a terminal")


def _print_points(campaign: Campaign, as_json: bool) -> None:
    from testbed.cli.terminal.results import print_table

    points = [{"label": point.label, "capture": campaign.capture_of(point).name} for point in campaign.points]
    if as_json:
        print(json.dumps({"folder": str(campaign.folder), "points": points}))
    else:
        rows = [(number, *point.values()) for number, point in enumerate(points, 1)]
        print_table([("", "point", "capture"), *rows], "><<")


def _print_result(campaign: Campaign, result: CampaignResult, as_json: bool) -> None:
    from testbed.cli.terminal.results import print_table
    from testbed.errors import printable
    from testbed.results.wording import in_db

    paths = {"folder": campaign.folder, "table": result.table, "plot": result.plot}
    if as_json:
        files = {name: path and str(path) for name, path in paths.items()}
        print(json.dumps({"status": result.status, **files, "points": result.rows, "error": result.error}))
        return
    figures = ("nmse_db", "validation_nmse_db", "beamforming_gain_db")
    rows = [
        (point.label, row["status"], row["verdict"] or "-", *(in_db(row[key]) for key in figures))
        for point, row in zip(campaign.points, result.rows, strict=True)
    ]
    print_table([("point", "status", "fit", "NMSE", "fresh probes", "gain"), *rows], "<<<>>>")
    print()
    for name, path in paths.items():
        if path:
            print(f"{name.capitalize()}: {printable(path)}")
