"""The panels that show a run. A small terminal has room for a few at a time."""

from __future__ import annotations

import time
from functools import partial
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.widget import Widget

from testbed.console.state.desk import Desk
from testbed.console.state.insight import Insight, updated
from testbed.console.state.timeline import Timeline
from testbed.console.views.page import Page
from testbed.console.widgets.event_log import EventLog
from testbed.console.widgets.panel import Drawing, Sheet
from testbed.console.widgets.progress import Progress
from testbed.console.widgets.result import Result
from testbed.console.widgets.sampling import Sampling
from testbed.console.widgets.signal import Signal
from testbed.console.widgets.spectra import Spectra
from testbed.console.widgets.surface import Surface

_VIEWS = ("patterns", "spectra", "result", "events")
_LONGEST_REST_S = 10.0
_SLOWEST_FIT_S = 3.0  # a rough channel takes longer, and then a live run shows its spectra alone
_LIVE_SHARE = 0.05  # of a core, for the spectra of a run that may need every core


class Dashboard(Page, can_focus=True):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("v", "next_view", "View")]

    def __init__(self, desk: Desk, name: str, aside: Sheet) -> None:
        super().__init__(desk, name)
        self._aside, self._view = aside, _VIEWS[0]
        self._looking_into: Timeline | None = None
        self._slow_to_fit: Timeline | None = None
        self._next_look = 0.0
        self.add_class("dashboard", f"-{self._view}")

    def compose(self) -> ComposeResult:
        yield from (Progress(), Signal(), self._aside.add_class("aside"))
        yield from (Surface(), Sampling(), Spectra())
        yield from (Result(), EventLog())

    def enter(self) -> None:
        scrolls: dict[str, type[Widget]] = {"result": Result, "events": EventLog}
        (self.query_one(scrolls[self._view]) if self._view in scrolls else self).focus()

    def turn_to(self, view: str) -> None:
        self.remove_class(f"-{self._view}").add_class(f"-{view}")
        self._view = view
        if self.display:
            self.enter()

    def action_next_view(self) -> None:
        self.turn_to(_VIEWS[(_VIEWS.index(self._view) + 1) % len(_VIEWS)])

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        return action != "next_view" or self.screen.has_class("-narrow") or self.screen.has_class("-short")

    def draw(self, timeline: Timeline) -> None:
        for drawing in self.query(Drawing):
            drawing.show(timeline)
        self.query_one(Result).show(timeline.summary)
        self._look_into(timeline)

    def _look_into(self, timeline: Timeline) -> None:
        resting = timeline.step is not None and time.monotonic() < self._next_look
        if timeline.header is None or self._looking_into is timeline or resting:
            return
        training = [sample.measurement for sample in timeline.training]
        if timeline.insight.uses != len(training):
            self._looking_into = timeline
            with_paths = timeline.result is None and self._slow_to_fit is not timeline
            work = partial(updated, timeline.insight, timeline.header, training, with_paths)
            self.in_background(work, partial(self._seen, timeline, time.monotonic()))

    def _seen(self, timeline: Timeline, began: float, insight: Insight) -> None:
        timeline.insight, self._looking_into = insight, None
        taken_s = time.monotonic() - began
        self._next_look = began + min(taken_s / _LIVE_SHARE, _LONGEST_REST_S)
        if taken_s > _SLOWEST_FIT_S and timeline.step is not None:
            self._slow_to_fit = timeline
