from __future__ import annotations

import argparse
from pathlib import Path

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="FILE.h5")
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.capture.reader import read_capture
    from testbed.cli.terminal.results import print_inspection
    from testbed.results.replay import stored_summary

    capture = read_capture(args.capture)
    header = capture.header
    provenance = {
        "created": header.created.isoformat(timespec="seconds"),
        "devices": header.devices,
        "software": header.software,
        "calibrated": header.calibration is not None,
        "labels": header.labels,
        "events": [{"time": when, "text": text} for when, text in capture.events],
    }
    print_inspection(stored_summary(capture) | provenance, args.json)
    return 0
