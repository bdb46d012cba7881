"""How an experiment ended."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape

from estimators import Estimate
from testbed.errors import printable
from testbed.results.analysis import Analysis
from testbed.results.summary import Summary
from testbed.results.wording import headline, result_rows


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """`summary["error"]` says why it is not complete, and what to do next."""

    summary: Summary
    analysis: Analysis | None = None
    interrupted: bool = False
    failed_check: bool = False  # rather than a device or the disk

    @property
    def exit_code(self) -> int:
        return 130 if self.interrupted else 1 if self.summary["error"] else 0

    @property
    def estimate(self) -> Estimate | None:
        return self.analysis.estimate if self.analysis else None

    def __repr__(self) -> str:
        rows = (f"  {name}: {value}" + (f" ({note})" if note else "") for name, value, note in self._rows())
        return printable("\n".join([headline(self.summary), *rows]))

    def _repr_html_(self) -> str:
        cells = (
            "".join(f'<td style="text-align:left">{escape(cell)}</td>' for cell in row)
            for row in self._rows()
        )
        rows = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<p><b>{escape(headline(self.summary))}</b></p><table>{rows}</table>"

    def _rows(self) -> list[tuple[str, str, str]]:
        summary = self.summary
        notes = [("Warning", text) for text in summary["warnings"]]
        notes += [("Error", summary["error"]), ("Capture", summary["capture"])]
        return [*result_rows(summary), *((name, text, "") for name, text in notes if text)]
