"""Device strings, checked before the library sees them: most of them would have it search the network."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Callable
from contextlib import suppress

Arguments = dict[str, str]

EXAMPLES = '"driver=uhd,type=b200,serial=31A2B3C" or "driver=uhd,addr=192.168.10.2"'
_USB_USRPS = ("b200", "b100", "usrp1")
_HOST_KEY = re.compile(r"(\w+_)?addr\d*")
_URL = re.compile(r"(?:tcp://)?(?:\[(?P<v6>[^]]+)]|(?P<host>[^:/]+))(?::\d{1,5})?")


def device_arguments(address: str) -> Arguments:
    """The keys and values to open one device with. Raises `ValueError` if they could start a search."""
    if not address.isprintable():
        raise ValueError("a device string is one line of plain text")
    arguments: Arguments = {}
    for pair in filter(str.strip, address.split(",")):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key in arguments:
            raise ValueError(f"the device string gives {key}= twice")
        arguments[key] = value
    return _checked(arguments)


def _checked(arguments: Arguments) -> Arguments:
    driver = arguments.get("driver", "").lower()
    if not driver:
        raise ValueError(f"without driver=, SoapySDR would search the network. Write it as in {EXAMPLES}")
    if driver == "plutosdr":
        raise ValueError('that module can search the network whatever it is given: use model = "pluto"')
    if driver not in _DRIVERS:
        raise ValueError(
            f"the module {driver!r} is not known to stay off the network; these are: {', '.join(_DRIVERS)}"
        )
    return _DRIVERS[driver](arguments | {"driver": driver})


def _uhd(arguments: Arguments) -> Arguments:
    """UHD broadcasts for each networked family that the string leaves open, and then compares serials."""
    for key, value in arguments.items():
        if _HOST_KEY.fullmatch(key):
            _require_one_host(key, value)
    if numbered := {match[1] for key in arguments if (match := re.fullmatch(r".*\D(\d+)", key))}:
        if all(f"addr{number}" in arguments for number in range(max(map(int, numbered)) + 1)):
            return arguments
        raise ValueError("UHD would search the network: give each board an address, as in addr0=, addr1=")
    kind = arguments.get("type")
    if "addr" in arguments or kind in _USB_USRPS or (kind == "x300" and arguments.get("resource")):
        return arguments
    if kind is None and arguments.get("serial"):
        return arguments | {"type": "b200"}
    raise ValueError(f"UHD would search the network. Name the device, as in {EXAMPLES}")


def _remote(arguments: Arguments) -> Arguments:
    url = _URL.fullmatch(arguments.get("remote", ""))
    if url is None:
        raise ValueError("SoapyRemote would search the network. Name its server: remote=tcp://HOST:55132")
    _require_one_host("remote", url["v6"] or url["host"])
    # The server is given the plain keys but for these two, and then those with the prefix.
    passed = {key: value for key, value in arguments.items() if key not in ("driver", "type")}
    plain = {key: value for key, value in passed.items() if not key.startswith("remote:")}
    plain |= {key.removeprefix("remote:"): value for key, value in passed.items() if key not in plain}
    if "driver" not in plain:  # the server would search with every module that it has
        on_usb = {} if any(map(_HOST_KEY.fullmatch, plain)) else {"type": "b200"}
        plain = {"driver": "uhd", **on_usb, **plain}
    checked = _checked(plain)
    return arguments | {f"remote:{key}": checked[key] for key in ("driver", "type") if key in checked}


def _addressed(arguments: Arguments) -> Arguments:
    _require_one_host("addr", arguments.get("addr", "").partition(":")[0])
    return arguments


def _require_one_host(key: str, host: str) -> None:
    """A resolver takes a name that ends in a number, even a hexadecimal one, for an address."""
    single = bool(re.fullmatch(r"([\w-]+\.)*(?!0[xX])[\w-]*[a-zA-Z][\w-]*\.?", host))
    with suppress(ValueError):
        number = ipaddress.ip_address(host)
        number = getattr(number, "ipv4_mapped", None) or number
        broadcast = number.version == 4 and number.packed[-1] == 255
        single = not (number.is_multicast or number.is_unspecified or broadcast)
    if not single:
        raise ValueError(f"{key}= must be the address of one host, not {host!r}")


# The last ones look only at USB and PCIe.
_DRIVERS: dict[str, Callable[[Arguments], Arguments]] = {
    "uhd": _uhd,
    "remote": _remote,
    "redpitaya": _addressed,
    **dict.fromkeys(("lime", "bladerf", "hackrf", "rtlsdr", "airspy", "airspyhf", "sdrplay", "xtrx"), dict),
}
