"""A device that comes back at an address need not be the one that left it."""

from __future__ import annotations

from collections.abc import Mapping

from drivers.roles import Device, DeviceError

STABLE_PORTS = "Name each port under /dev/serial/by-id, or by-path, whose names do not change"


def label(identity: Mapping[str, str]) -> str:
    return f"{identity.get('model', '?')} (serial {identity.get('serial') or 'unknown'})"


def require_same(device: Device, before: Mapping[str, str]) -> None:
    """Close a device that has just been opened again, and raise, if it is another one."""
    now = device.identity()
    if any(now.get(key) != before.get(key) for key in ("model", "serial")):
        device.close()
        is_port = device.address.upper().startswith(("/", "COM", "ASRL", "SOCKET:"))
        remedy = f"The ports may have swapped. {STABLE_PORTS}" if is_port else "Give it a fixed address"
        cause = f"another device answers here: {label(now)}, in place of {label(before)}. {remedy}"
        raise DeviceError(device.name, device.address, cause, "wrong device")
