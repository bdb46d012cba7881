"""Run a seeded Monte Carlo study of the estimators, and write its tables and plots."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.files import read_text
from testbed.studies.catalogue import BUILT_IN, find_study

if TYPE_CHECKING:
    from testbed.studies.statistics import Summary
    from testbed.studies.study_file import Study


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "study", nargs="?", metavar="NAME|FILE", help="a built-in study or a TOML file; without it, list them"
    )
    add("--print", action="store_true", help="print the study's file, to copy and change, and run nothing")
    add("--scenes", nargs="+", metavar="PATH", help="scene files, or folders of them, to run on")
    add(
        "--trials", type=int, metavar="N", help="trials at each point (for each scene file, if there are any)"
    )
    add("--seed", type=int, metavar="N", help="the seed of all scenes, pilots and noise")
    add(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="where results go and are resumed from (default: study-NAME)",
    )
    place = parser.add_mutually_exclusive_group().add_argument
    place("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    place("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on, such as tcp://HOST:8786")


def execute(args: argparse.Namespace) -> int:
    if args.study is None:
        for name, file in BUILT_IN.items():
            print(f"{name:<16}{read_text(file).splitlines()[0].lstrip('# ')}")
    elif args.print:
        print(read_text(find_study(args.study)), end="")
    else:
        _run(_chosen_study(args), args.out or Path(f"study-{find_study(args.study).stem}"), args)
    return 0


def _chosen_study(args: argparse.Namespace) -> Study:
    from testbed.files.documents import check_document
    from testbed.studies.study_file import Study, load_study

    options = {"trials": args.trials, "seed": args.seed, "scenes": args.scenes and {"files": args.scenes}}
    given = {name: value for name, value in options.items() if value is not None}
    return check_document(dict(load_study(args.study)) | given, Study, "command line")


def _run(study: Study, folder: Path, args: argparse.Namespace) -> None:
    from testbed.studies.runner import run_study

    try:
        with _progress() as progress:
            summaries = run_study(
                study, folder, workers=args.workers, scheduler=args.scheduler, progress=progress
            )
    except KeyboardInterrupt:
        print(f"Finished trials are kept in {folder}. The same command continues.", file=sys.stderr)
        raise
    _print_summaries(study, summaries)
    print(f"Tables and plots are in {folder}", file=sys.stderr)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line for each tenth in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Estimates", total=None)
        tenths: set[int] = set()

        def show(done: int, total: int) -> None:
            if not tenths:  # resumed trials do not count towards the speed
                bar.reset(task, total=total, completed=done)
            bar.update(task, completed=done)
            if not console.is_terminal and 10 * done // total not in tenths:
                print(f"{done:,} of {total:,} estimates", file=sys.stderr)
            tenths.add(10 * done // total)

        yield show


def _print_summaries(study: Study, summaries: Sequence[Summary]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    table.add_column("method")
    for heading in (study.sweep.axis, "trials", "used", "median", "mean", "bound", ">-10 dB", "CPU ms"):
        table.add_column(heading, justify="right")
    for summary in summaries:
        decibels = (summary.medians["nmse"], summary.means["nmse"], summary.medians.get("bound"))
        seconds = sum(outcome.cpu_seconds for outcome in summary.outcomes) / len(summary.outcomes)
        table.add_row(
            summary.method,
            f"{summary.point:g}",
            str(len(summary.outcomes)),
            f"{summary.channel_uses:.0f}",
            *(f"{interval.value:.1f}" if interval else "" for interval in decibels),
            f"{summary.failures.value:.1%}",
            f"{1000 * seconds:.0f}",
        )
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(
        table
    )
