"""SCPI commands and queries, each checked against the instrument's error queue."""

from __future__ import annotations

import re
from contextlib import suppress

from drivers.roles import DeviceError, Problem
from drivers.visa.connection import Connection, Silence

# An entry of the error queue, such as `-113,"Undefined header"` or Siglent's `0 No Error`.
LAST_ERROR = re.compile(r'(?:^|;)\s*([+-]?[0-9]{1,6})(?:\s*,\s*|\s+)("(?:[^"]|"")*"|[A-Za-z][^";]*)\Z')
NEXT_ERROR = "SYST:ERR?"
UNDEFINED_HEADER, UNTERMINATED_QUERY = -113, -420

_ENTRY = re.compile(r'([+-]?[0-9]{1,6})(?:\s*,\s*|\s+)(["A-Za-z].*)')
_EMPTY = re.compile(r'\+?0,?|"?no errors?\.?"?', re.IGNORECASE)
_LONGEST_QUEUE = 128  # Keysight's, among the longest, holds 100 entries
_LEAST_PATIENCE_S = 0.5  # for a reply that may never come


class Complaint(DeviceError):
    """The instrument queued an error."""

    code = 0


class Dialogue:
    """With `joins`, a message holds several commands and gets one reply. Otherwise each goes by itself.

    With `waits`, a command may go on in the background, and `*OPC?` tells when it has ended.
    """

    def __init__(self, connection: Connection, kind: str, waits: bool = True) -> None:
        self.joins, self.model = True, "the instrument"
        self._connection, self._kind, self._waits = connection, kind, waits
        self._unknown: set[str] = set()

    def begin(self, may_join: bool = True) -> None:
        """Empty the error queue, and learn whether the instrument answers two queries in one line."""
        self._drain()
        self.joins = False
        if may_join:
            with suppress(Silence):
                reply = self._connection.query(f"{NEXT_ERROR};:{NEXT_ERROR}", timeout_s=self._patience_s)
                found = LAST_ERROR.search(reply)
                self.joins = found is not None and found.start() > 0 and int(found[1]) == 0
                if not self.joins:
                    self._connection.drop_line(min(self._patience_s, _LEAST_PATIENCE_S))
            if not self.joins:
                self._drain()

    def do(self, *commands: str, then: tuple[str, ...] = (), timeout_s: float | None = None) -> list[str]:
        """Carry out commands, wait until they have taken effect, and `then` answer these queries."""
        if self.joins:
            # The question is a message of its own, since a mistake would drop the rest of the same one.
            return self._joined(("*OPC?", *then), ";:".join(commands), timeout_s)[1:]
        for command in commands:
            if self._waits:
                self._query(command, "*OPC?", timeout_s=timeout_s)
            self._check(command, self._connection.query(*[command] * (not self._waits), NEXT_ERROR))
        return self.ask(*then) if then else []

    def ask(self, *queries: str) -> list[str]:
        if self.joins:
            return self._joined(queries)
        answers = [self._query(query) for query in queries]
        self._check(";:".join(queries), self._connection.query(NEXT_ERROR))
        return answers

    def ask_if_known(self, query: str) -> str | None:
        """None if this instrument has no such query."""
        if query in self._unknown:
            return None
        try:
            # Behind a query that it knows, an unknown one costs no timeout.
            message = f"{NEXT_ERROR};:{query}" if self.joins else query
            reply = self._connection.query(message, timeout_s=self._patience_s)
        except Silence as silence:
            # Replies keep their order, so an entry that comes next shows that none was coming.
            reply, entry = "", self._connection.query_after_silence(NEXT_ERROR, self._connection.timeout_s)
            if _parsed(entry) is None:
                raise silence from None
        else:
            reply = reply.partition(";")[2] if self.joins else reply
            entry = self._connection.query(NEXT_ERROR)
        try:
            self._check(query, entry)
        except Complaint as complaint:
            if complaint.problem == "no reply" and complaint.code != UNTERMINATED_QUERY:
                raise
            reply = ""
        if not reply:
            self._unknown.add(query)
        return reply.strip() or None

    def forget_unknown(self) -> None:
        self._unknown.clear()

    def attempt(self, command: str) -> bool:
        """Carry out a command that the instrument may lack, and say whether it had it."""
        try:
            self.do(command)
        except Complaint as complaint:
            if complaint.problem == "no reply":
                raise
            return False
        return True

    def explained(self, message: str, silence: Silence) -> DeviceError:
        """A query that fails gets no reply at all: only the error queue tells it from a lost one."""
        try:
            entry = _parsed(self._connection.query_after_silence(NEXT_ERROR, self._patience_s))
            return self._complaint(message, *entry, "got no reply, and ") if entry and entry[0] else silence
        except DeviceError:
            return silence

    def garbled(self, message: str, reply: str) -> DeviceError:
        self._connection.distrust()
        return self._connection.error(f"the reply to {message} makes no sense: {reply[:80]!r}")

    @property
    def _patience_s(self) -> float:
        timeout_s = self._connection.timeout_s
        return min(timeout_s, max(min(timeout_s, 10.0) / 4, _LEAST_PATIENCE_S))

    def _query(self, *messages: str, timeout_s: float | None = None, about: str = "") -> str:
        try:
            return self._connection.query(*messages, timeout_s=timeout_s)
        except Silence as silence:
            raise self.explained(about or messages[0], silence) from None

    def _joined(
        self, queries: tuple[str, ...], command: str = "", timeout_s: float | None = None
    ) -> list[str]:
        asked = ";:".join(queries)
        messages = filter(None, (command, f"{asked};:{NEXT_ERROR}"))
        about = command or asked
        reply = self._query(*messages, timeout_s=timeout_s, about=about)
        found = LAST_ERROR.search(reply)
        if found is None:  # an unknown query drops the rest of its message, the question of errors too
            self._connection.distrust()
            if (entry := _parsed(self._connection.query(NEXT_ERROR))) and entry[0]:
                raise self._complaint(asked, *entry)
            raise self.garbled(about, reply)
        self._check(about, found[0].lstrip("; "))
        answers = [answer.strip() for answer in reply[: found.start()].split(";")]
        if len(answers) != len(queries):
            raise self.garbled(about, reply)
        return answers

    def _check(self, message: str, reply: str) -> None:
        entry = _parsed(reply)
        if entry is None:
            raise self.garbled(NEXT_ERROR, reply)
        if entry[0]:
            raise self._complaint(message, *entry)

    def _complaint(self, message: str, code: int, text: str, silent: str = "") -> Complaint:
        self._drain()  # later entries would be blamed on later commands
        cause = f"{message} {silent}gave error {code}, {text!r}"
        # Up to -299 the command is at fault. Beyond, the instrument or the exchange is, which may pass.
        problem: Problem = "no reply" if code <= -300 else "refused"
        if code == UNDEFINED_HEADER:
            cause = f"{self.model} does not know {message} (error {code}, {text!r})"
            cause, problem = f"{cause}. Check that this is the address of the {self._kind}", "wrong device"
        complaint = Complaint(self._connection.name, self._connection.address, cause, problem)
        complaint.code = code
        return complaint

    def _drain(self) -> None:
        """Not every instrument has `*CLS`."""
        for _ in range(_LONGEST_QUEUE):
            reply = self._connection.query(NEXT_ERROR)
            if (entry := _parsed(reply)) is None:
                raise self.garbled(NEXT_ERROR, reply)
            if not entry[0]:
                return


def _parsed(reply: str) -> tuple[int, str] | None:
    """The code and the text of an entry of the error queue."""
    if found := _ENTRY.fullmatch(reply):
        return int(found[1]), found[2].strip('"')[:200]
    return (0, "") if _EMPTY.fullmatch(reply) else None
