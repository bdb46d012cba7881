"""Procedures that measure a bench's errors, their tables and their pass limits."""

from calibration.files import format_calibration, parse_calibration
from calibration.tables import Calibration, Check

__all__ = ["Calibration", "Check", "format_calibration", "parse_calibration"]
