"""Options that several commands share."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.bench.catalogue import BUILT_IN

if TYPE_CHECKING:
    from sims.scene import Scene
    from testbed.bench.loading import BenchFile
    from testbed.engine.starting import RunRequest
    from testbed.results.replay import PathChoice

METHODS = "refined, adaptive, paper, ls, anm, trice, greedy, codebook, vote, or your own FILE.py"


def add_bench(
    parser: argparse._ActionsContainer,
    default: str | None = "paper-ula",
    choices: str = f"a bench file, or one of {', '.join(BUILT_IN)}",
) -> None:
    """`--bench`, which is also taken as a plain argument unless the command has another."""
    choices += f" (default: {default})" if default else ""
    if plain := all(action.option_strings for action in parser._actions):
        parser.add_argument(
            "bench", nargs="?", action=_Once, default=argparse.SUPPRESS, metavar="BENCH", help=choices
        )
    described = "the same as BENCH" if plain else choices
    parser.add_argument("--bench", action=_Once, default=default, metavar="NAME|FILE", help=described)


class _Once(argparse.Action):
    """An argument with two spellings, of which only one may be used."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, value: object, _: str | None = None
    ) -> None:
        given = vars(args).setdefault("given", {})
        if given.setdefault(self.dest, value) != value:
            parser.error(f"{self.dest} is given twice, as {given[self.dest]} and as {value}")
        setattr(args, self.dest, value)


def add_method(parser: argparse._ActionsContainer, default: str = "the run's") -> None:
    parser.add_argument("--method", metavar="M", help=f"{METHODS} (default: {default})")


def method_of(args: argparse.Namespace) -> str | None:
    """The plain name of `--method`, whose code is loaded if it is the user's own."""
    if args.method is None:
        return None
    from testbed.files.methods import load_method

    return load_method(args.method)


def add_paths(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--paths", metavar="F,G", help="how many paths lead to and from the surface, such as 2,2; or auto"
    )


def path_counts(text: str) -> tuple[int, int] | None:
    """None for `auto`."""
    counts = re.fullmatch(r"\s*[\[(]?(\d+)\s*[,xX× ]\s*(\d+)[\])]?\s*", text)
    if not counts and text.strip().lower() != "auto":
        raise ValueError(f"--paths needs two counts, such as 2,2, or auto; not {text!r}")
    return (int(counts[1]), int(counts[2])) if counts else None


def paths_of(args: argparse.Namespace) -> PathChoice:
    """`--paths` of a command that estimates a capture again."""
    return None if args.paths is None else path_counts(args.paths) or "auto"


def add_other_calibration(parser: argparse.ArgumentParser) -> None:
    """`--calibration` of a command that estimates a capture again."""
    parser.add_argument("--calibration", type=Path, metavar="FILE", help="in place of the capture's own")


def add_dry_run(
    parser: argparse.ArgumentParser, purpose: str = "check and show the plan, and do nothing"
) -> None:
    parser.add_argument("--dry-run", action="store_true", help=purpose)


def add_seed(
    parser: argparse._ActionsContainer, purpose: str = "of the probes, and an emulated scene and noise"
) -> None:
    parser.add_argument(
        "--seed",
        type=_seed,
        default=0,
        metavar="N",
        help=f"{purpose} (default: 0)",
    )


def add_emulation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scene", type=Path, metavar="FILE", help="a CSV of paths, for an emulated bench")
    parser.add_argument("--pnr", metavar="DB", help="pilot-to-noise ratio of an emulated bench")


def add_run(parser: argparse.ArgumentParser) -> None:
    """What `request_of` reads, beside the bench."""
    add_emulation(parser)
    add_seed(parser)
    parser.add_argument("--dwell", metavar="MS", help="settling time before each capture")
    calibration = parser.add_mutually_exclusive_group()
    calibration.add_argument("--calibration", type=Path, metavar="FILE", help="use this calibration")
    calibration.add_argument("--no-calibration", action="store_true", help="use none, and make none")
    parser.add_argument("--direct", action="store_true", help="evaluate an emulated scene with no devices")
    parser.add_argument("--out", type=Path, metavar="FILE.h5", help="the capture (default: a new name here)")
    add_force(parser)
    add_dry_run(parser)
    add_json(parser)


def request_of(args: argparse.Namespace, changes: dict[str, Any], *inputs: str) -> RunRequest:
    """`inputs` are further files that the command reads, which `--out` must not replace."""
    from testbed.engine.starting import RunRequest
    from testbed.files.outputs import check_output

    bench, scene = emulated_bench(args)
    if args.out:
        check_output(args.out, True, [args.scene, *inputs])
    return RunRequest(
        bench.changed(changes | ({} if args.dwell is None else {"irs.dwell": args.dwell})),
        args.out,
        args.seed,
        scene,
        calibration=args.calibration,
        use_calibration=not args.no_calibration,
        direct=args.direct,
        overwrite=args.force,
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite the output if it exists")


def emulated_bench(args: argparse.Namespace) -> tuple[BenchFile, Scene | None]:
    """The bench with `--pnr` applied, and the scene of `--scene`."""
    from testbed.bench.loading import load_bench
    from testbed.files.scenes import read_scene

    bench_file = load_bench(args.bench)
    bench = bench_file.bench
    if (args.scene or args.pnr is not None) and not bench.is_emulated:
        raise ValueError(f"--scene and --pnr apply to emulated benches, and {args.bench} has real addresses")
    if args.pnr is not None and not bench.starts_emulators:
        raise ValueError("these emulators are running already: give --pnr to irs-testbed emulate")
    changes: dict[str, Any] = {} if args.pnr is None else {"emulation.pnr": args.pnr}
    scene = args.scene and read_scene(args.scene)
    if scene:
        # What the bench says of the room is of its own scene. But two baselines cannot count paths.
        if (getattr(args, "method", None) or bench.training.method).lower() not in ("anm", "trice"):
            changes["training.paths"] = None
        changes |= {f"irs.{end}": None for end in ("source", "to") if getattr(bench.irs, end)}
        if scene.hop("tx-rx"):
            changes["training.static_path"] = True
    return bench_file.changed(changes), scene


def _seed(text: str) -> int:
    if not text.strip().isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"needs a whole number from 0 to {2**32 - 1}, not {text!r}")
    return int(text)
