from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_method(parser, "the bench's")
    options.add_paths(parser)
    parser.add_argument("--uses", type=int, metavar="T", help="the training's budget of channel uses")
    parser.add_argument("--target", metavar="DB", help="the NMSE at which adaptive stops early, such as -30")
    parser.add_argument(
        "--objective",
        type=str.lower,
        choices=("power", "null"),
        help="design for the most power, or the least",
    )
    options.add_run(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.training import making_way
    from testbed.cli.terminal.plans import print_plan
    from testbed.cli.terminal.watching import watch
    from testbed.engine.starting import planned_header
    from testbed.experiments.runs import destination, run

    method, request = options.method_of(args), options.request_of(args, {})
    bench = making_way(request.bench, method, has_budget=args.uses is not None)
    request = replace(request, bench=bench.changed(_changes(args, method)))
    if args.dry_run:
        return print_plan(planned_header(request), destination(request), args.json)
    return watch(partial(run, request), args.json)


def _changes(args: argparse.Namespace, method: str | None) -> dict[str, Any]:
    given = {"method": method, "uses": args.uses, "target_nmse": args.target, "objective": args.objective}
    changes = {key: value for key, value in given.items() if value is not None}
    if args.paths is not None:
        counts = options.path_counts(args.paths)
        changes["paths"] = counts and list(counts)
    return {f"training.{key}": value for key, value in changes.items()}
