"""Each device of the bench, and its state."""

from __future__ import annotations

from collections.abc import Mapping

from rich.text import Text

from testbed.bench.schema import Bench
from testbed.console.palette import AMBER, GREEN, MUTED, RED, plain
from testbed.console.widgets.panel import Sheet
from testbed.console.widgets.tables import table
from testbed.events import DeviceChanged

_LOOKS = {"ready": ("●", GREEN), "retrying": ("◐", AMBER), "failed": ("✗", RED)}


class Devices(Sheet):
    BORDER_TITLE = "Devices"

    def __init__(self, with_addresses: bool) -> None:
        super().__init__()
        self._with_addresses = with_addresses

    def show(self, bench: Bench, states: Mapping[str, DeviceChanged]) -> None:
        rows = []
        for name, address in bench.addresses.items():
            known = states.get(name)
            state = known.state if known else "idle"
            mark, colour = _LOOKS.get(state, ("○", MUTED))
            details = [known.detail if known else "", address if self._with_addresses else ""]
            rows.append(
                (name, Text(f"{mark} {state}", colour), plain(", ".join(filter(None, details)), MUTED))
            )
        self.write(rows, lambda: table(rows, "<<~"))
