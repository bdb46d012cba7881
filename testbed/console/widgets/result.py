"""The figures of merit and the paths, in the words that the command line uses."""

from __future__ import annotations

from rich.console import Group, RenderableType
from rich.text import Text

from testbed.console.palette import AMBER, MUTED, RED, plain
from testbed.console.widgets.panel import Sheet
from testbed.console.widgets.tables import graded, table
from testbed.results.summary import Summary
from testbed.results.wording import PATH_COLUMNS, PATH_LEGEND, ambiguity_note, path_rows, result_rows

_MOST_ABREAST = 4  # columns of paths that have room for their degrees on the same line
_NOT_YET = "The paths, the check on fresh probes and the gain come at the end."
_NOT_ESTIMATED = "Enter opens the capture, and estimates the channel if its patterns are enough."


class Result(Sheet):
    BORDER_TITLE = "Result"

    def show(self, summary: Summary | None, otherwise: str = _NOT_YET) -> None:
        self.write((summary, otherwise), lambda: self._content(summary, otherwise))

    def _content(self, summary: Summary | None, otherwise: str) -> RenderableType:
        if summary is None:
            self.border_subtitle = None
            return plain(otherwise, MUTED)
        estimated = summary["verdict"] or summary["experiment"] == "sounding"
        method = f"{summary['method']}, " if estimated else ""
        self.border_subtitle = plain(f"{method}{summary['channel_uses']} channel uses")
        parts: list[RenderableType] = [plain(summary["error"], RED)] if summary["error"] else []
        if rows := result_rows(summary):
            cells = [
                (name, graded(value) if name == "Fit" else plain(value, "bold"), plain(note, MUTED))
                for name, value, note in rows
            ]
            parts.append(table(cells, "<>~"))
        parts += [plain(f"Warning: {warning}", AMBER) for warning in summary["warnings"]]
        if note := ambiguity_note(summary):
            parts.append(Text(note, MUTED))
        if paths := path_rows(summary):
            seen = [index for index in range(len(PATH_COLUMNS)) if any(row[index] != "-" for row in paths)]
            heads = ["{}×{} paths".format(*summary["path_counts"]), *(PATH_COLUMNS[index] for index in seen)]
            cell = _in_two_lines if len(seen) > _MOST_ABREAST else plain
            numbered = [
                [Text(str(n)), *(cell(row[index]) for index in seen)] for n, row in enumerate(paths, 1)
            ]
            parts += [Text(), table(numbered, ">>>".ljust(len(heads), "~"), heads), Text(PATH_LEGEND, MUTED)]
        if not (estimated or summary["error"] or summary["warnings"]):
            parts.append(Text(_NOT_ESTIMATED, MUTED))
        return Group(*parts)


def _in_two_lines(cell: str) -> Text:
    """A direction's degrees go under its cosines, since both would not fit beside each other."""
    cosines, _, degrees = cell.partition(" (")
    return plain(f"{cosines}\n{degrees.removesuffix(')')}" if degrees else cell)
