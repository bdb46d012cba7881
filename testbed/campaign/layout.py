"""How a campaign's points lie in a plot: along its longest axis, with a curve for each other setting."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from testbed.campaign.movement import AXIS_NAMES
from testbed.campaign.points import Campaign, Point, describe

_AXES = {
    "position": "Position",
    "carrier": "Carrier (GHz)",
    "tx_gain": "TX gain (dB)",
    "power": "Power (dBm)",
    "method": "Method",
    "uses": "Budget (channel uses)",
    "repeat": "Repeat",
}


@dataclass(frozen=True)
class Layout:
    """`named` holds the values of the axis `along`, if they are names and so have no order of their own."""

    campaign: Campaign
    along: str
    named: tuple[Any, ...]
    others: tuple[str, ...]

    @property
    def is_angle(self) -> bool:
        return self.along == "position" and self.campaign.moves is not None

    @property
    def axis_name(self) -> str:
        moves = self.campaign.moves
        return f"{AXIS_NAMES[moves]} (°)" if moves and self.is_angle else _AXES[self.along]

    def place(self, point: Point) -> float:
        value = point.values.get(self.along, point.repeat)
        return float(
            self.named.index(value) if self.named else value / 1e9 if self.along == "carrier" else value
        )

    def label(self, point: Point) -> str:
        angles = self.campaign.moves is not None
        return ", ".join(describe(name, point.values[name], angles) for name in self.others)


def layout_of(campaign: Campaign) -> Layout:
    swept = {name: values for name, values in campaign.axes.items() if len(values) > 1}
    along = max(swept, key=lambda name: (name != "method", len(swept[name])), default="repeat")
    named = swept[along] if any(isinstance(value, str) for value in swept.get(along, ())) else ()
    return Layout(campaign, along, named, tuple(name for name in swept if name != along))
