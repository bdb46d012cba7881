from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.cli.commands import options
from testbed.errors import printable

if TYPE_CHECKING:
    from testbed.bench.schema import Bench


def configure(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a bench file or a capture (default: each bench that your runs left on)",
    )
    options.add_bench(which, default=None)


def execute(args: argparse.Namespace) -> int:
    from testbed.rig.left_on import benches_left_on
    from testbed.rig.rack import turn_off

    name = args.bench or args.file
    benches, unreadable = (_named(name), []) if name else benches_left_on()
    for note in unreadable:
        remedy = "Turn that bench off with --bench FILE, then delete the note"
        print(
            f"irs-testbed: {printable(note)} notes a bench left on, but is damaged. {remedy}", file=sys.stderr
        )
    if not benches and name:
        print("Nothing to turn off: emulated devices stop with the run that started them.")
    elif not benches and not unreadable:
        print(
            "No run of yours has left RF on. To make sure of a bench, name it: irs-testbed off --bench FILE"
        )
    failed = bool(unreadable)
    for bench in benches:
        problems = turn_off(bench)
        for problem in problems:
            print(f"irs-testbed: {printable(problem)}", file=sys.stderr)
        print(f"{printable(bench.name)}: {'turn those devices off by hand' if problems else 'RF is off'}.")
        failed |= bool(problems)
    return int(failed)


def _named(name: str) -> list[Bench]:
    from testbed.bench.loading import load_bench
    from testbed.capture.reader import read_capture

    is_capture = Path(name).suffix.lower() in (".h5", ".hdf5")
    bench_file = read_capture(name).header.bench if is_capture else load_bench(name)
    return [bench_file.bench] if bench_file and not bench_file.bench.starts_emulators else []
