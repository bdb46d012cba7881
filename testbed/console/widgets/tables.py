"""Tables whose cells are anyone's text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rich.table import Column, Table
from rich.text import Text

from testbed.console.palette import AMBER, GREEN, MUTED, RED, plain
from testbed.results.summary import Summary
from testbed.results.wording import in_db

FIGURES = ("NMSE", "fresh", "gain", "fit")

_COLOURS = {"complete": GREEN, "ok": GREEN, "failed": RED, "no signal": RED}


def table(rows: Iterable[Sequence[str | Text]], alignments: str, heads: Sequence[str] = ()) -> Table:
    """A column aligned `<` or `>` keeps to one line, and one marked `~` wraps."""
    columns = [
        Column(head, justify="right" if mark == ">" else "left", no_wrap=mark != "~", overflow="fold")
        for mark, head in zip(alignments, heads or [""] * len(alignments), strict=True)
    ]
    grid = Table(
        *columns, box=None, show_header=bool(heads), header_style=MUTED, padding=(0, 2, 0, 0), pad_edge=False
    )
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    return grid


def graded(word: str | None) -> Text:
    """A run's status or a fit's verdict, in its colour."""
    return plain(word, _COLOURS.get(word, AMBER)) if word else Text("-", MUTED)


def method_of(summary: Summary) -> str:
    """A capture of patterns alone has no method until it is estimated from."""
    return str(
        summary["method" if summary["verdict"] or summary["experiment"] == "sounding" else "experiment"]
    )


def figures(summary: Summary | None) -> list[Text]:
    """The cells under `FIGURES`."""
    known = summary or {}
    values = (known.get(key) for key in ("nmse_db", "validation_nmse_db", "beamforming_gain_db"))
    cells = [Text(in_db(value), MUTED if value is None else "", justify="right") for value in values]
    return [*cells, graded(known.get("verdict"))]
