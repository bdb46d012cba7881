"""The software that a capture was made with."""

from __future__ import annotations

import platform
from importlib.metadata import PackageNotFoundError, version

_LIBRARIES = ("irs-testbed", "numpy", "h5py", "pyadi-iio", "pylibiio", "pyserial", "pyvisa", "pyvisa-py")


def software_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "not installed"
    return versions
