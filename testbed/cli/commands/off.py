from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.cli.commands import options
from testbed.errors import printable
from testbed.events import Event, Notice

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
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.rig.left_on import benches_left_on
    from testbed.rig.rack import turn_off

    name = args.bench or args.file
    benches, unreadable = (_named(name), []) if name else benches_left_on()
    remedy = "Turn that bench off with --bench FILE, then delete the note"
    problems = [f"{note} notes a bench left on, but is damaged. {remedy}" for note in unreadable]
    lines = []
    for bench in benches:
        still_on = turn_off(bench, _print_notice)
        problems += still_on
        lines.append(f"{bench.name}: {'turn those devices off by hand' if still_on else 'RF is off'}.")
    if not benches and name:
        lines.append("Nothing to turn off: emulated devices stop with the run that started them.")
    elif not benches and not unreadable:
        lines.append(
            "No run of yours has left RF on. To make sure of a bench, name it: irs-testbed off BENCH"
        )
    for problem in problems:
        print(f"irs-testbed: {printable(problem)}", file=sys.stderr)
    if args.json:
        status, names = "failed" if problems else "complete", [bench.name for bench in benches]
        print(json.dumps({"status": status, "benches": names, "problems": problems}))
    elif lines:
        print(printable("\n".join(lines)))
    return int(bool(problems))


def _print_notice(event: Event) -> None:
    if isinstance(event, Notice):
        print(f"{printable(event.text)}.")


def _named(name: str) -> list[Bench]:
    from testbed.bench.loading import load_bench
    from testbed.capture.reader import read_capture

    is_capture = Path(name).suffix.lower() in (".h5", ".hdf5")
    bench_file = read_capture(name).header.bench if is_capture else load_bench(name)
    return [bench_file.bench] if bench_file and not bench_file.bench.starts_emulators else []
