"""Emulated devices on loopback, all acting on one scene."""

from sims.devices.control import Control
from sims.devices.emulator import Emulator

__all__ = ["Control", "Emulator"]
