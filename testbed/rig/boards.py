"""A surface's boards, set as one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

from drivers import Surface
from drivers.roles import Integers
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.rig.rack import Rack


class Boards:
    def __init__(self, bench: Bench, rack: Rack) -> None:
        self._rack = rack
        self._sources = dict(zip(bench.board_names, wiring.line_sources(bench), strict=True))

    def steps(self, states: Integers) -> list[Callable[[], None]]:
        """For each board, the call that latches its part of a pattern."""
        return [
            partial(cast(Surface, self._rack.devices[name]).show, states[sources])
            for name, sources in self._sources.items()
        ]

    def show(self, states: Integers) -> None:
        self._rack.attempt(lambda: self._rack.together(self.steps(states)))
