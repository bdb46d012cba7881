"""The console's colours. Each also has a word or a shape beside it, for terminals that have none."""

from __future__ import annotations

from functools import cache

from rich.text import Text
from textual.color import Color
from textual.theme import Theme

from testbed.errors import printable

BACKGROUND = "#10141c"
INK = "#d5dceb"
MUTED = "#8490a8"
FAINT = "#333c4f"
BLUE = "#6cb6ff"
GREEN = "#7ddc9a"
AMBER = "#f5c26b"
RED = "#ff6b7a"

_WHEEL = ("#4f8fe8", "#9a7be0", "#e0709b", "#f2b45f", "#8fce7a", "#3fbcc4")

TONES = {"plain": INK, "good": GREEN, "warn": AMBER, "bad": RED}

THEME = Theme(
    "irs-testbed",
    primary=BLUE,
    accent=AMBER,
    foreground=INK,
    background=BACKGROUND,
    surface=BACKGROUND,
    panel="#1b2230",
    success=GREEN,
    warning=AMBER,
    error=RED,
    variables={
        "footer-key-foreground": BLUE,
        "block-cursor-background": "#2b4a70",
        "block-cursor-foreground": "#ffffff",
        "block-cursor-blurred-background": "#232e42",
    },
)


def plain(text: object, style: str = "") -> Text:
    """Anyone's text, never read as markup or as a terminal's codes."""
    return Text(printable(text), style)


@cache
def phase_colour(degrees: int) -> str:
    """Round a wheel of colours, from blue at 0° through amber at 180°."""
    index, part = divmod(degrees / 360 * len(_WHEEL), 1)
    start, end = (Color.parse(_WHEEL[(int(index) + step) % len(_WHEEL)]) for step in (0, 1))
    return start.blend(end, part).hex
