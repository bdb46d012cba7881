"""Captures to other programs' files, and other scripts' measurements to captures."""

from testbed.exchange.exporting import export_capture
from testbed.exchange.importing import ImportRequest, import_measurements

__all__ = ["ImportRequest", "export_capture", "import_measurements"]
