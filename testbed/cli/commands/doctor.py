from __future__ import annotations

import argparse
import json
from dataclasses import asdict

from testbed.cli.commands import options
from testbed.errors import printable


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    parser.add_argument(
        "--only",
        metavar="NAME",
        help="check this one device, such as irs or vna, with RF off; the others may be emulated or left out",
    )
    options.add_seed(parser)
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.loading import load_bench
    from testbed.bench.parts import load_part
    from testbed.cli.terminal.checks import print_finding
    from testbed.experiments.doctor import examine

    bench_file = load_bench(args.bench) if args.only is None else load_part(args.bench, args.only)
    report = (lambda _finding: None) if args.json else print_finding
    findings = examine(bench_file, report, seed=args.seed, only=args.only)
    faults = list(dict.fromkeys(finding.fault for finding in findings if finding.fault))
    if args.json:
        status = "failed" if faults else "complete"
        print(json.dumps({"status": status, "faults": faults, "checks": [asdict(each) for each in findings]}))
    elif faults:
        print(f"\nFound: {', '.join(faults)}.")
    elif args.only is None:
        print("\nThe bench is ready.")
    else:
        print(f"\nFound no fault in {printable(args.only)}. The rest of the bench was not checked.")
    return 1 if faults else 0
