from __future__ import annotations

import argparse
import sys
from pathlib import Path

from testbed.cli.commands import options

_DEFAULT_BENCH = "paper-ula"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "opened", nargs="*", metavar="BENCH|FILE", help="a bench or a campaign file, and perhaps a capture"
    )
    which = parser.add_mutually_exclusive_group()
    options.add_bench(which, default=None)
    which.add_argument("--campaign", type=Path, metavar="FILE.toml", help="a campaign to open; s starts it")
    options.add_method(parser, "the bench's")


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.loading import load_bench
    from testbed.console.state.archive import open_recording
    from testbed.console.state.choices import Choices
    from testbed.console.state.desk import Desk
    from testbed.console.state.sweep import Sweep

    given = _by_kind(args)
    sweep = Sweep.load(Path(given["campaign"])) if "campaign" in given else None
    desk = Desk(sweep.campaign.bench if sweep else load_bench(given.get("bench", _DEFAULT_BENCH)), sweep)
    desk.choices = Choices(method=options.method_of(args) or "")
    recording = open_recording(Path(given["capture"])) if "capture" in given else None
    if not sys.stdin.isatty():
        raise ValueError("the console needs a terminal. In a script, use run, replay or campaign")

    from testbed.console.lifetime import operate

    return operate(desk, recording)


def _by_kind(args: argparse.Namespace) -> dict[str, str]:
    given = {kind: str(name) for kind in ("bench", "campaign") if (name := getattr(args, kind))}
    for name in args.opened:
        if given.setdefault(kind := _kind_of(name), name) != name:
            raise ValueError(f"the console opens one {kind}, not both {given[kind]} and {name}")
    if "bench" in given and "campaign" in given:
        raise ValueError(f"{given['campaign']} names its own bench: leave {given['bench']} out")
    return given


def _kind_of(name: str) -> str:
    import h5py

    from testbed.console.state.choices import has_table

    path = Path(name).expanduser()
    if path.suffix.lower() in (".h5", ".hdf5") or (path.is_file() and h5py.is_hdf5(path)):
        return "capture"
    return "campaign" if has_table(path, "sweep") else "bench"
