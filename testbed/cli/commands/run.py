from __future__ import annotations

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_emulation(parser)
    parser.add_argument("--method", metavar="M", help=f"{options.METHODS} (default: the bench's)")
    parser.add_argument("--paths", metavar="F,G", help="paths to and from the surface, such as 2,2; or auto")
    parser.add_argument("--uses", type=int, metavar="T", help="the training's budget of channel uses")
    parser.add_argument("--target", metavar="DB", help="the NMSE at which adaptive stops early")
    options.add_seed(parser)
    parser.add_argument("--dwell", metavar="MS", help="settling time before each capture")
    calibration = parser.add_mutually_exclusive_group()
    calibration.add_argument("--calibration", type=Path, metavar="FILE", help="use this calibration")
    calibration.add_argument("--no-calibration", action="store_true", help="use none, and make none")
    parser.add_argument(
        "--direct", action="store_true", help="evaluate an emulated bench's scene with no devices"
    )
    parser.add_argument("--out", type=Path, metavar="FILE.h5", help="the capture (default: a new name here)")
    options.add_force(parser)
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.cli.terminal.watching import watch
    from testbed.engine.starting import RunRequest
    from testbed.experiments.runs import run

    bench, scene = options.emulated_bench(args)
    request = RunRequest(
        bench.changed(_changes(args)),
        args.out,
        args.seed,
        scene,
        calibration=args.calibration,
        use_calibration=not args.no_calibration,
        direct=args.direct,
        overwrite=args.force,
    )
    return watch(partial(run, request), args.json)


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    given = {"training.method": args.method, "training.target_nmse": args.target, "irs.dwell": args.dwell}
    changes = {key: value for key, value in given.items() if value is not None}
    if args.uses is not None or (args.method or "").lower() == "ls":  # no budget of the bench's fits ls
        changes |= {
            "training.uses": args.uses,
            "training.stage1_uses": None,
            "training.stage2_patterns": None,
        }
    if args.paths is not None:
        counts = re.fullmatch(r"\s*(\d+)\s*[,x× ]\s*(\d+)\s*", args.paths)
        if not counts and args.paths.lower() != "auto":
            raise ValueError(f"--paths needs two counts, such as 2,2, or auto; not {args.paths!r}")
        changes["training.paths"] = counts and [int(counts[1]), int(counts[2])]
    return changes
