"""The doctor's findings, or a calibration's results against their limits."""

from __future__ import annotations

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from calibration.tables import Check
from testbed.console.palette import AMBER, GREEN, MUTED, RED, plain
from testbed.console.widgets.panel import Sheet
from testbed.console.widgets.tables import table
from testbed.experiments.doctor import Finding

_MARKS = {
    "pass": Text("✓ ok", GREEN),
    "warn": Text("! WARN", AMBER),
    "fail": Text("✗ FAIL", f"bold {RED}"),
    "skipped": Text("- skip", MUTED),
}


class Checks(Sheet):
    BORDER_TITLE = "Checks"

    def show(self, checks: Sequence[Finding | Check], doing: str | None) -> None:
        self.write((checks, doing, self.size.width), lambda: self._content(checks, doing))

    def _content(self, checks: Sequence[Finding | Check], doing: str | None) -> RenderableType:
        rows = [_row(each, brief=self.size.width < 70) for each in checks]
        failed = sum(row[0] is _MARKS["fail"] for row in rows)
        self.border_subtitle = None if doing or not rows else f"{failed or 'none'} failed"
        if not rows and not doing:
            return Text(
                "d asks the doctor: libraries, devices, signal, surface, coherence.\nc calibrates.", MUTED
            )
        # What failed comes first, since a small terminal shows only the top.
        rows.sort(key=lambda row: row[0] is not _MARKS["fail"])
        return Group(*([plain(f"{doing}…", "bold")] if doing else []), table(rows, "<<~"))


def _row(check: Finding | Check, brief: bool) -> tuple[Text, str, Text]:
    if isinstance(check, Check):
        value = plain(f"{check.value:7.2f} {check.unit:<5}") + plain(f" {check.limits}", MUTED)
        return _MARKS["pass" if check.passed else "fail"], check.name, value
    detail = Text.assemble(
        plain(f"{check.fault}: " if check.fault else "", f"bold {RED}"),
        plain(check.detail, MUTED if check.status == "pass" else ""),
        plain(f"\nRemedy: {check.remedy}" if check.remedy else "", AMBER),
    )
    if brief and check.status == "pass":
        detail.no_wrap, detail.overflow = True, "ellipsis"
    return _MARKS[check.status], check.check, detail
