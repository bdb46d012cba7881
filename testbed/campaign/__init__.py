"""Sweeps over one bench, with a capture for each point. A campaign continues where it stopped."""

from testbed.campaign.events import PointFinished, PointStarted
from testbed.campaign.points import Campaign, Point, load_campaign
from testbed.campaign.runner import CampaignResult, run_campaign

__all__ = [
    "Campaign",
    "CampaignResult",
    "Point",
    "PointFinished",
    "PointStarted",
    "load_campaign",
    "run_campaign",
]
