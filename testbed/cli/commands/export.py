from __future__ import annotations

import argparse
import sys
from pathlib import Path

from testbed.cli.commands import options
from testbed.errors import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="FILE.h5")
    parser.add_argument(
        "out",
        type=Path,
        metavar="OUT.{npz,mat,csv,sigmf}",
        help="NPZ and MAT hold the estimate, probes and observations; CSV the paths; SigMF the raw IQ",
    )
    parser.add_argument(
        "--method", type=str.lower, metavar="M", help=f"{options.METHODS} (default: the run's)"
    )
    parser.add_argument("--calibration", type=Path, metavar="FILE", help="in place of the capture's own")
    options.add_force(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.exchange import export_capture

    for warning in export_capture(args.capture, args.out, args.method, args.calibration, args.force):
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    print(f"Wrote {printable(args.out)}")
    return 0
