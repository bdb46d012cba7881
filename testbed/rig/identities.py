"""Which device is at which address, through every reconnection."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from drivers import Device, DeviceError
from drivers.identities import STABLE_PORTS, label, require_same

# Addresses that a device keeps when it drops off USB and comes back.
_STABLE = ("/dev/serial/by-", "tcp://", "http://", "https://")


class Identities:
    """As each device first gave it. `boards` are the tiles, which look the same to whoever plugs them in."""

    def __init__(self, devices: Mapping[str, Device], boards: Collection[str]) -> None:
        self._devices, self._boards = devices, boards
        self._first: dict[str, dict[str, str]] = {}

    def opened(self, name: str) -> str | None:
        """Raise if another device has taken this one's place. Returns a warning, if it has a look-alike."""
        device = self._devices[name]
        if name in self._first:
            require_same(device, self._first[name])
            return None
        self._first[name] = device.identity()
        alike = self._alike(name)
        if len(alike) != 2:  # one warning serves a whole set
            return None
        both = f"{' and '.join(alike)} are both {label(self._first[name])}"
        return f"{both}: with equal serial numbers, a swap of their ports cannot be seen. {STABLE_PORTS}"

    def require_distinct(self, reopened: Collection[str]) -> None:
        """Look-alikes that were away at the same time may have come back in each other's place."""
        for name in reopened:
            if len(away := [each for each in self._alike(name) if each in reopened]) > 1:
                cause = (
                    f"{' and '.join(away)} reconnected together and have equal serial numbers, so their "
                    f"ports may have swapped. {STABLE_PORTS}"
                )
                raise DeviceError(name, self._devices[name].address, cause, "wrong device")

    def _alike(self, name: str) -> list[str]:
        """The boards that cannot be told from this one, itself among them."""
        addresses = {each: self._devices[each].address for each in self._first if each in self._boards}
        alike = {
            address: each
            for each, address in addresses.items()
            if label(self._first[each]) == label(self._first[name]) and not address.startswith(_STABLE)
        }
        return list(alike.values()) if name in alike.values() else []
