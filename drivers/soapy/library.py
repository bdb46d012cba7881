"""SoapySDR's C interface, by ctypes: its Python binding is not on PyPI, and fits only the system's Python."""

from __future__ import annotations

import ctypes
import ctypes.util
import os
from collections.abc import Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any

TX, RX = 0, 1
END_BURST, HAS_TIME = 1 << 1, 1 << 2
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)

_FILES = ("libSoapySDR.so.0.8", "libSoapySDR.0.8.dylib", "SoapySDR.dll")
_LOG_FATAL = 1
_INSTALL = (
    "on Debian and Ubuntu: apt install libsoapysdr0.8, and your device's module, such as soapysdr-module-uhd"
)


class SoapyError(Exception):
    """What the library or a device's module threw."""


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_TEXT, _TEXTS = POINTER(ctypes.c_char), POINTER(c_char_p)
_CHANNEL = (c_int, c_size_t)
# What each SoapySDRDevice_ function returns, and what it takes after the device. A list's length comes last.
_CALLS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getDriverKey": (_TEXT,),
    "getHardwareKey": (_TEXT,),
    "getHardwareInfo": (_Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "listAntennas": (_TEXTS, *_CHANNEL, c_void_p),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    **{f"has{loop}Mode": (c_bool, *_CHANNEL) for loop in ("Gain", "DCOffset")},
    **{f"set{loop}Mode": (c_int, *_CHANNEL, c_bool) for loop in ("Gain", "DCOffset")},
    "getGainRange": (_Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getFrequency": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(_Kwargs)),
    "getSampleRate": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "listClockSources": (_TEXTS, c_void_p),
    "setClockSource": (c_int, c_char_p),
    "listSensors": (_TEXTS, c_void_p),
    "readSensor": (_TEXT, c_char_p),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "setupStream": (c_void_p, c_int, c_char_p, c_void_p, c_size_t, POINTER(_Kwargs)),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, c_void_p, c_size_t, c_void_p, c_void_p, c_long),
    "writeStream": (c_int, c_void_p, c_void_p, c_size_t, c_void_p, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, c_void_p, c_void_p, c_void_p, c_long),
}


def soapy_problem() -> str | None:
    """Why SoapySDR cannot be used, or None if it can."""
    try:
        _library()
    except SoapyError as error:
        return str(error)
    return None


def soapy_version() -> str:
    return str(_library().SoapySDR_getLibVersion().decode().partition("-")[0])


class Handle:
    """An open device. `call` takes and returns Python's own texts, lists and mappings."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        self._library = _library()
        self._device = self._library.SoapySDRDevice_make(byref(_kwargs(arguments)))
        self._check()

    def call(self, name: str, *arguments: Any) -> Any:
        returned, length = _CALLS[name][0], c_size_t()
        passed = [_to_c(argument) for argument in arguments] + [byref(length)] * (returned is _TEXTS)
        result = getattr(self._library, f"SoapySDRDevice_{name}")(self._device, *passed)
        self._check()
        if returned is _TEXT:
            text = ctypes.string_at(result).decode(errors="replace")
            self._library.SoapySDR_free(result)
            return text
        if returned is _TEXTS:
            texts = _decoded(result, length.value)
            self._library.SoapySDRStrings_clear(byref(result), length)
            return texts
        if returned is _Kwargs:
            pairs = zip(_decoded(result.keys, result.size), _decoded(result.values, result.size), strict=True)
            self._library.SoapySDRKwargs_clear(byref(result))
            return dict(pairs)
        return (result.minimum, result.maximum, result.step) if returned is _Range else result

    def _check(self) -> None:
        """Each call clears this thread's last error."""
        if message := self._library.SoapySDRDevice_lastError():
            raise SoapyError(" ".join(message.decode(errors="replace").split()))


def _to_c(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode()
    return byref(_kwargs(value)) if isinstance(value, dict) else value


def _kwargs(pairs: Mapping[str, str]) -> _Kwargs:
    texts = c_char_p * len(pairs)
    return _Kwargs(len(pairs), texts(*map(str.encode, pairs)), texts(*map(str.encode, pairs.values())))


def _decoded(texts: Any, count: int) -> list[str]:
    return [texts[index].decode(errors="replace") for index in range(count)]


@cache
def _library() -> ctypes.CDLL:
    library = _load()
    for name in ("SoapySDR_getABIVersion", "SoapySDR_getLibVersion", "SoapySDRDevice_lastError"):
        getattr(library, name).restype = c_char_p
    if not (version := library.SoapySDR_getABIVersion().decode()).startswith("0.8"):
        raise SoapyError(f"SoapySDR {version} opens streams in another way: install SoapySDR 0.8")
    library.SoapySDRDevice_make.restype = c_void_p
    for name, (returned, *taken) in _CALLS.items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = returned, [c_void_p, *taken]
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:  # its notes would run through the progress bar
        library.SoapySDR_setLogLevel(_LOG_FATAL)
    return library


def _load() -> ctypes.CDLL:
    for name in (*_FILES, None):
        try:
            if found := name or ctypes.util.find_library("SoapySDR"):  # that search is slow, so it is last
                return ctypes.CDLL(found)
        except OSError:
            continue
    raise SoapyError(f"the SoapySDR 0.8 C library did not load ({_INSTALL})")
