"""The operator's hands on an emulated bench: cables, the scene, the turntable and faults."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from sims.devices.loopback import HOST, serve_tcp
from sims.devices.messages import decode, encode

if TYPE_CHECKING:
    from sims.devices.faults import Faults
    from sims.devices.spec import Fixture
    from sims.scene import Scene

TIMEOUT_S = 10.0
MAX_MESSAGE_BYTES = 1 << 24


class Control:
    """A client of the emulator's `control` address. It connects when first used."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        if host != HOST or not port.isdecimal():
            raise ValueError(f"an emulator's control address is {HOST}:PORT, not {address!r}")
        self._endpoint = (host, int(port))
        self._socket: socket.socket | None = None
        self._turn = threading.Lock()

    def connect(self, fixture: Fixture) -> None:
        """Rearrange the antennas and cables."""
        self._ask("connect", fixture)

    def set_scene(self, scene: Scene) -> None:
        self._ask("set_scene", scene)

    def turn(self, angle_deg: float) -> None:
        """Set the surface's angle about its second axis. Its normal turns toward its first axis."""
        self._ask("turn", angle_deg)

    def set_faults(self, faults: Faults) -> None:
        self._ask("set_faults", faults)

    def scene(self) -> Scene:
        """The scene as the surface now sees it, turntable included."""
        scene: Scene = self._ask("scene")
        return scene

    def status(self) -> dict[str, Any]:
        """`tx_on`, `generator_on`, `supply_on`, `fixture`, `captures` served, and `faults` struck by kind."""
        return dict(self._ask("status"))

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _ask(self, *request: object) -> Any:
        with self._turn:
            try:
                self._socket = self._socket or socket.create_connection(self._endpoint, TIMEOUT_S)
                self._socket.sendall(encode(request))
                with self._socket.makefile("rb") as replies:
                    line = replies.readline(MAX_MESSAGE_BYTES)
                if not line:
                    raise ConnectionResetError("the emulator has stopped")
            except BaseException:
                self.close()  # or a late reply would be taken for the next one
                raise
        reply = decode(line)
        if "error" in reply:
            raise ValueError(reply["error"])
        return reply["result"]


def serve_control(actions: Mapping[str, Callable[..., object]]) -> str:
    """Answer `Control` clients with these actions, and return the address."""

    def converse(connection: socket.socket) -> None:
        with connection.makefile("rb") as requests:
            while line := requests.readline(MAX_MESSAGE_BYTES):
                try:
                    action, *arguments = decode(line)
                    reply = {"result": actions[action](*arguments)}
                except (ValueError, TypeError, KeyError) as error:
                    reply = {"error": str(error)}
                connection.sendall(encode(reply))

    return f"{HOST}:{serve_tcp(converse)}"
