"""Small pictures made of characters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.text import Text

from testbed.console.palette import FAINT

EIGHTHS = " ▁▂▃▄▅▆▇█"


def bar(share: float, width: int, colour: str) -> Text:
    filled = round(min(max(share, 0), 1) * width)
    return Text.assemble(("━" * filled, colour), ("─" * (width - filled), FAINT))


def history(values: Sequence[float], width: int, height: int, least_span: float) -> list[str]:
    """All the values in turn, as the largest of each cell's share of them."""
    if not values or width < 1:
        return [""] * height
    peaks = np.array([part.max() for part in np.array_split(np.asarray(values), min(width, len(values)))])
    floor = 1 / (8 * height)
    return columns(floor + (0.9 - floor) * (peaks - peaks.min()) / max(np.ptp(peaks), least_span), height)


def columns(shares: ArrayLike, height: int) -> list[str]:
    """A filled curve, top line first."""
    eighths = np.round(np.clip(shares, 0, 1) * 8 * height).astype(int)
    return ["".join(EIGHTHS[n] for n in np.clip(eighths - 8 * row, 0, 8)) for row in reversed(range(height))]


def half_blocks(colours: Sequence[Sequence[str | None]], repeat: int = 1) -> list[Text]:
    """Two rows of a grid on each line. None is blank, so a grid of one colour reads without colours."""
    rows, lines = [*colours, [None] * len(colours[0])], []
    for upper, lower in zip(rows[::2], rows[1::2], strict=False):
        line = Text()
        for top, bottom in zip(upper, lower, strict=True):
            if top and bottom:
                glyph, style = ("█", top) if top == bottom else ("▀", f"{top} on {bottom}")
            else:
                glyph, style = ("▀", top) if top else ("▄", bottom) if bottom else (" ", "")
            line.append(glyph * repeat, style)
        lines.append(line)
    return lines


def braille(dots: NDArray[np.bool_]) -> list[str]:
    """Four rows and two columns of dots in each character."""
    weights = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
    codes = np.einsum("aibj,ij->ab", dots.reshape(len(dots) // 4, 4, -1, 2), weights)
    return ["".join(chr(0x2800 + code) if code else " " for code in row) for row in codes]


def duration(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 1), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes}:{rest:02} min" if minutes else f"{rest} s"
