"""SoapyRemote's calls, answered for one USRP. A client makes several connections, and one opens it."""

from __future__ import annotations

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sims.devices.loopback import HOST, serve_tcp
from sims.devices.soapy.datagrams import Endpoint
from sims.devices.soapy.messages import Found, Long, receive_call, send_reply
from sims.devices.soapy.streamers import PACE_S, Receiver, Transmitter
from sims.devices.soapy.usrp import ANTENNAS, CLOCKS, GAINS, RX, TX, Usrp

_CALL_NS = 500_000  # what a call takes on the device's timer
_HELD_UP_NS = 20_000_000  # when the host is kept from running between reading the time and using it
_FULL_SCALE = 32768.0

# By SoapyRemote's own numbers.
_FIND, _MAKE, _UNMAKE, _HANG_UP, _SERVER_ID, _START_LOG, _STOP_LOG = 0, 1, 2, 3, 20, 21, 22
_GET_TIME = 1101


class ServedUsrp(Usrp):
    def serve(self) -> str:
        self.users: set[_Session] = set()
        self.turn = threading.Lock()
        port = serve_tcp(lambda connection: _Session(self, connection).converse())
        return f"driver=remote,remote=tcp://{HOST}:{port},remote:driver=uhd,remote:type=b200"


class _Session:
    def __init__(self, usrp: ServedUsrp, connection: socket.socket) -> None:
        self._usrp, self._connection = usrp, connection
        self._transmitter: Transmitter | None = None
        self._receiver: Receiver | None = None
        self._without_device: dict[int, Callable[..., object]] = {
            _FIND: lambda asked: Found([self._listing] if self._is_meant(asked) else []),
            _MAKE: self._make,
            _UNMAKE: self._unmake,
            _SERVER_ID: lambda: f"{usrp.serial} at {connection.getsockname()[1]}",
            **dict.fromkeys((_HANG_UP, _START_LOG, _STOP_LOG), lambda: None),
        }
        self._with_device: dict[int, Callable[..., object]] = {
            100: lambda: "b200",  # the driver's key
            101: lambda: "B210",  # the hardware's
            102: lambda: {"mboard_id": "B210", "mboard_serial": usrp.serial, "fw_version": "8.0"},
            202: lambda _way: usrp.channel_count,
            203: lambda _way, _channel: True,  # full duplex
            300: self._open_stream,
            301: self._close_stream,
            302: lambda way, *order: self._receiver.start(*order) if way == RX and self._receiver else 0,
            303: self._deactivate,
            305: lambda _way, _channel: _Several(("CS16", _FULL_SCALE)),
            500: lambda way, _channel: ANTENNAS[way],
            501: _set_antenna,
            **dict.fromkeys((600, 709), lambda way, _channel: way == RX),  # it has DC and gain loops
            601: lambda _way, _channel, _automatic: None,
            701: usrp.set_gain_mode,
            703: usrp.set_gain,
            707: lambda way, _channel: GAINS[way],
            800: usrp.tune,
            802: lambda way, _channel: usrp.tuned_hz[way],
            900: usrp.set_rate,
            901: lambda way, _channel: usrp.rates_hz[way],
            1002: lambda: CLOCKS,
            1003: usrp.set_clock,
            1100: lambda _what: not usrp.injector.faults.no_timer,
            _GET_TIME: self._read_time,
            1200: lambda: ["ref_locked"],
            1201: usrp.read_sensor,
        }

    def converse(self) -> None:
        try:
            with suppress(EOFError):
                while True:
                    self._take_a_turn()
        finally:  # a USRP whose host has gone runs out of samples
            with self._usrp.turn:
                self._unmake()

    def _take_a_turn(self) -> None:
        streams = [each.endpoint.socket for each in (self._transmitter, self._receiver) if each]
        readable = select.select([self._connection, *streams], [], [], PACE_S if self._transmitter else None)[
            0
        ]
        call = receive_call(self._connection) if self._connection in readable else None
        with self._usrp.turn:
            if self._transmitter:  # first, since its samples were sent before any call that follows them
                self._transmitter.work()
            if call:
                send_reply(self._connection, *self._answer(*call))
            if self._receiver:
                self._receiver.work(self._transmitter)

    def _answer(self, number: int, *arguments: Any) -> tuple[object, ...]:
        usrp, calls = self._usrp, self._without_device
        if self in usrp.users:
            calls, usrp.now_ns = calls | self._with_device, usrp.now_ns + _CALL_NS
            if number == _GET_TIME and usrp.injector.strikes("soapy_drop"):
                raise EOFError
        try:
            if number not in calls:
                raise ValueError(f"call {number} is not emulated, or needs an open device")
            reply = calls[number](*arguments)
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            return (error,)
        return tuple(reply) if isinstance(reply, _Several) else (reply,)

    @property
    def _listing(self) -> dict[str, str]:
        return {"driver": "uhd", "type": "b200", "product": "B210", "serial": self._usrp.serial}

    def _is_meant(self, asked: dict[str, str]) -> bool:
        return all(asked.get(key, value) == value for key, value in self._listing.items())

    def _make(self, asked: dict[str, str]) -> None:
        if not self._is_meant(asked):
            raise ValueError("LookupError: KeyError: No devices found")
        if not self._usrp.users:
            self._usrp.reset()
        self._usrp.users.add(self)

    def _unmake(self) -> None:
        self._close_stream(TX)
        self._close_stream(RX)
        self._usrp.users.discard(self)

    def _read_time(self, _what: str) -> Long:
        now = Long(self._usrp.now_ns)
        self._usrp.now_ns += _HELD_UP_NS * self._usrp.injector.strikes("late_command")
        return now

    def _open_stream(
        self, way: int, form: str, channels: list[int], options: dict[str, str], data: str, status: str
    ) -> _Several:
        """A stream is known by its direction."""
        if form != "CS16" or options.get("remote:prot") != "udp":
            raise ValueError("only CS16 over UDP is emulated")
        if not channels or not set(channels) <= set(range(self._usrp.channel_count)):
            raise ValueError(f"LookupError: IndexError: no channels {channels}")
        other = self._receiver if way == TX else self._transmitter
        if other and other.endpoint.channels != len(channels):
            raise ValueError("RuntimeError: b200: two channels one way need two the other way")
        self._close_stream(way)
        endpoint = Endpoint(int(data), int(status), len(channels), int(options["remote:mtu"]))
        if way == TX:
            self._transmitter = Transmitter(self._usrp, channels, endpoint)
        else:
            self._receiver = Receiver(self._usrp, channels, endpoint)
        return _Several((way, str(endpoint.socket.getsockname()[1])))

    def _close_stream(self, way: int) -> None:
        if way == TX and self._transmitter:
            self._transmitter.close()
            self._transmitter = None
        if way == RX and self._receiver:
            self._receiver.close()
            self._receiver = None

    def _deactivate(self, way: int, _flags: int, _time_ns: int) -> int:
        if way == RX and self._receiver:
            self._receiver.stop()
        return 0


class _Several(tuple[object, ...]):
    """A reply of more than one value."""


def _set_antenna(way: int, _channel: int, name: str) -> None:
    if name not in ANTENNAS[way]:
        raise ValueError(f"ValueError: b200: unknown antenna option: {name}")
