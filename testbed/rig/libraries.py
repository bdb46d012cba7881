"""The libraries that drivers talk through. Those of the system are optional, and pip cannot install them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from drivers.adi import libiio_problem
from drivers.soapy import soapy_problem, soapy_version


@dataclass(frozen=True)
class Library:
    """`problem` says why it cannot be used here, if it cannot. `module` is slow to import.

    `version` is that of a system library; pip's own are in every capture's `software`.
    """

    name: str
    problem: Callable[[], str | None] = lambda: None
    module: str | None = None
    version: Callable[[], str] | None = None


def _libiio_version() -> str:
    import iio

    return f"{iio.version[0]}.{iio.version[1]}"


LIBIIO = Library("libiio", libiio_problem, "adi", _libiio_version)
SOAPY = Library("SoapySDR", soapy_problem, version=soapy_version)
PYVISA = Library("PyVISA", module="pyvisa")
