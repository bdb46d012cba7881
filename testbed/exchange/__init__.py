"""Captures to other programs' files, and other scripts' measurements to captures."""

from testbed.exchange.exporting import export_capture

__all__ = ["export_capture"]
