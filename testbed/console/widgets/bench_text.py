"""The chosen bench's file, as it is written."""

from __future__ import annotations

from pathlib import Path

from rich.text import Text

from testbed.bench.loading import BenchFile
from testbed.console.palette import BLUE, MUTED, plain
from testbed.console.widgets.panel import Sheet


class BenchText(Sheet):
    BORDER_TITLE = "Bench file"

    def show(self, bench: BenchFile) -> None:
        self.write(bench, lambda: self._content(bench))

    def _content(self, bench: BenchFile) -> Text:
        self.border_subtitle = "built in" if bench.is_built_in else plain(Path(bench.source).name)
        text = plain("\n".join(bench.text.expandtabs().splitlines()))
        text.highlight_regex(r"(?m)^\[.*?\]", f"bold {BLUE}")
        text.highlight_regex(r"(?m)(^|\s)#.*$", MUTED)
        return text
