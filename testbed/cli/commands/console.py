from __future__ import annotations

import argparse
import sys
from pathlib import Path

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, nargs="?", metavar="FILE.h5", help="a capture to open")
    which = parser.add_mutually_exclusive_group()
    options.add_bench(which)
    which.add_argument("--campaign", type=Path, metavar="FILE.toml", help="a campaign to open; s starts it")


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.loading import load_bench
    from testbed.console.state.archive import open_recording
    from testbed.console.state.desk import Desk
    from testbed.console.state.sweep import Sweep

    sweep = args.campaign and Sweep.load(args.campaign)
    desk = Desk(sweep.campaign.bench if sweep else load_bench(args.bench), sweep)
    recording = args.capture and open_recording(args.capture)
    if not sys.stdin.isatty():
        raise ValueError("the console needs a terminal. In a script, use run, replay or campaign")

    from testbed.console.lifetime import operate

    return operate(desk, recording)
