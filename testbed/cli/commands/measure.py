from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    parser.add_argument(
        "--patterns",
        required=True,
        metavar="FILE|random:N|hadamard",
        help="a table of patterns in any form that import reads, N random ones, or an orthogonal set",
    )
    options.add_run(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.cli.terminal.plans import print_plan
    from testbed.cli.terminal.progress import note
    from testbed.cli.terminal.watching import watch
    from testbed.experiments.pattern_sets import named_patterns
    from testbed.experiments.runs import destination, measure_patterns, patterns_header

    request = options.request_of(args, {}, args.patterns)
    patterns = named_patterns(args.patterns, request.bench.bench, args.seed, note)
    if patterns.labels:
        request = replace(request, labels={"pattern_labels": list(patterns.labels)})
    if args.dry_run:
        return print_plan(patterns_header(request, patterns.states), destination(request), args.json)
    return watch(partial(measure_patterns, request, patterns.states), args.json)
