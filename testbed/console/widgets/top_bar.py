"""The line that is always there: RF, the pages, and what the bench is doing."""

from __future__ import annotations

from rich.style import Style
from rich.text import Text
from textual.events import Click
from textual.widget import Widget

from testbed.console.palette import AMBER, BACKGROUND, BLUE, GREEN, MUTED, RED, plain
from testbed.console.state.desk import Desk

PAGES = ("bench", "run", "captures", "replay", "campaign")

_BADGES = {
    "on": ("● RF ON", f"bold reverse {RED} on {BACKGROUND}"),
    "off": ("○ RF off", f"bold {GREEN}"),
    "unknown": ("! RF MAY BE ON", f"bold reverse {AMBER} on {BACKGROUND}"),
    "unchecked": ("? RF unchecked", f"bold {AMBER}"),
}


class TopBar(Widget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._page = desk, PAGES[0]
        self._shown: object = None

    def show(self, page: str) -> None:
        self._page = page
        if (key := (page, self._desk.rf.state(self._desk.bench), self._status())) != self._shown:
            self._shown = key
            self.refresh()

    def render(self) -> Text:
        desk, roomy = self._desk, self.size.width >= 110
        word, style = _BADGES[desk.rf.state(desk.bench)]
        line = Text.assemble((f" {word:<8} ", style), " ")
        for number, page in enumerate(PAGES, 1):
            look = Style.parse(f"bold reverse {BLUE} on {BACKGROUND}" if page == self._page else MUTED)
            line.append(f" {number} {page.capitalize()} ", look + Style.from_meta({"page": page}))
        doing, name = self._status()
        status = plain(f"{doing} ", f"bold {AMBER if desk.paused or desk.stopping else BLUE}")
        if roomy or not doing:
            status += plain(f" {name} ", MUTED)
        status.truncate(max(self.size.width - line.cell_len - 1, 1), overflow="ellipsis")
        return line + Text(" " * (self.size.width - line.cell_len - status.cell_len)) + status

    async def on_click(self, event: Click) -> None:
        if page := event.style.meta.get("page"):
            await self.app.run_action(f"page('{page}')")

    def _status(self) -> tuple[str, str]:
        desk, doing = self._desk, ""
        if desk.task:
            doing = {"run": "running", "calibration": "calibrating"}.get(desk.task.name, desk.task.name)
            if desk.sweep and desk.sweep.current is not None:
                doing = f"point {desk.sweep.current + 1}/{len(desk.sweep.summaries)}"
            doing = "stopping" if desk.stopping else "PAUSED" if desk.paused else doing
        return doing, desk.bench.bench.name.replace("\n", " ")
