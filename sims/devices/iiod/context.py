"""An IIO context: its devices and channels, and the XML that tells a client of them."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from html import escape

from sims.devices.iiod.attributes import ENODEV, ENOENT, ENXIO, Attribute, Refusal
from sims.devices.iiod.buffers import Buffer

# libiio validates the description against the definition that comes with it.
_PROLOGUE = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    "<!ELEMENT context (device | context-attribute)*><!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel | attribute | debug-attribute)*><!ELEMENT channel (scan-element?, attribute*)>"
    "<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>"
    "<!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY>"
    "<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>"
    "<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED label CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED name CDATA #IMPLIED>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ATTLIST attribute name CDATA #REQUIRED>]>"
)


@dataclass(frozen=True)
class Channel:
    id: str
    output: bool
    attributes: dict[str, Attribute] = field(default_factory=dict)
    name: str | None = None
    sample_format: str | None = None  # of a scan element. These come first, in the order of their bits


@dataclass(frozen=True)
class Device:
    name: str
    channels: list[Channel]
    attributes: dict[str, Attribute] = field(default_factory=dict)
    label: str | None = None
    buffer: Buffer | None = None
    debug: dict[str, Attribute] = field(default_factory=dict)


class Context:
    def __init__(self, model: str, name: str, hardware_seed: int, devices: list[Device]) -> None:
        serial = f"EMU{zlib.crc32(f'{hardware_seed}/{name}'.encode()):08X}"
        self._identity = {"hw_model": model, "hw_serial": serial}
        self._devices = {f"iio:device{number}": device for number, device in enumerate(devices)}

    def device(self, key: str) -> Device:
        """By id, label or name."""
        if key in self._devices:
            return self._devices[key]
        for device in self._devices.values():
            if key in (device.label, device.name):
                return device
        raise Refusal(ENODEV)

    def attribute(self, key: str, path: list[str]) -> Attribute:
        """`path` is an attribute's name, after `DEBUG`, or `INPUT` or `OUTPUT` and a channel, if need be."""
        device = self.device(key)
        attributes = device.attributes
        if len(path) == 3 and path[0].upper() in ("INPUT", "OUTPUT"):
            output = path[0].upper() == "OUTPUT"
            found = [c for c in device.channels if c.output == output and path[1] in (c.id, c.name)]
            if not found:
                raise Refusal(ENXIO)
            attributes = found[0].attributes
        elif len(path) == 2 and path[0].upper() == "DEBUG":
            attributes = device.debug
        elif len(path) != 1:
            raise Refusal(ENOENT)
        if path[-1] not in attributes:
            raise Refusal(ENOENT)
        return attributes[path[-1]]

    @cached_property
    def xml(self) -> bytes:
        parts = [_element("context-attribute", name=key, value=text) for key, text in self._identity.items()]
        for key, device in self._devices.items():
            inside = "".join(_channel(index, channel) for index, channel in enumerate(device.channels))
            inside += _attributes(device.attributes) + _attributes(device.debug, "debug-attribute")
            parts.append(_element("device", inside, id=key, name=device.name, label=device.label))
        return (
            _PROLOGUE + _element("context", "".join(parts), name="local", description="emulated")
        ).encode()


def _channel(index: int, channel: Channel) -> str:
    scan = channel.sample_format and _element("scan-element", index=str(index), format=channel.sample_format)
    direction = "output" if channel.output else "input"
    inside = (scan or "") + _attributes(channel.attributes)
    return _element("channel", inside, id=channel.id, name=channel.name, type=direction)


def _attributes(attributes: dict[str, Attribute], tag: str = "attribute") -> str:
    return "".join(f'<{tag} name="{name}"/>' for name in attributes)


def _element(tag: str, inside: str = "", **fields: str | None) -> str:
    listed = "".join(f' {key}="{escape(text)}"' for key, text in fields.items() if text is not None)
    return f"<{tag}{listed}>{inside}</{tag}>" if inside else f"<{tag}{listed}/>"
