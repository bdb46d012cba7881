from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.cli.commands import options

if TYPE_CHECKING:
    from testbed.bench.surface import SurfaceOptions
    from testbed.files.data.choices import Choices

_ROLES = {
    "patterns": "the patterns",
    "response": "complex responses",
    "real": "their real parts",
    "imag": "their imaginary parts",
    "db": "their magnitudes in dB",
    "linear": "their linear amplitudes",
    "degrees": "their phases in degrees",
    "radians": "their phases in radians",
    "power": "powers, to fit without phase",
    "frequency": "the frequencies",
    "files": "the names of a folder's sweeps",
    "number": "each frame's number in the codebook",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=Path,
        metavar="SOURCE",
        help="a CSV, NPZ or MAT file of patterns and their responses or powers; a folder of sweeps, or of "
        "frames and their codebook; or an NPZ or MAT export, which needs no options",
    )
    parser.add_argument("--out", type=Path, metavar="FILE.h5", help="the capture (default: a new name here)")
    options.add_force(parser)
    options.add_json(parser)
    _add_surface(parser.add_argument_group("the surface", "Give --bench, --surface or --elements."))
    _add_file(parser.add_argument_group("the file", "Only where its names and values leave a doubt."))

    estimate = parser.add_argument_group("the estimate")
    options.add_method(estimate, "refined, or an export's own")
    options.add_paths(estimate)
    estimate.add_argument("--no-static-path", action="store_true", help="all signal comes by the surface")
    estimate.add_argument(
        "--holdout", type=float, default=0.2, metavar="SHARE", help="of the patterns, to validate on (0.2)"
    )
    options.add_seed(estimate, "of the choice of held-out patterns")


def execute(args: argparse.Namespace) -> int:
    from testbed.cli.terminal.progress import showing_progress
    from testbed.cli.terminal.results import print_summary
    from testbed.exchange import ImportRequest, import_measurements

    request = ImportRequest(
        args.source,
        args.out,
        _surface(args),
        _choices(args),
        method=options.method_of(args),
        paths=options.path_counts(args.paths or "auto"),
        static_path=not args.no_static_path,
        holdout=args.holdout,
        seed=args.seed,
        overwrite=args.force,
        command_line=True,
    )
    with showing_progress() as observer:
        summary = import_measurements(request, observer)
    print_summary(summary, args.json)
    return 1 if summary["error"] else 0


def _add_surface(group: argparse._ArgumentGroup) -> None:
    options.add_bench(group, default=None)
    group.add_argument("--surface", type=str.lower, choices=["opensourceris"], help="a known board")
    group.add_argument("--elements", metavar="NYxNZ", help="across and down, such as 16x16; or 32 for a line")
    spacing = group.add_mutually_exclusive_group()
    spacing.add_argument("--spacing", metavar="D[,D]", help="in wavelengths, across and down (default: 0.5)")
    spacing.add_argument("--pitch", metavar="P[,P]", help="such as 20mm,13mm")
    group.add_argument("--carrier", metavar="HZ", help="such as 5.53GHz; it also picks the point of a sweep")
    group.add_argument(
        "--states",
        metavar="LIST",
        help="a count of even phases such as 4; or degrees such as 0,150; or such as 0dB@0,-3dB@150,off",
    )
    group.add_argument(
        "--order",
        type=str.lower,
        choices=["rows", "columns", "serpentine"],
        help="how a pattern runs from the top left (default: rows; with --elements, columns, except for hex)",
    )
    group.add_argument("--mirror", type=str.lower, choices=["none", "horizontal", "vertical", "both"])
    group.add_argument(
        "--control", type=str.lower, choices=["element", "row", "column"], help="what one entry sets"
    )
    group.add_argument("--tiles", metavar="AxD", help="boards across and down, whose patterns are joined")


