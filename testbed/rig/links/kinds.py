"""The kind of link that each table of a bench file makes."""

from __future__ import annotations

from estimators.arrays import Complex
from testbed.bench.schema import Bench
from testbed.rig.links.power import ListeningLink, PlugInLink, PowerLink
from testbed.rig.links.wired import RadioLink, VnaLink, WiredLink
from testbed.rig.rack import Rack

LINKS: dict[str, type[WiredLink]] = {
    "radio": RadioLink,
    "vna": VnaLink,
    "analyser": PowerLink,
    "meter": PowerLink,
    "link": PlugInLink,
    "listener": ListeningLink,
}


def wired_link(bench: Bench, rack: Rack, dwell_s: float, pilots: Complex | None = None) -> WiredLink:
    return LINKS[bench.link_kind](bench, rack, dwell_s, pilots)
