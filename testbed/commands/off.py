from __future__ import annotations

import argparse
import sys
from pathlib import Path

from testbed.cli import printable
from testbed.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument(
        "file", nargs="?", metavar="FILE", help="a bench file, or the capture of a run that was killed"
    )
    options.add_bench(which, default=None)


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.loading import load_bench
    from testbed.capture.reader import read_capture
    from testbed.rack import turn_off

    name = args.bench or args.file
    bench_file = read_capture(name).header.bench if Path(name).suffix.lower() == ".h5" else load_bench(name)
    if bench_file is None or bench_file.bench.starts_emulators:
        print("Nothing to turn off: emulated devices stop with the run that started them.")
        return 0
    problems = turn_off(bench_file.bench)
    for problem in problems:
        print(f"irs-testbed: {printable(problem)}", file=sys.stderr)
    print("Turn these devices off by hand." if problems else "RF is off.")
    return 1 if problems else 0
