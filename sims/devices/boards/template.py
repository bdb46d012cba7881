"""A home-made board that takes the messages of a template, over a serial port, TCP or HTTP."""

from __future__ import annotations

import random
import re
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from sims.devices.boards.board import Board
from sims.devices.boards.ports import Port, SocketPort
from sims.devices.faults import FaultInjector
from sims.devices.loopback import HOST, serve_tcp
from sims.devices.spec import SurfaceSpec

FIELD = re.compile(r"\{(hex|HEX|bytes|bits|digits|list)\}")
SYMBOLS = {"hex": "[0-9a-f]{2}", "HEX": "[0-9A-F]{2}", "bytes": ".", "bits": "[01]", "digits": "[0-9]"}
LONGEST_BACKLOG = 1 << 20


class TemplateBoard(Board):
    """It ignores what is not exactly its message. On a serial port it restarts when that is opened."""

    restarts_on_open_s = 0.2  # far quicker than an Arduino, yet long enough to miss a first request

    def __init__(self, spec: SurfaceSpec, index: int, injector: FaultInjector, hardware_seed: int) -> None:
        super().__init__(spec.board_shape[0] * spec.board_shape[1], injector)
        assert spec.template is not None
        self._template = template = spec.template
        self.serial = random.Random(f"{hardware_seed}/template/{index}").randrange(10**6)
        before, self._form, after = FIELD.split(template.message.replace("{tile}", template.tiles[index]))
        lines, self._symbol = (
            len(self.states),
            SYMBOLS.get(self._form, "[0-9]+" if template.separator else "[0-9]"),
        )
        count = {"bits": lines * template.bits, "digits": lines, "list": lines}.get(
            self._form, -(-lines * template.bits // 8)
        )
        symbols = f"{self._symbol}(?:{re.escape(template.separator)}{self._symbol}){{{count - 1}}}"
        message = f"{re.escape(before)}({symbols}){re.escape(after)}"
        query = f"|{re.escape(template.identity_query)}" if template.identity_query else ""
        self._request = re.compile((message + query).encode("latin-1"), re.DOTALL)

    def coefficients(self, frequency_hz: float) -> NDArray[np.complex128]:
        return np.array(self._template.states, np.complex128)

    def serve(self, port: Port | None = None) -> str:
        if self._template.transport == "tcp":
            self.restarts_on_open_s = 0.0
            return super().serve(port or SocketPort("tcp", one_client=True))
        return super().serve(port)

    def _run(self, restarted: bool) -> None:
        if restarted:
            self._latch(np.zeros_like(self.states))
        while True:
            while not (request := self._request.search(self._unread)):
                self._unread = self._unread[-LONGEST_BACKLOG:] + self._read()
            self._unread = self._unread[request.end() :]
            hears = self._hears(request[0]) and self._port.runs_at(self._template.baud)
            if hears and (reply := self._answer(request)):
                self._send(reply + b"\r\n" * (request[1] is None or request[0].endswith((b"\n", b"\r"))))

    def _answer(self, request: re.Match[bytes]) -> bytes | None:
        template = self._template
        if request[1] is None:
            return f"{template.identity_reply.strip()} EMU{self._own_serial():06d}".strip().encode("latin-1")
        codes = self._codes(request[1].decode("latin-1"))
        if not set(codes) <= set(template.codes):
            return None
        self._latch(np.array([template.codes.index(code) for code in codes]))
        self.patterns += 1
        return template.acknowledgement.encode("latin-1")

    def _codes(self, text: str) -> list[int]:
        template, lines = self._template, len(self.states)
        symbols = re.findall(f"({self._symbol})(?:{re.escape(template.separator)})?", text, re.DOTALL)
        step = -1 if template.bit_order == "lsb-first" else 1
        if self._form in ("digits", "list"):
            codes = [int(symbol) for symbol in symbols]
        else:
            if self._form != "bits":
                numbers = [ord(symbol) if self._form == "bytes" else int(symbol, 16) for symbol in symbols]
                symbols = [f"{number:08b}"[::step] for number in numbers]
            bits, width = "".join(symbols), template.bits
            bits = bits[-lines * width :] if template.bit_order == "reversed" else bits
            codes = [int(bits[at : at + width][::step], 2) for at in range(0, lines * width, width)]
        return codes[::-1] if template.bit_order == "reversed" else codes


class HttpBoard(TemplateBoard):
    """As a microcontroller's web server: one request at a time, each on a connection of its own."""

    def serve(self, port: Port | None = None) -> str:
        board, one_at_a_time = self, threading.Lock()

        class Handler(BaseHTTPRequestHandler):
            def respond(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                words = self.command.encode(), unquote_to_bytes(self.path), body
                if answer := board._respond(b" ".join(filter(None, words))):
                    self.send_response(answer[0])
                    self.send_header("Content-Length", str(len(answer[1])))
                    self.end_headers()
                    self.wfile.write(answer[1])

            do_GET = do_POST = do_PUT = respond

            def log_message(self, format: str, *args: Any) -> None:
                return

        def converse(client: socket.socket) -> None:
            with one_at_a_time:
                Handler(client, (HOST, 0), None)  # type: ignore[arg-type]

        return f"http://{HOST}:{serve_tcp(converse)}"

    def _respond(self, asked: bytes) -> tuple[int, bytes] | None:
        if self._is_dead() or self.injector.strikes("serial_lost"):
            return None
        if self.injector.strikes("serial_late"):
            time.sleep(self.injector.faults.late_s)
        if not (request := self._request.fullmatch(asked)):
            return 404, b"Not found"
        reply = self._answer(request)
        return (400, b"Bad pattern") if reply is None else (200, reply)
