from __future__ import annotations

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.cli.commands import options

if TYPE_CHECKING:
    from testbed.bench.loading import BenchFile


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_emulation(parser)
    options.add_seed(parser)
    parser.add_argument("--out", type=Path, metavar="FILE.toml", help="write the bench file there as well")
    options.add_force(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.control import RunControl
    from testbed.experiments.runs import files_of
    from testbed.files.outputs import check_output, check_text_name, write_text
    from testbed.rig.station import open_station

    bench_file, scene = options.emulated_bench(args)
    if not bench_file.bench.starts_emulators:
        raise ValueError(f'{args.bench}: to emulate this bench, set each of its addresses to "emulated"')
    if args.out:
        check_output(args.out, args.force, [*files_of(bench_file), args.scene])
        check_text_name(args.out, ".toml")
    with RunControl().catching_signals(), open_station(bench_file, args.seed, scene, shared=True) as station:
        text = bench_text(bench_file, station.addresses)
        if args.out:
            write_text(args.out, text)
        with suppress(KeyboardInterrupt):
            print(text, end="", flush=True)
            print("The devices are running. Use this file with --bench; Ctrl-C stops them.", file=sys.stderr)
            while True:
                time.sleep(0.5)  # on Windows, Ctrl-Break does not end a sleep
    return 0


def bench_text(bench_file: BenchFile, addresses: dict[str, str]) -> str:
    """The bench again, with the addresses at which its emulators are running."""
    import tomlkit

    bench = bench_file.bench
    changes: dict[str, Any] = {
        f"{name.replace('_network', '.network')}.address": address
        for name, address in addresses.items()
        if name in bench.addresses and name not in bench.board_names
    }
    changes |= {"irs.address": [addresses[name] for name in bench.board_names], "emulation.scene": None}
    changes |= {"emulation.scattering": None, "emulation.scattering_antennas": None}
    changes["emulation.control"] = addresses["control"]
    if bench.calibration.file:
        changes["calibration.file"] = str(bench_file.beside(bench.calibration.file).resolve())
    values = bench_file.changed(changes).bench.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    if len(bench.board_names) == 1:
        values["irs"]["address"] = addresses["irs"]
    return f"# Emulated devices, for as long as `irs-testbed emulate` runs.\n{tomlkit.dumps(values)}"
