"""What is known of RF, across every bench that the console has driven."""

from __future__ import annotations

from typing import Literal

from testbed.bench.loading import BenchFile

RfState = Literal["on", "off", "unknown", "unchecked"]


class RfWatch:
    """A real bench is "unchecked" until it was seen to go off: a killed run may have left it on."""

    def __init__(self) -> None:
        self._on = False
        self._unsafe: dict[str, BenchFile] = {}
        self._seen_off: set[str] = set()

    def state(self, chosen: BenchFile) -> RfState:
        if self._on or self._unsafe:
            return "on" if self._on else "unknown"
        return "off" if chosen.bench.starts_emulators or chosen.source in self._seen_off else "unchecked"

    def to_turn_off(self, chosen: BenchFile) -> list[BenchFile]:
        return [each for each in (self._unsafe | {chosen.source: chosen}).values() if _outlasts_job(each)]

    def changed(self, bench: BenchFile, state: str) -> None:
        # A job that never switched on says "off" of the devices that it reached, which may be none.
        if state == "unknown" or (state == "off" and self._on):
            self.settled(bench, off=state == "off")
        self._on = state == "on"

    def settled(self, bench: BenchFile, off: bool) -> None:
        if off:
            self._unsafe.pop(bench.source, None)
            self._seen_off.add(bench.source)
        else:
            self._unsafe[bench.source] = bench

    def job_ended(self, bench: BenchFile, died: bool) -> None:
        if not _outlasts_job(bench):
            self.settled(bench, off=True)
        elif self._on or died:
            self.settled(bench, off=False)
        self._on = False


def _outlasts_job(bench: BenchFile) -> bool:
    return not bench.bench.starts_emulators
