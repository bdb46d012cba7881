"""The look of every figure, sized for the two columns of a journal's page."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib

WIDTH = 7.16  # inches
_STYLE: Any = {
    "font.family": ["STIXGeneral", "serif"],
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "text.parse_math": False,  # labels are the user's text
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "study",
}
# Told apart by colour-blind readers, and by their markers in grey.
# A method looks the same in every figure, and its variants take the spare looks.
LOOKS = {
    "paper": ("#0072B2", "o"),
    "refined": ("#D55E00", "D"),
    "adaptive": ("#009E73", "^"),
    "anm": ("#CC79A7", "v"),
    "trice": ("#882255", "P"),
    "ls": ("#555555", "x"),
    "greedy": ("#AA4499", "p"),
    "codebook": ("#6699CC", "h"),
    "vote": ("#997700", "d"),
}
SPARE_LOOKS = (("#56B4E9", "s"), ("#E69F00", "<"), ("#332288", ">"), ("#999933", "*"))


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw and save figures inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in a script that the font lacks
        yield
