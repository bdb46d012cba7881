"""Captures to other programs' files, and other scripts' measurements to captures."""

from testbed.bench.surface import SurfaceOptions
from testbed.exchange.exporting import export_capture
from testbed.exchange.importing import ImportRequest, import_measurements
from testbed.files.data.choices import Choices

__all__ = ["Choices", "ImportRequest", "SurfaceOptions", "export_capture", "import_measurements"]
