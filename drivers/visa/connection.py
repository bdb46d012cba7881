"""A VISA session that never takes one query's reply for another's."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from drivers.roles import DeviceError, Problem

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_loading = threading.Lock()  # PyVISA's cache of libraries is not safe between threads


class Connection:
    """After a failed or interrupted exchange a reply may still come, so the next one gets a new session."""

    def __init__(self, name: str, address: str, backend: str, timeout_s: float) -> None:
        self.name, self.address, self.backend, self.timeout_s = name, address, backend, timeout_s
        self._is_socket = address.upper().endswith("::SOCKET")
        self._resource: MessageBasedResource | None = None
        self._in_step = False

    def error(self, cause: str, problem: Problem = "no reply") -> DeviceError:
        return DeviceError(self.name, self.address, cause, problem)

    def query(self, *messages: str, timeout_s: float | None = None) -> str:
        """Send the messages, of which only the last may ask anything, and return the reply."""
        with self._exchange(messages[-1], timeout_s or self.timeout_s) as resource:
            # On a socket, a second write would wait 40 ms for the first to be acknowledged.
            for message in ["\n".join(messages)] if self._is_socket else messages:
                resource.write(message)
            return resource.read_raw().decode("latin-1").strip()

    def query_doubles(self, message: str) -> NDArray[np.float64]:
        """The reply as a block of little-endian 64-bit numbers."""
        with self._exchange(message, self.timeout_s) as resource:
            return np.array(resource.query_binary_values(message, datatype="d"), dtype=np.float64)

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
                raise self.error(f"no reply to {what} in {timeout_s:g} s") from error
            raise self.error(f"{what} failed: {_first_line(error)}") from error
        self._in_step = True

    def _connect(self) -> MessageBasedResource:
        try:
            with _loading:
                import pyvisa

                manager = pyvisa.ResourceManager(self.backend)
            resource: Any = manager.open_resource(
                self.address,
                open_timeout=round(1000 * min(self.timeout_s, 5.0)),
                read_termination="\n",
                write_termination="\n",
            )
        except Exception as error:  # pyvisa-py raises plain Exception
            cause = f"cannot connect ({_first_line(error)}). Check the address and the cable"
            raise self.error(cause, "unreachable") from error
        if not self._is_socket:  # GPIB, USB and VXI-11 keep an unread reply between sessions
            with suppress(Exception):
                resource.clear()
        session: MessageBasedResource = resource
        return session


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
