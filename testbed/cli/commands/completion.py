from __future__ import annotations

import argparse
from pathlib import Path

from testbed.bench.catalogue import BUILT_IN

_SHELLS = ("bash", "zsh", "fish", "tcsh", "powershell")
# A bench is a built-in name or a file.
_BENCHES = {"bash": "_irs_testbed_benches", "zsh": "_irs_testbed_benches"}
_NAMES = " ".join(BUILT_IN)
_PREAMBLE = {
    "bash": f'_irs_testbed_benches() {{ compgen -W "{_NAMES}" -- "$1"; compgen -f -- "$1"; }}',
    "zsh": f"_irs_testbed_benches() {{ _alternative 'benches:bench:({_NAMES})' 'files:file:_files'; }}",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", nargs="?", default="bash", type=str.lower, choices=_SHELLS)
    parser.epilog = 'In ~/.bashrc, add: eval "$(irs-testbed completion bash)"'


def execute(args: argparse.Namespace) -> int:
    import shtab

    from testbed.cli import COMMANDS, build_parser

    parser, commands = build_parser(COMMANDS)
    for action in (action for command in commands for action in command._actions):
        if action.dest == "bench":
            vars(action)["complete"] = shtab.FILE | _BENCHES
        elif action.type is Path or "FILE" in str(action.metavar):
            vars(action)["complete"] = shtab.FILE
    print(shtab.complete(parser, args.shell, preamble=_PREAMBLE.get(args.shell, "")))
    return 0
