"""A VISA session that never takes one query's reply for another's."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from drivers.roles import DeviceError, Problem
from drivers.serial_ports import held_by_another

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

# What pyvisa-py needs for each kind of address, beyond the packages that irs-testbed installs.
NEEDS = {
    "USB": "the package pyusb and the system's libusb (pip install pyusb libusb-package)",
    "GPIB": "the package gpib-ctypes and the adapter's own driver (pip install gpib-ctypes)",
}
_LACKS_A_PACKAGE = re.compile(r"install|no backend|no class registered|library not found", re.IGNORECASE)
_loading = threading.Lock()  # PyVISA's cache of libraries is not safe between threads


class Silence(DeviceError):
    """A query got no reply in time."""


class Connection:
    """After a failed or interrupted exchange a reply may still come, so the next one gets a new session."""

    def __init__(
        self, name: str, address: str, backend: str, timeout_s: float, baud: int | None = None
    ) -> None:
        self.name, self.address, self.backend, self.timeout_s = name, address, backend, timeout_s
        self.pause_s = 0.0  # after each message, for instruments that lose one that follows too soon
        self._baud = baud
        self._is_socket = address.upper().endswith("::SOCKET")
        self._resource: MessageBasedResource | None = None
        self._in_step = False

    def error(self, cause: str, problem: Problem = "no reply") -> DeviceError:
        return DeviceError(self.name, self.address, cause, problem)

    def query(self, *messages: str, timeout_s: float | None = None) -> str:
        """Send the messages, of which only the last may ask anything, and return the reply."""
        with self._exchange(messages[-1], timeout_s or self.timeout_s) as resource:
            # On a socket, a second write would wait 40 ms for the first to be acknowledged.
            for message in ["\n".join(messages)] if self._is_socket and not self.pause_s else messages:
                resource.write(message)
                if self.pause_s:
                    time.sleep(self.pause_s)
            return resource.read_raw().decode("latin-1").strip()

    def query_after_silence(self, message: str, timeout_s: float) -> str:
        """Ask on the session whose last query went unanswered. What comes may be that one's late reply."""
        self._in_step = True
        try:
            return self.query(message, timeout_s=timeout_s)
        finally:
            self.distrust()

    def query_doubles(self, message: str) -> NDArray[np.float64]:
        """The reply as a block of little-endian 64-bit numbers."""
        with self._exchange(message, self.timeout_s) as resource:
            return np.array(resource.query_binary_values(message, datatype="d"), dtype=np.float64)

    def drop_line(self, timeout_s: float) -> None:
        """Lose a further line of the last reply, if one comes. A new session would not, on a serial port."""
        with suppress(Silence), self._exchange("", timeout_s) as resource:
            resource.read_raw()
        self.distrust()

    def distrust(self) -> None:
        """Start afresh at the next exchange, since the last reply made no sense."""
        self._in_step = False

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    @contextmanager
    def _exchange(self, what: str, timeout_s: float) -> Iterator[MessageBasedResource]:
        if self._resource is None or not self._in_step:
            self.close()
            self._resource = self._connect()
        from pyvisa import constants, errors

        self._in_step = False
        try:
            self._resource.timeout = 1000 * timeout_s
            yield self._resource
        except OSError as error:
            cause = f"no connection ({error.strerror or error}). Check the address and the cable"
            raise self.error(cause, "unreachable") from error
        except Exception as error:  # each transport, and the block parser, has errors of its own
            if isinstance(error, errors.VisaIOError) and error.error_code == constants.VI_ERROR_TMO:
                raise Silence(self.name, self.address, f"no reply to {what} in {timeout_s:g} s") from error
            raise self.error(f"{what} failed: {_first_line(error)}") from error
        self._in_step = True

    def _connect(self) -> MessageBasedResource:
        line_rate: dict[str, Any] = (
            {"baud_rate": self._baud} if self._baud and is_serial(self.address) else {}
        )
        try:
            with _loading:
                import pyvisa

                manager = pyvisa.ResourceManager(self.backend)
            resource: Any = manager.open_resource(
                self.address,
                open_timeout=round(1000 * min(self.timeout_s, 5.0)),
                read_termination="\n",
                write_termination="\n",
                **line_rate,
            )
        except Exception as error:  # pyvisa-py raises plain Exception
            raise self._not_connected(error) from error
        if not self._is_socket:  # GPIB, USB and VXI-11 keep an unread reply between sessions
            with suppress(Exception):
                resource.clear()
        session: MessageBasedResource = resource
        return session

    def _not_connected(self, error: Exception) -> DeviceError:
        bus = next((bus for bus in NEEDS if self.address.upper().startswith(bus)), None)
        if bus and self.backend == "@py" and _LACKS_A_PACKAGE.search(str(error)):
            cause = (
                f'a {bus} address needs {NEEDS[bus]}, or a maker\'s VISA library with visa_library = "@ivi"'
            )
            return self.error(cause, "missing library")
        if self.backend == "@ivi" and "VISA library" in str(error):
            cause = "no maker's VISA library is installed. Install one, or remove visa_library"
            return self.error(cause, "missing library")
        if is_serial(self.address) and (held := held_by_another(error)):
            return self.error(held, "refused")
        cause = f"cannot connect ({_first_line(error)}). Check the address and the cable"
        return self.error(cause, "unreachable")


def is_serial(address: str) -> bool:
    return address.upper().startswith(("ASRL", "COM"))


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
