"""What a run would do, for `--dry-run`."""

from __future__ import annotations

import json
from pathlib import Path

from testbed.bench.slips import likely_slips
from testbed.capture.schema import Header
from testbed.cli.terminal.results import print_table
from testbed.errors import printable


def print_plan(header: Header, capture: Path, as_json: bool) -> int:
    assert header.bench is not None
    bench, plan = header.bench.bench, header.plan
    what = {"method": plan.method} if header.experiment == "sounding" else {}
    facts = {"bench": bench.name, **what, "planned_uses": plan.uses, "capture": str(capture)}
    slips = likely_slips(bench)
    if as_json:
        print(json.dumps({"status": "planned", **facts, "devices": bench.addresses, "warnings": slips}))
        return 0
    rows = [(name.replace("_", " ").capitalize(), value) for name, value in facts.items()]
    print_table([*rows, *bench.addresses.items()], "<<")
    for slip in slips:
        print(f"Warning: {printable(slip)}")
    print("The plan can work. No device was touched.")
    return 0
