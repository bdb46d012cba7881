from __future__ import annotations

import argparse
import json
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
        "--format", type=str.lower, choices=("pdf", "svg", "png"), help="of the figures (default: pdf)"
    )
    options.add_method(parser)
    options.add_paths(parser)
    options.add_other_calibration(parser)
    options.add_force(parser)
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    if args.format and not args.figures:
        raise ValueError("--format is that of the figures' files: add --figures DIR")

    from testbed.report import report_on

    findings, (out, *figures) = report_on(
        args.capture,
        args.out or args.capture.parent / f"{args.capture.stem}.html",
        options.method_of(args),
        args.calibration,
        args.figures,
        args.format or "pdf",
        args.force,
        options.paths_of(args),
    )
    if args.json:
        print(json.dumps(findings.summary | {"report": str(out), "figures": list(map(str, figures))}))
        return 0
    print(printable(f"Wrote {out}" + (f", and {len(figures)} figures in {args.figures}" if figures else "")))
    return 0
