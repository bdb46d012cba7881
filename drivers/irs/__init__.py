"""IRS boards on serial ports."""

from drivers.irs.board import IrsBoard
from drivers.irs.opensourceris import OpenSourceRis

__all__ = ["IrsBoard", "OpenSourceRis"]
