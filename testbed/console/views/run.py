"""The run that is under way, or was the last."""

from __future__ import annotations

from testbed.console.state.desk import Desk
from testbed.console.views.dashboard import Dashboard
from testbed.console.widgets.devices import Devices
from testbed.console.widgets.event_log import EventLog


class RunPage(Dashboard):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "run", Devices(with_addresses=False))
        self._had_result = False

    def redraw(self) -> None:
        desk = self.desk
        # A small terminal follows a run to its result; but not through a campaign, where it would flicker.
        has_result = desk.live.summary is not None and desk.task is None
        if has_result != self._had_result:
            self._had_result = has_result
            self.turn_to("result" if has_result else "patterns")
        self.draw(desk.live)
        self.query_one(Devices).show(desk.bench.bench, desk.devices)
        self.query_one(EventLog).show(desk.log)
