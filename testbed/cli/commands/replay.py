from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("captures", type=Path, nargs="+", metavar="FILE.h5")
    options.add_method(parser)
    options.add_paths(parser)
    options.add_other_calibration(parser)
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes for many captures (default: one a core)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers can read the files"
    )
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.cli.terminal.results import print_summaries, print_summary
    from testbed.results.replay import replay

    method = options.method_of(args)
    counts = options.paths_of(args)
    if len(args.captures) == 1 and not args.scheduler:
        summary = replay(args.captures[0], method, args.calibration, counts)
        print_summary(summary, args.json)
        return 1 if summary["error"] else 0

    from testbed.cli.terminal.progress import showing_progress
    from testbed.events import Advanced, Step
    from testbed.studies.executor import run_tasks

    task = partial(
        _replay_or_explain,
        method=method,
        calibration=args.calibration and args.calibration.resolve(),
        paths=counts,
    )
    paths, summaries = [path.resolve() for path in args.captures], {}
    with showing_progress() as observer:
        observer(Step("replaying", len(paths)))
        for index, summary in run_tasks(task, paths, workers=args.workers, scheduler=args.scheduler):
            summaries[index] = summary | {"capture": str(args.captures[index])}
            observer(Advanced())
    ordered = [summaries[index] for index in range(len(paths))]
    print_summaries(ordered, args.json)
    return max(2 if each["status"] == "unreadable" else 1 if each["error"] else 0 for each in ordered)


def _replay_or_explain(
    path: Path, method: str | None, calibration: Path | None, paths: Any
) -> dict[str, Any]:
    """One bad file does not cost the others their results."""
    from testbed.results.replay import replay

    try:
        return replay(path, method, calibration, paths)
    except ValueError as error:
        return {"status": "unreadable", "error": str(error)}
