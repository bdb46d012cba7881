"""The doctor's findings and a calibration's checks, on standard output."""

from __future__ import annotations

import shutil
import textwrap
from typing import TYPE_CHECKING

from testbed.cli.terminal.results import print_table
from testbed.errors import printable

if TYPE_CHECKING:
    from calibration import Calibration
    from testbed.experiments.doctor import Finding

_MARKS = {"pass": "ok", "warn": "WARN", "fail": "FAIL", "skipped": "skip"}


def print_finding(finding: Finding) -> None:
    start = f"{_MARKS[finding.status]:<5} {finding.check:<12} "
    width = max(shutil.get_terminal_size((160, 24)).columns, 60)
    wrapper = textwrap.TextWrapper(width, start, " " * len(start), break_on_hyphens=False)
    detail = f"{finding.fault}: {finding.detail}" if finding.fault else finding.detail
    for text in filter(None, (detail, finding.remedy and f"Remedy: {finding.remedy}")):
        print(wrapper.fill(printable(text)), flush=True)
        wrapper.initial_indent = wrapper.subsequent_indent


def print_checks(calibration: Calibration) -> None:
    rows = [
        ("ok" if check.passed else "FAIL", check.name, f"{check.value:.2f}", check.unit, check.limits)
        for check in calibration.checks
    ]
    print_table([("", "check", "value", "", "limits"), *rows], "<<><<")
    if calibration.surface and calibration.surface.dead:
        print(f"\nDead elements, counted from 0: {', '.join(map(str, calibration.surface.dead))}")
