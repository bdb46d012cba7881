from __future__ import annotations

import argparse

from testbed.bench.catalogue import BUILT_IN, built_in_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", default=BUILT_IN[0], metavar="NAME", help=", ".join(BUILT_IN))


def execute(args: argparse.Namespace) -> int:
    print(built_in_text(args.name), end="")
    return 0
