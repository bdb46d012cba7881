from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.cli.commands import options
from testbed.errors import printable

if TYPE_CHECKING:
    from drivers.roles import Integers
    from testbed.bench.loading import BenchFile


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser, default=None)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--from", dest="capture", type=Path, metavar="CAPTURE", help="the pattern it designs")
    which.add_argument("--pattern", metavar="FILE|HEX", help="one pattern, in any form that import reads")
    which.add_argument(
        "--to",
        metavar="AZ,EL[,RANGE]",
        help="the receiver, in degrees from the normal: azimuth toward the bench's across, elevation upward, "
        "and perhaps a range such as 2.5m (default: the bench's irs.to)",
    )
    parser.add_argument("--source", metavar="AZ,EL[,RANGE]", help="the transmitter (default: irs.source)")
    parser.add_argument(
        "--print",
        nargs="?",
        const="auto",
        metavar="hex|csv",
        help="print the pattern in the board's order, and set nothing",
    )
    options.add_dry_run(parser, "the same as --print")
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.bench import wiring
    from testbed.bench.pattern_files import pattern_as_csv, pattern_as_hex
    from testbed.cli.terminal.progress import showing_progress
    from testbed.experiments.steering import steer

    form = args.print.lower() if args.print else "auto" if args.dry_run else None
    if form not in ("hex", "csv", "auto", None):
        if args.bench:
            raise ValueError(f"--print takes hex or csv, not {args.print!r}")
        args.bench, form = args.print, "auto"  # as in `steer --print bench.toml`
    bench_file = _bench(args)
    bench, states = bench_file.bench, _pattern(args, bench_file)
    in_hex = form == "hex" or (form != "csv" and len(wiring.nominal_states(bench)) == 2)
    text = (pattern_as_hex if in_hex else pattern_as_csv)(states, bench)
    if not form:
        with showing_progress(live=False) as observer:
            steer(bench_file, states, observer)
    if args.json:
        print(
            json.dumps(
                {"status": "planned" if form else "complete", "pattern": states.tolist(), "board": text}
            )
        )
    else:
        print(text if form else printable(f"{bench.name}: the surface is set, and keeps this pattern."))
    return 0


def _bench(args: argparse.Namespace) -> BenchFile:
    """Only a pattern that is merely printed may go by its capture's own bench."""
    from testbed.bench.parts import load_surface
    from testbed.capture.reader import read_capture

    if args.bench:
        return load_surface(args.bench)
    if args.capture and (args.print or args.dry_run) and (stored := read_capture(args.capture).header.bench):
        return stored
    raise ValueError("which surface? Name a bench, of which only the [irs] table is needed")


def _pattern(args: argparse.Namespace, bench_file: BenchFile) -> Integers:
    from testbed.bench.pattern_files import load_patterns
    from testbed.cli.terminal.progress import note
    from testbed.experiments.steering import designed_pattern, steered_pattern

    irs = bench_file.bench.irs
    if args.source and (args.capture or args.pattern):
        raise ValueError("--source goes with --to, and not with --from or --pattern")
    if args.capture:
        return designed_pattern(args.capture, bench_file, lambda text: note(f"warning: {text}"))
    if args.pattern is not None:
        states = load_patterns(args.pattern, bench_file.bench, note).states
        if len(states) > 1:
            raise ValueError(
                f"{args.pattern} holds {len(states)} patterns. To record them all: irs-testbed measure"
            )
        pattern: Integers = states[0]
        return pattern
    if not (args.to or irs.to or args.source or irs.source):
        raise ValueError(
            "steer by what? Give --from CAPTURE, --pattern FILE|HEX, or --source=AZ,EL --to=AZ,EL"
        )
    return steered_pattern(bench_file, args.source, args.to)
