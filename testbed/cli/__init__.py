"""The `irs-testbed` command. Each subcommand is a module in `testbed.cli.commands`, imported if chosen."""

from __future__ import annotations

import argparse
import gc
import io
import os
import re
import signal
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from importlib import import_module

from testbed.errors import CheckError, ExistsError, printable

COMMANDS = {
    "run": "sound a bench's channel, estimate it, check the estimate and write a capture",
    "measure": "record a bench's readings under given patterns",
    "steer": "set the surface to a pattern, or toward a direction, and leave it there",
    "resume": "continue a run that was interrupted, failed or was killed",
    "replay": "estimate again from the raw data of one or more captures",
    "inspect": "show what a capture holds",
    "report": "write a capture's results as one HTML file",
    "export": "write a capture's estimate, readings or pattern for other programs",
    "import": "make a capture from measurements taken by other scripts",
    "console": "operate a bench and browse captures in the terminal",
    "campaign": "sweep carrier, power, method, budget or position over one bench",
    "init": "print a built-in bench as a commented TOML file",
    "doctor": "check libraries, devices, signal, surface and coherence",
    "calibrate": "measure a bench's arrays, surface, noise and power",
    "emulate": "keep a bench's emulated devices running, and print a bench file for them",
    "off": "turn a bench's RF and bias off",
    "study": "run Monte Carlo sweeps on simulated channels",
    "completion": "print a script with which a shell completes these commands",
}


def script() -> int:
    """`main`, in a process of its own."""
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    try:
        return main()
    finally:
        gc.freeze()  # which the interpreter need not look through as it exits
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a late Ctrl-C would only print a traceback


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 a device or a check failed, 2 bad input, 130 interrupted."""
    # The matrices are small: more threads only slow them down, and make results depend on the core count.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        code: int = args.execute(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _complain("interrupted", 130)
    except BrokenPipeError:  # as in `irs-testbed inspect run.h5 | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except ExistsError as error:
        return _complain(error.worded("add --force"), 2)
    except ValueError as error:
        return _complain(str(error), 2)
    except MemoryError:
        return _complain("out of memory: use a smaller bench or plan", 1)
    except Exception as error:
        from drivers import DeviceError

        if not isinstance(error, DeviceError | CheckError):
            raise
        return _complain(str(error), 1)
    return code


def build_parser(
    configured: Collection[str],
) -> tuple[argparse.ArgumentParser, list[argparse.ArgumentParser]]:
    """The parser and those of its commands. Only those `configured` are imported, and have options."""
    parser = argparse.ArgumentParser(
        prog="irs-testbed",
        description="Hardware-in-the-loop experiments on intelligent reflecting surfaces.",
        epilog="Start with: irs-testbed run (it needs no hardware)",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name in configured:
            # Otherwise the value in `--to -30,0` or `--pnr -5dB` would be taken for an option.
            command._negative_number_matcher = re.compile(r"-\.?\d")
            module = import_module(f"testbed.cli.commands.{'import_' if name == 'import' else name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser, list(commands.choices.values())


def _parse(argv: list[str]) -> argparse.Namespace:
    chosen = [word for word in argv if not word.startswith("-")][:1]
    parser, _ = build_parser(chosen)
    args = parser.parse_args(argv)
    if args.version:
        from importlib.metadata import version

        print(f"irs-testbed {version('irs-testbed')}")
        parser.exit()
    if not chosen:
        parser.print_help(sys.stderr)
        parser.exit(2)
    return args


def _complain(message: str, code: int) -> int:
    with suppress(OSError):  # the terminal may be gone
        print(f"irs-testbed: {printable(message)}", file=sys.stderr)
    return code
