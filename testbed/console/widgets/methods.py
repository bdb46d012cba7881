"""The methods that can estimate from an open capture, side by side."""

from __future__ import annotations

from collections.abc import Mapping

from rich.console import Group
from rich.text import Text

from testbed.console.palette import MUTED
from testbed.console.widgets.panel import Sheet
from testbed.console.widgets.tables import FIGURES, figures, table
from testbed.results.summary import Summary


class Methods(Sheet):
    BORDER_TITLE = "Methods"

    def show(self, results: Mapping[str, Summary], shown: str | None, hint: str) -> None:
        rows: list[tuple[str | Text, ...]] = [
            (f"{'▶' if method == shown else ' '} {method}", *figures(summary)[:2])
            for method, summary in results.items()
        ]
        heads = ("  method", *FIGURES[:2])
        self.write((rows, hint), lambda: Group(table(rows, "<>>", heads), Text(f"\n{hint}", MUTED)))
