"""The columns of a campaign's table: each point's figures of merit, or what its held patterns read."""

from __future__ import annotations

import math

from rich.text import Text

from testbed.console.palette import BLUE, MUTED, plain
from testbed.console.state.sweep import Sweep
from testbed.console.widgets.glyphs import bar
from testbed.console.widgets.tables import FIGURES, figures
from testbed.results.summary import Summary

Columns = list[tuple[Text, int]]  # each head, and its width

_FULL_BAR_DB = -40  # of NMSE on fresh probes
_BAR = 30
_DEPTH_DB = 30  # of a pattern's bar, as far as the side lobes reach
_TOP_STEP_DB = 5  # by which the bars' scale rises, so that few readings redraw every row
_LEAST_PATTERN = 14  # letters for a level and a bar
_LEVEL = 6


def columns(sweep: Sweep, wide: bool, room: int) -> Columns:
    if not (held := sweep.campaign.held):
        widths = dict.fromkeys(FIGURES[:3], 8) | ({"fit": 9, "fresh, 0 to -40 dB": _BAR} if wide else {})
        return [(Text(head), width) for head, width in widths.items()]
    shown = held.names[: max(room // (_LEAST_PATTERN + 2), 1)]
    width = max(min(room // len(shown) - 2, _LEVEL + _BAR), _LEAST_PATTERN)
    return [(plain(name), width) for name in shown]


def caption(sweep: Sweep, shown: int) -> str | None:
    if not (held := sweep.campaign.held):
        return None
    part = "power" if held.opposites is None else "power that the surface switches"
    return f"{part}, in dB" + f"; {shown} of {len(held.names)} patterns" * (shown < len(held.names))


def top_db(sweep: Sweep) -> float:
    """The level of a full bar."""
    return _TOP_STEP_DB * math.ceil((sweep.highest_db or 0.0) / _TOP_STEP_DB)


def cells(sweep: Sweep, summary: Summary | None, heads: Columns) -> list[Text]:
    if not sweep.campaign.held:
        fresh = (summary or {}).get("validation_nmse_db") or 0
        return [*figures(summary), bar(fresh / _FULL_BAR_DB, _BAR, BLUE) if fresh else Text()][: len(heads)]
    levels = sweep.levels_of(summary) or [None] * len(heads)
    return [_level(level, top_db(sweep), width) for level, (_, width) in zip(levels, heads, strict=False)]


def _level(level_db: float | None, top: float, width: int) -> Text:
    if level_db is None:
        return Text(f"{'-':>{_LEVEL - 1}}", MUTED)
    filled = bar(1 - (top - level_db) / _DEPTH_DB, width - _LEVEL - 1, BLUE)
    return Text.assemble(f"{level_db:z{_LEVEL}.1f} ", filled)