def _add_file(group: argparse._ArgumentGroup) -> None:
    for role, holds in _ROLES.items():
        group.add_argument(f"--{role}", metavar="NAME", help=f"the column or variable with {holds}")
    group.add_argument("--parameter", type=str.upper, metavar="S21", help="the S-parameter (default: S21)")
    group.add_argument("--first-state", type=int, choices=[0, 1], help="the number of the first state")
    group.add_argument("--transposed", action="store_true", help="a square array has a pattern a column")
    group.add_argument(
        "--table", "--codebook", type=Path, metavar="FILE", help="the patterns, if they are in another file"
    )
    group.add_argument(
        "--first-number", type=int, choices=[0, 1], help="that of the codebook's first pattern"
    )
    group.add_argument("--unit", metavar="U", help="of the powers: dBm, dB, mW, W or magnitude")
    group.add_argument("--subcarrier-spacing", metavar="HZ", help="such as 312.5kHz, to report the delays")
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows, or with COLUMN=all merge them; it can be given for several columns",
    )


def _choices(args: argparse.Namespace) -> Choices:
    from testbed.files.data.choices import Choices

    if args.parameter and not re.fullmatch(r"S[1-4][1-4]", args.parameter):
        raise ValueError(f"--parameter is written like S21 or S11, not {args.parameter!r}")
    where: dict[str, str] = {}
    for condition in args.where:
        column, _, value = (part.strip() for part in condition.replace("==", "=").rpartition("="))
        if not column or not value or column[-1] in "<>!":
            raise ValueError(f"--where is written COLUMN=VALUE, such as angle_deg=20, not {condition!r}")
        if where.setdefault(column, value) != value:
            raise ValueError(f"--where gives {column} two values, and no row has both")
    return Choices(
        {role: name for role in _ROLES if (name := getattr(args, role)) is not None},
        args.parameter,
        args.first_state,
        args.transposed,
        args.table,
        where,
        args.unit,
        args.first_number,
        _hertz("--subcarrier-spacing", args.subcarrier_spacing, 1e3, "312.5kHz"),
    )


def _hertz(option: str, text: str | None, least: float, example: str) -> float | None:
    from testbed.files import parse_quantity

    try:
        hertz = None if text is None else parse_quantity(text, "Hz")
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None
    if hertz is not None and hertz < least:
        raise ValueError(f"{option} {text} is in Hz; write such as {example}")
    return hertz


def _surface(args: argparse.Namespace) -> SurfaceOptions:
    from testbed.bench.loading import load_bench
    from testbed.bench.surface import SurfaceOptions, parse_states

    irs: dict[str, Any] = {
        "model": args.surface,
        "elements": args.elements and _counts("--elements", args.elements),
        "tiles": args.tiles and _counts("--tiles", args.tiles),
        "spacing": args.spacing and _both_axes("--spacing", args.spacing),
        "pitch": args.pitch and _both_axes("--pitch", args.pitch),
        **{name: getattr(args, name) for name in ("order", "mirror", "control")},
    }
    if any(re.fullmatch(r"[1-9][0-9.]*", each) for each in irs["pitch"] or ()):
        raise ValueError(f"--pitch {args.pitch} would be in metres; give its unit, such as 20mm")
    return SurfaceOptions(
        load_bench(args.bench).bench if args.bench else None,
        {key: value for key, value in irs.items() if value},
        parse_states(args.states) if args.states else None,
        _hertz("--carrier", args.carrier, 1e6, "5.53GHz or 5.53e9"),
    )


def _counts(option: str, text: str) -> tuple[int, int]:
    counts = re.fullmatch(r"\s*(\d{1,9})(?:\s*[,xX×* ]\s*(\d{1,9}))?\s*", text)
    if not counts:
        raise ValueError(f"{option} needs two counts, such as 2x4, not {text!r}")
    return int(counts[1]), int(counts[2] or 1)


def _both_axes(option: str, text: str) -> list[str]:
    """A unit at the end is that of both, as in 20x13mm."""
    parts = [part.strip() for part in re.split(r"[,;x×]", text)]
    if len(parts) > 2:
        raise ValueError(f"{option} needs one value, or two for across and down, with decimal points")
    if parts[0][-1:].isdigit():
        parts[0] += parts[-1].lstrip("0123456789.+-e")
    return [parts[0], parts[-1]]
