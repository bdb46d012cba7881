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
    parser.add_argument("--out", type=Path, metavar="DIR", help="its folder (default: as the file says)")
    options.add_dry_run(parser, "check and list the points, and measure none")
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from functools import partial

    from testbed.campaign import load_campaign, run_campaign
    from testbed.cli.terminal.progress import showing_progress
    from testbed.errors import printable

    campaign = load_campaign(args.campaign, args.out)
    if args.dry_run:
        with showing_progress(live=False) as observer:
            for notice in campaign.notices:
                observer(notice)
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
    names = campaign.held.names if campaign.held else ()
    if as_json:
        warnings = [notice.text for notice in campaign.notices if notice.warning]
        listing = {"folder": str(campaign.folder), "points": points, "patterns": names, "warnings": warnings}
        print(json.dumps(listing))
        return
    rows = [(number, *point.values()) for number, point in enumerate(points, 1)]
    print_table([("", "point", "capture"), *rows], "><<")
    if names:
        print()
        print_table([("", "pattern, at each point"), *enumerate(names, 1)], "><")


def _print_result(campaign: Campaign, result: CampaignResult, as_json: bool) -> None:
    from testbed.errors import printable

    paths = {name: getattr(result, name) for name in ("table", "readings", "plot", "polar")}
    paths = {"folder": campaign.folder, **paths}
    if as_json:
        files = {name: path and str(path) for name, path in paths.items()}
        found = {"points": result.rows, "peaks": result.peaks, "error": result.error}
        print(json.dumps({"status": result.status, **files, **found}))
        return
    (_print_peaks if campaign.held else _print_figures)(campaign, result)
    print()
    for name, path in paths.items():
        if path:
            print(f"{name.capitalize()}: {printable(path)}")


def _print_figures(campaign: Campaign, result: CampaignResult) -> None:
    from testbed.cli.terminal.results import print_table
    from testbed.results.wording import in_db

    figures = ("nmse_db", "validation_nmse_db", "beamforming_gain_db")
    rows = [
        (point.label, row["status"], row["verdict"] or "-", *(in_db(row[key]) for key in figures))
        for point, row in zip(campaign.points, result.rows, strict=True)
    ]
    print_table([("point", "status", "fit", "NMSE", "fresh probes", "gain"), *rows], "<<<>>>")


def _print_peaks(campaign: Campaign, result: CampaignResult) -> None:
    from testbed.campaign.readings import peak_rows
    from testbed.cli.terminal.results import print_table

    assert campaign.held is not None
    complete, count = sum(row["status"] == "complete" for row in result.rows), len(campaign.held.names)
    print(f"{count} pattern{'s' * (count > 1)} measured at {complete} of {len(result.rows)} points")
    if result.peaks:
        level = "power" if campaign.held.opposites is None else "switched power"
        print()
        print_table([("pattern", "peak at", "predicted", level), *peak_rows(result.peaks)], "<>>>")
