from __future__ import annotations

import argparse
from pathlib import Path

from testbed.cli.commands import options
from testbed.errors import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="FILE.h5")
    parser.add_argument(
        "--out", type=Path, metavar="FILE.html", help="the page (default: beside the capture)"
    )
    parser.add_argument("--figures", type=Path, metavar="DIR", help="also write each figure into this folder")
    parser.add_argument(
        "--format", type=str.lower, choices=("pdf", "svg"), help="of the figures (default: pdf)"
    )
    parser.add_argument(
        "--method", type=str.lower, metavar="M", help=f"{options.METHODS} (default: the run's)"
    )
    options.add_force(parser)


def execute(args: argparse.Namespace) -> int:
    if args.format and not args.figures:
        raise ValueError("--format is that of the figures' files: add --figures DIR")

    from testbed.report import write_report

    out, *figures = write_report(
        args.capture,
        args.out or args.capture.parent / f"{args.capture.stem}.html",
        method=args.method,
        figures=args.figures,
        figure_format=args.format or "pdf",
        overwrite=args.force,
    )
    print(printable(f"Wrote {out}" + (f", and {len(figures)} figures in {args.figures}" if figures else "")))
    return 0
