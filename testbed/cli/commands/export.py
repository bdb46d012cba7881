from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from testbed.cli.commands import options
from testbed.errors import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="FILE.h5")
    parser.add_argument(
        "name",
        nargs="?",
        type=Path,
        metavar="OUT.{npz,mat,csv,hex,sigmf}",
        help="NPZ and MAT hold the estimate, probes and observations; CSV what --what says; "
        "hex the designed pattern; SigMF the raw IQ",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="the same as OUT")
    contents = parser.add_mutually_exclusive_group()
    contents.add_argument(
        "--what",
        type=str.lower,
        choices=["paths", "readings", "pattern"],
        help="what a CSV holds (default: the paths of a sounding or an import, and otherwise the readings)",
    )
    for what in ("readings", "pattern"):
        contents.add_argument(
            f"--{what}", dest="what", action="store_const", const=what, help=f"--what {what}"
        )
    options.add_method(parser)
    options.add_paths(parser)
    options.add_other_calibration(parser)
    options.add_force(parser)
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.exchange import export_capture

    if len(names := {args.name, args.out} - {None}) != 1:
        raise ValueError("give one name to write to, as in: irs-testbed export run.h5 run.mat")
    out = names.pop()
    method, paths = options.method_of(args), options.paths_of(args)
    warnings = export_capture(args.capture, out, method, args.calibration, args.force, args.what, paths)
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    written = {"status": "complete", "capture": str(args.capture), "out": str(out), "warnings": warnings}
    print(json.dumps(written | {"error": None}) if args.json else f"Wrote {printable(out)}")
    return 0
