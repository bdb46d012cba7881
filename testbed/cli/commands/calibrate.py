from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.cli.commands import options
from testbed.errors import as_typed, printable

if TYPE_CHECKING:
    from calibration import Calibration
    from calibration.touchstone import FreeSpace
    from testbed.bench.loading import BenchFile
    from testbed.events import Event


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    parser.add_argument(
        "--only", nargs="+", metavar="PROCEDURE", help="arrays, surface, noise or power (default: all)"
    )
    parser.add_argument(
        "--touchstone",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="take the surface's states from these files, state 0 first; measure only what --only names",
    )
    parser.add_argument(
        "--parameter", default="S11", metavar="Sij", help="of the Touchstone files (default: S11)"
    )
    parser.add_argument(
        "--plate", type=Path, metavar="FILE", help="their sweep with a metal plate as the surface"
    )
    parser.add_argument("--empty", type=Path, metavar="FILE", help="their sweep with nothing in its place")
    parser.add_argument(
        "--gate", nargs=2, type=float, metavar=("START", "STOP"), help="keep only these delays of them, in ns"
    )
    parser.add_argument(
        "--keep", type=Path, metavar="FILE", help="take what is not measured from this calibration"
    )
    parser.add_argument("--yes", action="store_true", help="do not wait for Enter after each instruction")
    options.add_seed(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE.json", help="the calibration (default: a new name here)"
    )
    options.add_force(parser)
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from datetime import UTC, datetime

    from calibration import Calibration, format_calibration
    from calibration.touchstone import with_touchstone_states
    from testbed.bench.loading import load_bench
    from testbed.bench.wiring import system_of
    from testbed.cli.terminal.checks import print_checks
    from testbed.cli.terminal.progress import note
    from testbed.experiments.calibration import require_match
    from testbed.experiments.runs import files_of
    from testbed.files import read_text
    from testbed.files.calibrations import read_calibration
    from testbed.files.outputs import check_output, check_text_name, name_beside, new_name, write_text
    from testbed.rig.frontend import Frontend

    bench_file = load_bench(args.bench)
    bench, system = bench_file.bench, system_of(bench_file.bench)
    out = args.out or new_name(bench.name, ".calibration.json")
    check_text_name(out, ".json")
    # A calibration may replace an earlier one, even the bench's own or the one that it keeps tables from.
    inputs = [*files_of(bench_file), *(args.touchstone or ()), *filter(None, (args.plate, args.empty))]
    own = bench.calibration.file and bench_file.beside(bench.calibration.file)
    check_output(out, args.force, inputs=[each for each in inputs if each != own])
    calibration = read_calibration(args.keep) if args.keep else Calibration(datetime.now(UTC), bench.carrier)
    Frontend(system, calibration)
    require_match(calibration, {}, bench.carrier)
    states = [(str(path), read_text(path)) for path in args.touchstone or ()]
    free_space, warnings = _free_space(args), list[str]()
    if states:  # a bad file is refused before anything is measured
        with_touchstone_states(calibration, system, states, args.parameter, free_space)

    def warn(text: str) -> None:
        warnings.append(text)
        note(f"warning: {text}")

    # An earlier file stays until this calibration is whole, unless this one holds all that it did.
    draft = name_beside(out) if out.exists() and not (args.keep and out.samefile(args.keep)) else out
    if args.only or not states:
        calibration = _measure(args, bench_file, calibration if args.keep else None, draft, warnings)
    if states:
        calibration = with_touchstone_states(calibration, system, states, args.parameter, free_space, warn)
    write_text(out, format_calibration(calibration))
    if draft != out:
        draft.unlink(missing_ok=True)

    passed = all(check.passed for check in calibration.checks)
    if args.json:
        checks = [asdict(check) | {"passed": check.passed} for check in calibration.checks]
        status = "complete" if passed else "failed"
        print(json.dumps({"status": status, "calibration": str(out), "checks": checks, "warnings": warnings}))
    else:
        print_checks(calibration)
        print(f"\nSaved {printable(out)}. Use it with run --calibration, or as the bench's calibration.file")
    return 0 if passed else 1


def _free_space(args: argparse.Namespace) -> FreeSpace:
    from calibration.touchstone import FreeSpace
    from testbed.files import read_text

    if (args.plate or args.empty or args.gate) and not args.touchstone:
        raise ValueError(
            "--plate, --empty and --gate apply to the states' files: give those with --touchstone"
        )
    plate, empty = (path and (str(path), read_text(path)) for path in (args.plate, args.empty))
    return FreeSpace(plate, empty, args.gate and tuple(args.gate))


def _measure(
    args: argparse.Namespace, bench_file: BenchFile, keep: Calibration | None, out: Path, warnings: list[str]
) -> Calibration:
    from calibration import format_calibration
    from testbed.cli.terminal.progress import showing_progress
    from testbed.events import Notice
    from testbed.experiments.calibration import calibrate, procedures_for
    from testbed.files.outputs import write_text

    planned = args.only or procedures_for(bench_file.bench)
    remaining = list(planned)

    def save(so_far: Calibration) -> None:
        write_text(out, format_calibration(so_far))
        remaining.pop(0)

    def observe(event: Event) -> None:
        if isinstance(event, Notice) and event.warning:
            warnings.append(event.text)
        show(event)

    try:
        with showing_progress(live=bench_file.bench.is_emulated) as show:
            operator = _tell if args.yes else _ask
            return calibrate(
                bench_file,
                planned,
                operator=operator,
                keep=keep,
                save=save,
                seed=args.seed,
                observer=observe,
            )
    finally:
        if 0 < len(remaining) < len(planned):
            files = ("--keep", out, "--out", args.out or out, "--force")
            again = as_typed(args.bench, *files, "--only", *remaining, *_still_wanted(args))
            _tell(f"What was measured is saved. To finish, run `irs-testbed calibrate {again}`")


def _still_wanted(args: argparse.Namespace) -> Iterator[object]:
    """The options that a second command must repeat to give the same calibration."""
    if args.seed:
        yield from ("--seed", args.seed)
    if args.touchstone:
        yield from ("--touchstone", *args.touchstone, "--parameter", args.parameter)
    for flag, values in (("--plate", [args.plate]), ("--empty", [args.empty]), ("--gate", args.gate)):
        if values and values[0] is not None:
            yield from (flag, *values)


def _tell(instruction: str) -> None:
    print(f"{instruction}.", file=sys.stderr)


def _ask(instruction: str) -> None:
    print(f"{instruction}. Then press Enter: ", end="", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise ValueError("nobody is there to press Enter. Run calibrate in a terminal, or add --yes")
