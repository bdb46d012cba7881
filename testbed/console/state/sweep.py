"""How far a campaign has come."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field
from pathlib import Path

from testbed.campaign import Campaign, PointFinished, PointStarted, load_campaign
from testbed.campaign.folder import stored_summaries
from testbed.events import ignore
from testbed.results.summary import Summary


@dataclass(eq=False)
class Sweep:
    """`summaries` has an entry for each point, and None for those with no capture yet."""

    campaign: Campaign
    summaries: list[Summary | None]
    current: int | None = None
    _began: float = 0.0
    _durations: list[float] = field(default_factory=list)
    highest_db: float | None = None  # of the held patterns' readings

    def __post_init__(self) -> None:
        for summary in self.summaries:
            self._raise_highest(summary)

    @classmethod
    def load(cls, path: Path) -> Sweep:
        campaign = load_campaign(path)
        return cls(campaign, stored_summaries(campaign, ignore))

    @property
    def complete(self) -> int:
        return sum(bool(summary and summary["status"] == "complete") for summary in self.summaries)

    @property
    def seconds_left(self) -> float | None:
        if self.current is None or not self._durations:
            return None
        left = sum(not (each and each["status"] == "complete") for each in self.summaries[self.current :])
        return left * statistics.median(self._durations)

    def levels_of(self, summary: Summary | None) -> list[float | None]:
        """Of each held pattern at one point, in dB."""
        held = self.campaign.held
        return [reading[held.beam_key] for reading in (summary or {}).get("readings", ())] if held else []

    def take(self, at: float, event: PointStarted | PointFinished) -> None:
        if isinstance(event, PointStarted):
            self.current, self._began = event.index, at
            return
        self.summaries[event.index] = event.summary
        self._raise_highest(event.summary)
        if event.index == self.current:
            self._durations.append(at - self._began)

    def _raise_highest(self, summary: Summary | None) -> None:
        levels = [level for level in (self.highest_db, *self.levels_of(summary)) if level is not None]
        self.highest_db = max(levels, default=None)
