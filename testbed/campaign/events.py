"""What a campaign tells those who watch it, beside the events of its runs. `index` counts from 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from testbed.events import Event
from testbed.results.summary import Summary


@dataclass(frozen=True)
class PointStarted:
    index: int
    total: int
    label: str


@dataclass(frozen=True)
class PointFinished:
    """A point that was complete already is finished without being started."""

    index: int
    total: int
    label: str
    summary: Summary


CampaignEvent = Event | PointStarted | PointFinished
CampaignObserver = Callable[[CampaignEvent], None]
