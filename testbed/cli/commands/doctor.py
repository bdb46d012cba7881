from __future__ import annotations

import argparse
import json
from dataclasses import asdict

from testbed.cli.commands import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    options.add_seed(parser)
    options.add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from testbed.bench.loading import load_bench
    from testbed.cli.terminal.checks import print_finding
    from testbed.experiments.doctor import examine

    findings = examine(
        load_bench(args.bench), (lambda _finding: None) if args.json else print_finding, seed=args.seed
    )
    faults = list(dict.fromkeys(finding.fault for finding in findings if finding.fault))
    if args.json:
        status = "failed" if faults else "complete"
        print(json.dumps({"status": status, "faults": faults, "checks": [asdict(each) for each in findings]}))
    else:
        print(f"\nFound: {', '.join(faults)}." if faults else "\nThe bench is ready.")
    return 1 if faults else 0
