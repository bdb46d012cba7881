"""The libiio context of one board, and its failures as `DeviceError`."""

from __future__ import annotations

import atexit
import errno
import math
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from drivers.roles import DeviceError, Problem

# What a board answers when it has understood and declines. 95 is Linux's EOPNOTSUPP, on any host.
_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EACCES, errno.EPERM, errno.ENOMEM, errno.ENOENT, 95)
# An address with no host, such as "ip:", would have libiio search the network.
_ADDRESS = re.compile(r"(ip|usb|serial):[!-~]+|usb:|local:")


def libiio_problem() -> str | None:
    """Why the libiio C library cannot be used, or None if it can."""
    try:
        import iio
    except Exception as error:  # without its library, the binding fails in many ways
        if isinstance(error, ModuleNotFoundError):
            return "the Python package pylibiio is not installed (pip install 'pylibiio<1')"
        return "the libiio 0.x C library did not load (on Debian and Ubuntu: apt install libiio0)"
    if iio.version[0] != 0:
        return f"libiio {iio.version[0]}.{iio.version[1]} can cut a cyclic waveform short: install libiio 0.x"
    if "ip" not in iio.backends:
        return "this libiio was built without its network backend"
    return None


def release(resource: Any, pointer: str) -> None:
    """Free a context or buffer now. The binding waits for its last reference, which a traceback may hold."""
    resource.__del__()
    setattr(resource, pointer, None)


class IioDevice(ABC):
    """What the drivers of all IIO boards share. A subclass finds its chips in `_attach`."""

    def __init__(self, name: str, address: str, model: str, timeout_s: float) -> None:
        if not _ADDRESS.fullmatch(address):
            raise ValueError(
                f"{name}: an IIO address looks like ip:192.168.2.1 or usb:1.4.5, not {address!r}"
            )
        self.name, self.address = name, address
        self._model, self._timeout_s = model, timeout_s
        self._context: Any = None
        self._in_step = False
        self._turn = threading.RLock()  # nothing may be freed while another thread is inside libiio
        self._identity: dict[str, str] = {}

    def open(self) -> None:
        self.close()
        if problem := libiio_problem():
            raise self._error(problem, "refused")
        import iio

        try:
            self._context = iio.Context(self.address)
        except OSError as error:
            raise self._error(
                f"no IIO device answers ({error.strerror}). Check the address, the cable and the power",
                "unreachable",
            ) from None
        self._in_step = True
        atexit.register(self.close)  # the garbage collector would free the context before its buffers
        try:
            with self._exchange("connecting"):
                self._allow(0)
                self._attach()
        except BaseException:
            self.close()
            raise
        about = self._context.attrs
        self._identity = {
            "model": about.get("hw_model", self._model),
            "serial": about.get("hw_serial", "unknown"),
            "firmware": about.get("fw_version", self._context.version[2]),
        }

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def make_safe(self) -> None:
        """Turn RF off, over a new connection if this one has failed."""
        try:
            with self._exchange("turning RF off"):
                self._silence()
        except DeviceError:
            self.open()
            with self._exchange("turning RF off"):
                self._silence()

    def close(self) -> None:
        with self._turn:
            self._detach()
            if self._context is not None:
                release(self._context, "_context")
            self._context, self._in_step = None, False
        atexit.unregister(self.close)

    @abstractmethod
    def _attach(self) -> None: ...

    @abstractmethod
    def _silence(self) -> None: ...

    @abstractmethod
    def _detach(self) -> None:
        """Drop all that refers to the context, and forget what was sent."""

    def _allow(self, extra_s: float) -> None:
        """Let each reply take this much longer than the timeout."""
        self._context.set_timeout(math.ceil(1e3 * (self._timeout_s + extra_s)))

    def _wrap(self, pyadi_class: Any) -> Any:
        """A pyadi-iio object on this context. Left to connect by itself, it hides why it could not."""
        wrapper = pyadi_class.__new__(pyadi_class)
        wrapper._ctx = self._context
        wrapper.__init__(self.address)
        return wrapper

    def _require(self, *names: str) -> None:
        if missing := [name for name in names if self._context.find_device(name) is None]:
            found = ", ".join(filter(None, (device.label or device.name for device in self._context.devices)))
            raise self._error(
                f"this is no {self._model}: it lacks {missing[0]}, among {found!r}. Check the address",
                "wrong device",
            )

    @contextmanager
    def _exchange(self, action: str, remedy: str = "") -> Iterator[None]:
        """After a lost reply, each later one would be taken for the next, so nothing more is sent."""
        try:
            with self._turn:
                if not self._in_step:
                    raise self._error(f"not connected while {action}")
                yield
        except OSError as error:
            if error.errno in _REFUSALS:
                cause = f"refused while {action} ({error.strerror}){remedy and '. '}{remedy}"
                raise self._error(cause, "refused") from None
            self._in_step = False
            if error.errno == errno.EBUSY:
                raise self._error(f"busy while {action}. Close any other program that uses it") from None
            # libiio reports a timeout as a broken pipe, so the two cannot be told apart.
            cause = f"no reply in {self._timeout_s:g} s, or a lost connection, while {action}"
            raise self._error(cause) from None
        except KeyError as error:
            raise self._error(f"its firmware has no attribute {error}. Update it", "wrong device") from None

    def _error(self, cause: str, problem: Problem = "no reply") -> DeviceError:
        return DeviceError(self.name, self.address, cause, problem)
