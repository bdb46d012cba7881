"""What every emulated instrument has: a socket, a table of commands and an error queue."""

from __future__ import annotations

import random
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from itertools import islice
from typing import Any

from sims.devices.boards.ports import TerminalPort
from sims.devices.faults import FaultInjector
from sims.devices.instruments.scpi import MESSAGES, Command, ScpiError, matches, parse
from sims.devices.loopback import HOST, serve_tcp

Reply = bytes | str | float | None
Handler = Callable[..., Reply]

LONGEST_MESSAGE = 65536
QUEUE_LENGTH = 20


class Instrument(ABC):
    """A handler takes the command's parameters as text, and returns the reply if there is one.

    `compound` is what becomes of a message of several commands: their replies come in "one line" or
    "a line each", or the "first alone" is carried out, or the message is "refused".
    """

    compound = "one line"

    def __init__(self, injector: FaultInjector, hardware_seed: int, maker: str, model: str) -> None:
        self.injector = injector
        self.errors: list[int] = []
        self._details: dict[int, str] = {}
        self._tolerances = random.Random(f"{hardware_seed}/{model}")
        self._identity = [maker, model, f"EMU{self._tolerances.randrange(10**6):06d}", "1.0"]
        self._lock = threading.Lock()
        self._commands: dict[str, Handler] = {
            "*IDN?": lambda: ",".join(self._identity),
            "*OPC?": self._operation_complete,
            "*WAI": self._wait,
            "*CLS": lambda: self.errors.clear(),
            "*RST": self._reset,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
        }
        self._reset()

    @abstractmethod
    def _reset(self) -> None:
        """Take the settings that `*RST` gives."""

    def _wait(self) -> None:
        """Let an operation that runs in the background finish."""
        return

    def _setting(self, pattern: str, attribute: str, convert: Callable[[str], Any]) -> None:
        """Add a command that sets an attribute, and the query that reads it."""
        self._commands[pattern] = lambda text: setattr(self, attribute, convert(text))
        self._commands[pattern + "?"] = lambda: getattr(self, attribute)

    def serve(self) -> str:
        """Start listening, and return the VISA address."""
        return f"TCPIP::{HOST}::{serve_tcp(self._converse)}::SOCKET"

    def serve_serial(self, baud: int) -> str:
        """As `serve`, on a serial port. At another line rate it hears nothing."""
        port = TerminalPort()

        def listen() -> None:
            unread = b""
            while True:
                *lines, unread = (unread[-LONGEST_MESSAGE:] + port.read()).split(b"\n")
                for line in lines if port.runs_at(baud) else ():
                    port.write(self.execute(line.decode("latin-1")).replace(b"\n", b"\r\n"))

        threading.Thread(target=listen, daemon=True).start()
        return f"ASRL{port.address}::INSTR"

    def _converse(self, client: socket.socket) -> None:
        with client.makefile("rb") as stream:
            while line := stream.readline(LONGEST_MESSAGE):
                if not line.endswith(b"\n"):  # too long, or cut short by the client's death
                    if len(line) == LONGEST_MESSAGE:
                        self._report(-363)
                    return
                if reply := self.execute(line.decode("latin-1")):
                    if self.injector.strikes("visa_late"):
                        time.sleep(self.injector.faults.late_s)
                    client.sendall(reply)

    def execute(self, message: str) -> bytes:
        """Carry out one message. A query that fails gives no reply, only an entry in the error queue."""
        replies = []
        with self._lock:
            try:
                if self.compound == "refused" and ";" in message:
                    raise ScpiError(-102)
                for command in islice(parse(message), 1 if self.compound == "first alone" else None):
                    if (reply := self._attempt(command)) is not None:
                        replies.append(_encode(reply))
            except ScpiError as error:
                self._report(error.code)
        return (b"\n" if self.compound == "a line each" else b";").join(replies) + b"\n" if replies else b""

    def _attempt(self, command: Command) -> Reply:
        try:
            return self._call(command)
        except ScpiError as error:
            if error.code > -200:  # the parser has lost its place, so the rest of the message goes too
                raise
            self._report(error.code)
            return None

    def _call(self, command: Command) -> Reply:
        pattern = _pattern_of(command.header, tuple(self._commands))
        if pattern is None:
            raise ScpiError(-113)
        handler = self._commands[pattern]
        most = handler.__code__.co_argcount - hasattr(handler, "__self__")
        if len(command.parameters) > most:
            raise ScpiError(-108)
        if len(command.parameters) < most - len(handler.__defaults__ or ()):
            raise ScpiError(-109)
        if pattern[0] != "*" and pattern[-1] != "?" and self.injector.strikes("scpi_error"):
            raise ScpiError(-310)
        reply = handler(*command.parameters)
        if pattern[-1] != "?":
            self._after_command()
        return reply

    def _after_command(self) -> None:
        """Let one setting take its toll on another."""
        return

    def _operation_complete(self) -> int:
        self._wait()
        return 1

    def _report(self, code: int, detail: str = "") -> None:
        self._details[code] = detail and f";{detail}"
        if len(self.errors) < QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def _next_error(self) -> str:
        code = self.errors.pop(0) if self.errors else 0
        return f'{code:+d},"{MESSAGES[code]}{self._details.get(code, "")}"'


@lru_cache(maxsize=1024)
def _pattern_of(header: str, patterns: tuple[str, ...]) -> str | None:
    return next((pattern for pattern in patterns if matches(pattern, header)), None)


def _encode(reply: bytes | str | float) -> bytes:
    if isinstance(reply, bytes):
        return reply
    if isinstance(reply, str):
        return reply.encode("latin-1")
    return b"%d" % reply if isinstance(reply, int) else b"%+.12E" % reply
