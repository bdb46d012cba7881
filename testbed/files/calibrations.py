"""A calibration file, in whatever encoding it was last saved."""

from __future__ import annotations

from pathlib import Path

from calibration import Calibration, parse_calibration
from testbed.files.text import read_text


def read_calibration(path: str | Path) -> Calibration:
    return parse_calibration(read_text(path), str(path))
