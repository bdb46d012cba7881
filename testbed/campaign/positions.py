"""Change a bench's position, by turntable or by hand, with RF off."""

from __future__ import annotations

from functools import partial
from typing import cast

from drivers.visa import Turntable
from testbed.campaign.campaign_file import Mover
from testbed.control import RunControl
from testbed.events import Observer, Step
from testbed.experiments.calibration import Operator
from testbed.rig.rack import locked_rack, safe_rack
from testbed.rig.station import Station

_TASKS: dict[Mover | None, str] = {
    None: "Set the position to {}",
    "surface": "Turn the surface to {}°",
    "receiver": "Put the receiver at an azimuth of {}°",
    "transmitter": "Put the transmitter at an azimuth of {}°",
}


def turn(station: Station, angle: float, observer: Observer, control: RunControl) -> None:
    observer(Step(f"turning to {angle:g}°"))
    with locked_rack(station.bench, {"turntable": station.addresses["turntable"]}, observer, control) as rack:
        rack.open()
        rack.attempt(partial(cast(Turntable, rack.devices["turntable"]).turn, angle))


def ask(position: float | str, operator: Operator, observer: Observer, moves: Mover | None = None) -> None:
    observer(Step("waiting for the operator"))
    operator(
        f"RF is off. {_TASKS[moves].format(position if isinstance(position, str) else f'{position:.12g}')}"
    )


def require_rf_off(station: Station, observer: Observer, control: RunControl) -> None:
    """A sitting that was killed left RF on, so it is never taken to be off."""
    addresses = station.addresses_without("analyser", "turntable")
    with safe_rack(station.bench, addresses, observer, control) as rack:
        rack.open()
