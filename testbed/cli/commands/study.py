"""Run a seeded Monte Carlo study of the estimators, and write its tables and plots."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.cli.commands import options
from testbed.errors import printable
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
    add("--recompute", action="store_true", help="compute again the trials that an earlier version made")
    options.add_dry_run(parser, "check the study, show what it would compute, and write nothing")
    options.add_json(parser)
    place = parser.add_mutually_exclusive_group().add_argument
    place("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    place("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on, such as tcp://HOST:8786")


def execute(args: argparse.Namespace) -> int:
    if args.study is None:
        purposes = {name: read_text(file).splitlines()[0].lstrip("# ") for name, file in BUILT_IN.items()}
        lines = (
            [json.dumps(purposes)] if args.json else [f"{name:<16}{text}" for name, text in purposes.items()]
        )
        print(*lines, sep="\n")
    elif args.print:
        print(read_text(find_study(args.study)), end="")
    else:
        folder = args.out or Path(f"study-{find_study(args.study).stem}")
        (_show_plan if args.dry_run else _run)(_chosen_study(args), folder, args)
    return 0


def _chosen_study(args: argparse.Namespace) -> Study:
    from testbed.files.documents import check_document
    from testbed.studies.study_file import Study, load_study

    study = load_study(args.study)
    scenes = args.scenes and {"files": args.scenes, "echo": study.scenes.echo}
    chosen = {"trials": args.trials, "seed": args.seed, "scenes": scenes}
    given = {name: value for name, value in chosen.items() if value is not None}
    return check_document(dict(study) | given, Study, "command line")


def _show_plan(study: Study, folder: Path, args: argparse.Namespace) -> None:
    from testbed.studies.runner import plan_study

    notes: list[str] = []
    rows = plan_study(study, folder, recompute=args.recompute, note=notes.append)
    left = sum(row["to_compute"] for row in rows)
    _print(args, {"folder": str(folder), "to_compute": left, "notes": notes, "rows": rows}, rows)
    print(f"{left:,} estimates would be computed, into {printable(folder)}", file=sys.stderr)


def _run(study: Study, folder: Path, args: argparse.Namespace) -> None:
    from testbed.studies.runner import run_study
    from testbed.studies.tables import summary_row

    notes: list[str] = []
    where = {"workers": args.workers, "scheduler": args.scheduler}
    try:
        with _progress() as progress:
            summaries = run_study(
                study, folder, **where, progress=progress, recompute=args.recompute, note=notes.append
            )
    except KeyboardInterrupt:
        print(
            f"Finished trials are kept in {printable(folder)}. The same command continues.", file=sys.stderr
        )
        raise
    rows = [summary_row(study.axis, summary) for summary in summaries]
    shown = [_shown(study.axis, summary) for summary in summaries]
    _print(args, {"folder": str(folder), "notes": notes, "rows": rows}, shown)
    print(f"Tables and plots are in {printable(folder)}", file=sys.stderr)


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


def _shown(axis: str, summary: Summary) -> dict[str, object]:
    decibels = {
        "median": summary.medians.get("nmse"),
        "mean": summary.means.get("nmse"),
        "bound": summary.medians.get("bound"),
    }
    seconds = sum(outcome.cpu_seconds for outcome in summary.outcomes) / len(summary.outcomes)
    loss = summary.medians.get("loss")
    return {
        "method": summary.method,
        axis: summary.point,
        "trials": len(summary.outcomes),
        "used": f"{summary.channel_uses:.0f}",
        **{name: f"{interval.value:.1f}" if interval else "" for name, interval in decibels.items()},
        ">-10 dB": f"{summary.failures.value:.1%}" if summary.failures else "",
        "loss": f"{loss.value:.2f}" if loss else "",
        "CPU ms": f"{1000 * seconds:.0f}",
    }


def _print(args: argparse.Namespace, result: dict[str, Any], rows: Sequence[Mapping[str, object]]) -> None:
    """The result as JSON, or else the rows as a table, without its empty columns."""
    from rich.console import Console
    from rich.table import Table

    if args.json:
        print(json.dumps(result, indent=1))
    else:
        names = [name for name in rows[0] if any(row[name] != "" for row in rows)]
        table = Table(box=None, pad_edge=False)
        for name in names:
            table.add_column(name, justify="left" if name == "method" else "right")
        for row in rows:
            table.add_row(*(f"{row[name]:{'g' if isinstance(row[name], float) else ''}}" for name in names))
        width = None if sys.stdout.isatty() else 200
        Console(markup=False, emoji=False, highlight=False, width=width).print(table)
    for note in result["notes"]:
        print(printable(note), file=sys.stderr)
