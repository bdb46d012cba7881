"""Driver for a home-made board, whose messages a template gives."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from drivers.irs.lines import LineError, line_to, quoted, transport_of, trimmed
from drivers.irs.port import BAUD, BOOT_S, checked_pattern
from drivers.irs.template import Template
from drivers.roles import DeviceError, Integers

ANSWER_S = {"serial": 0.5, "tcp": 2.0, "http": 2.0}  # Wi-Fi can hold a packet back for a second
UNANSWERED_S = 0.05  # for a board that gives no acknowledgement to latch a pattern


class TemplateBoard:
    """`wait_s` is the longest wait for a reply; without an acknowledgement, the pause after each pattern.

    `startup_s` is a silent wait after connecting. By default a serial board gets one if it cannot be asked
    over and over: if it never answers, or if it could wake in mid-message with no line end to recover by.
    """

    def __init__(
        self,
        name: str,
        address: str,
        *,
        template: Template,
        lines: int,
        tile: bytes = b"1",
        baud: int = BAUD,
        timeout_s: float | None = None,
        wait_s: float | None = None,
        startup_s: float | None = None,
    ) -> None:
        transport = transport_of(address)
        if (transport == "http") != template.is_http:
            raise ValueError(
                f'{name}: an http:// address and a message such as "GET /set?pattern={{hex}}" go together'
            )
        self.name, self.address, self.lines, self.states = name, address, lines, len(template.codes)
        self.acknowledges = bool(template.acknowledgement) or template.is_http
        self.answers = self.acknowledges or bool(template.identity_query)
        self.timeout_s = (self.acknowledges and wait_s) or timeout_s or ANSWER_S[transport]
        self._pause_s = UNANSWERED_S if wait_s is None else wait_s
        ends_line = (template.identity_query or template.message).endswith((b"\n", b"\r"))
        waits = transport == "serial" and not (self.answers and ends_line)
        self._startup_s = BOOT_S * waits if startup_s is None else startup_s
        self._template, self._tile, self._line = template, tile, line_to(address, baud)
        self._identity: dict[str, str] = {}
        self._last = np.zeros(lines, np.int64)
        self._in_step = self._is_open = False
        self._owed: list[float] = []  # when each pattern was sent whose acknowledgement may still come

    def open(self) -> None:
        """A board that cannot be asked for its identity is sent a pattern, to hear that it is there."""
        self.close()
        try:
            with self._exchange():
                self._line.connect()
                time.sleep(self._startup_s)
                self._identity = {"model": "template", "serial": self._await_board()}
        except BaseException:
            self.close()
            raise
        self._is_open = True

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def show(self, states: Integers) -> None:
        states = checked_pattern(self.name, states, self.lines, self.states).astype(np.int64)
        if not self._is_open:
            raise DeviceError(self.name, self.address, "the port is not open", "unreachable")
        was_in_step, self._last = self._in_step, states
        with self._exchange():
            if not was_in_step:
                self._settle()
            self._latch()

    def make_safe(self) -> None:
        """A surface radiates nothing of its own, so it keeps its pattern."""

    def close(self) -> None:
        self._is_open = False
        with self._line.lock:
            self._line.close()

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        self._in_step = False
        try:
            with self._line.lock:
                yield
        except LineError as error:
            raise DeviceError(self.name, self.address, error.cause, error.problem) from error
        self._in_step = True

    def _await_board(self) -> str:
        """Keep asking on the open port, since opening it again would restart the board again."""
        deadline, doubtful = time.monotonic() + BOOT_S, bool(self._identity)
        while self.answers:
            began = time.monotonic()
            try:
                serial = self._ask_identity() if self._template.identity_query else self._repeat_pattern()
            except LineError as error:
                if error.problem == "unreachable" or self._template.is_http or began > deadline:
                    raise
                doubtful = True
                time.sleep(max(began + min(self.timeout_s, 0.25) - time.monotonic(), 0))
            else:
                if self._template.identity_query:  # replies keep their order, so none of those is left
                    self._owed.clear()
                if doubtful:
                    self._settle()
                return serial
        return ""

    def _settle(self) -> None:
        """A late reply must not acknowledge the next pattern. Each may take as long as the first has."""
        owed, self._owed = self._owed, []
        quiet_s = self.timeout_s + (min(time.monotonic() - owed[0], BOOT_S) if owed else 0.0)
        for _ in range(max(len(owed), 1)):
            if not self._is_acknowledged(self._line.settle(quiet_s)):
                return

    def _repeat_pattern(self) -> str:
        self._latch()
        return ""

    def _latch(self) -> None:
        message = self._template.fill(self._last, self._tile)
        if not self.acknowledges:
            self._line.exchange(message, lambda _heard: False, self._pause_s)
            return
        self._owed.append(time.monotonic())
        heard = self._line.exchange(message, self._is_acknowledged, self.timeout_s)
        if not self._is_acknowledged(heard):
            raise self._unanswered("a pattern", self._template.acknowledgement, heard)
        self._owed.pop()

    def _is_acknowledged(self, heard: bytes) -> bool:
        """It starts a line, or an item of JSON or a web page, so that `NOT OK` and `bad token` are none."""
        wanted = re.escape(trimmed(self._template.acknowledgement))
        start = rb'[\r\n{\[:,">]' if heard.lstrip().startswith((b"{", b"<")) else rb"[\r\n]"
        return re.search(rb'(?:^|%s)[ \t\0]*%s(?!"?\s*:\s*false)' % (start, wanted), heard) is not None

    def _ask_identity(self) -> str:
        """Twice, since a greeting at start-up looks like an answer."""
        answers = []
        for _ in range(2):
            heard = self._line.exchange(
                self._template.identity_query,
                lambda heard: self._identity_in(heard.rpartition(b"\n")[0]),
                self.timeout_s,
            )
            answers.append(self._identity_in(heard))
            if not answers[-1]:
                error = self._unanswered("its identity_query", self._template.identity_reply, heard)
                raise (
                    LineError(error.cause, "wrong device") if heard.strip() and not self._identity else error
                )
        if answers[0] != answers[1]:
            said = " and then ".join(map(quoted, answers))
            raise LineError(f"its identity_query must get the same answer each time, but got {said}")
        return "".join(filter(str.isprintable, answers[0].decode("latin-1")))[:100]

    def _identity_in(self, heard: bytes) -> bytes:
        lines = [b" ".join(heard.split())] if self._template.is_http else heard.splitlines()
        wanted = self._template.identity_reply.strip()
        return next((line.strip() for line in lines if line.strip() and wanted in line), b"")

    def _unanswered(self, what: str, wanted: bytes, heard: bytes) -> LineError:
        if heard.strip():
            cause = f"it answered {what} with {quoted(heard)}, not {quoted(wanted)}"
            return LineError(f"{cause}. Check irs.template, and on a serial port the baud")
        cause = f"no reply to {what} in {self.timeout_s:g} s"
        slow = ", or raise irs.template.wait" * self.acknowledges
        return LineError(
            f"{cause}. Check the port, the board's power, the baud and the message's line end{slow}"
        )
