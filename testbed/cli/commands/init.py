from __future__ import annotations

import argparse
from pathlib import Path

from testbed.bench.catalogue import BUILT_IN, built_in_text
from testbed.cli.commands import options
from testbed.errors import printable


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser, choices=f"one of {', '.join(BUILT_IN)}")
    parser.add_argument("--out", type=Path, metavar="FILE.toml", help="write it there instead")
    options.add_force(parser)


def execute(args: argparse.Namespace) -> int:
    text = built_in_text(args.bench)
    if not args.out:
        print(text, end="")
        return 0

    from testbed.files.outputs import check_output, check_text_name, write_text

    check_text_name(args.out, ".toml")
    check_output(args.out, args.force)
    write_text(args.out, text)
    print(printable(f"Wrote {args.out}"))
    return 0
