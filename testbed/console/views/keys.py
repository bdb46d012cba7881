"""Every key, as `?` lists them."""

from __future__ import annotations

from rich.table import Table
from rich.text import Text

from testbed.console.palette import BLUE
from testbed.console.widgets.tables import table

_KEYS = {
    "o": "turn RF off, from anywhere; a run stops and is kept",
    "q, ctrl+c": "turn RF off, keep the capture and quit",
    "1 to 5, tab": "go to a page, or to the next panel",
    "s, r": "start a run or a campaign; resume one that stopped",
    "n, m": "null the link; measure a list of patterns",
    "t": "steer the surface by a capture, a pattern or directions",
    "p, a": "pause or continue; abort",
    "d, c": "ask the doctor; calibrate",
    "v": "the next group of panels, on a small terminal",
    "enter": "open a capture, or the run that has just ended",
    "← →  , .": "step through it by one probe, or by ten",
    "home, end, space": "its first probe; its last; play it",
    "m": "compare methods on it, then show each in turn",
    "w, x": "write its report, or a MAT file, beside it",
}


def key_table() -> Table:
    return table([(Text(keys, f"bold {BLUE}"), purpose) for keys, purpose in _KEYS.items()], "<~")
