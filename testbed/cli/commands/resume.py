from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="FILE.h5")
    parser.add_argument(
        "--bench", metavar="FILE", help="the same bench, if its file or its addresses have moved"
    )
    parser.add_argument("--method", metavar="FILE.py", help="the code of the run's method, if it is your own")
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.loading import load_bench
    from testbed.cli.terminal.watching import watch
    from testbed.experiments.runs import resume

    options.method_of(args)
    bench = load_bench(args.bench) if args.bench else None
    return watch(partial(resume, args.capture, bench=bench), args.json)
