"""An open capture: step through its probes, compare methods on it, and write its files."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

from textual.binding import Binding, BindingType

from testbed.console.palette import plain
from testbed.console.state.archive import Recording, other_results, write_beside
from testbed.console.state.desk import Desk
from testbed.console.views.dashboard import Dashboard
from testbed.console.widgets.event_log import EventLog
from testbed.console.widgets.methods import Methods
from testbed.console.widgets.progress import Progress
from testbed.results.summary import Summary

_ENDLESS = 2**31


class ReplayPage(Dashboard):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "step(-1)", show=False, priority=True),
        Binding("right", "step(1)", "Step", key_display="←→", priority=True),
        Binding("shift+left,comma", "step(-10)", show=False, priority=True),
        Binding("shift+right,full_stop", "step(10)", show=False, priority=True),
        Binding("home", f"step(-{_ENDLESS})", show=False, priority=True),
        Binding("end", f"step({_ENDLESS})", show=False, priority=True),
        Binding("space", "play", "Play", key_display="␣"),
        Binding("m", "compare", "Methods"),
        Binding("w", "write('.html')", "Report"),
        Binding("x", "write('.mat')", "MAT"),
    ]

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "replay", Methods())
        self.recording: Recording | None = None
        self._playing = False
        self._hint = ""

    def open(self, recording: Recording) -> None:
        self.recording, self._playing, self._hint = recording, False, "m compares the others"
        assert recording.timeline.path is not None
        self.query_one(Progress).border_title = plain(recording.timeline.path.name)
        self.turn_to("result")

    def redraw(self) -> None:
        if recording := self.recording:
            timeline = recording.timeline
            if self._playing:
                self.action_step(1)
                self._playing = timeline.cursor != len(timeline.samples)
            self.draw(timeline)
            self.query_one(Methods).show(recording.results, recording.method, self._hint)
            self.query_one(EventLog).show(recording.log)

    def action_step(self, count: int) -> None:
        if self.recording:
            timeline, self._playing = self.recording.timeline, False
            timeline.cursor = min(max((timeline.cursor or 0) + count, 1), len(timeline.samples))
            if self._view in ("result", "events"):
                self.turn_to("patterns")

    def action_play(self) -> None:
        if self.recording:
            timeline, play = self.recording.timeline, not self._playing
            self.action_step(-_ENDLESS if play and timeline.cursor == len(timeline.samples) else 0)
            self._playing = play

    def action_compare(self) -> None:
        """First estimate by every method that can; after that, show each one's result in turn."""
        recording = self.recording
        if recording is None or recording.timeline.path is None:
            return
        if recording.compared:
            recording.show_next_method()
        else:
            self._hint = "estimating…"
            work = partial(other_results, recording.timeline.path, recording.method)
            self.in_background(work, partial(self._compared, recording))
            self.turn_to("events")

    def action_write(self, suffix: str) -> None:
        if (recording := self.recording) and (path := recording.timeline.path):
            is_own = recording.method == next(iter(recording.results))
            work = partial(write_beside, path, suffix, None if is_own else recording.method)
            self.tell(f"Writing the {'report' if suffix == '.html' else 'MAT file'}…")
            self.in_background(work, lambda out: self.tell(f"Wrote {out}"))

    def _compared(self, recording: Recording, results: dict[str, Summary]) -> None:
        recording.add(results)
        if recording is self.recording:
            self._hint = "m shows the next one" if results else "no other takes these probes"
