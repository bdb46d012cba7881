"""Driver for boards that speak the project's own protocol."""

from __future__ import annotations

import os

from drivers.irs.frames import decode_reply, encode_request, pack_pattern
from drivers.irs.port import BAUD, SerialBoard
from drivers.roles import Integers

MOST_LINES = 4096
MOST_STATES = 2**8 + 1
PASSING_ERRORS = {
    "ERR reset": "the board restarted and lost its pattern. Check its power and cable",
    "ERR checksum": "a request was garbled on its way to the board. Check the cable",
}


class IrsBoard(SerialBoard):
    """A board with `lines` control lines, each with `states` states: its phases, then off if it has that."""

    def __init__(
        self, name: str, address: str, *, lines: int, states: int, timeout_s: float = 0.5, baud: int = BAUD
    ) -> None:
        if not 1 <= lines <= MOST_LINES:
            raise ValueError(
                f"{name}: a board has 1 to {MOST_LINES} control lines, not {lines}. Tile several"
            )
        if not 2 <= states <= MOST_STATES:
            raise ValueError(f"{name}: a board has 2 to {MOST_STATES} states (8 bits and off), not {states}")
        super().__init__(name, address, lines, states, timeout_s, baud)
        # A random start, since a reply to an earlier process may still be on its way.
        self._sequence = int.from_bytes(os.urandom(4))

    def _identify(self) -> dict[str, str]:
        reply = self._ask("ID", "a request for its identity", first=True)
        fields = {key: value for key, _, value in (field.partition("=") for field in reply.split())}
        if fields.get("protocol") != "1" or not {"model", "serial", "lines", "states"} <= fields.keys():
            raise self._error(
                f"the board does not speak protocol 1: it identifies as {reply!r}", "wrong device"
            )
        if (fields["lines"], fields["states"]) != (str(self.lines), str(self.states)):
            raise self._error(
                f"the board has {fields['lines']} lines of {fields['states']} states, but the bench needs "
                f"{self.lines} of {self.states}. Correct the bench file or the firmware's constants",
                "wrong device",
            )
        return fields

    def _latch(self, states: Integers) -> None:
        self._ask(f"SHOW {pack_pattern(states, self.states)}", "a pattern")

    def _confirm(self, states: Integers) -> None:
        self._ask("PING", "a check of its pattern")

    def _ask(self, request: str, what: str, first: bool = False) -> str:
        self._sequence = (self._sequence + 1) % 2**32
        message = encode_request(self._sequence, request)
        timeout_s = self._patience_at_open_s if first else self.timeout_s
        for line in self._first_replies(message) if first else self._replies(message, timeout_s):
            frame = decode_reply(line)
            if frame is None and b"<%08x" % self._sequence in line:
                raise self._error(f"the reply to {what} was garbled. Check the cable")
            if frame is None or frame[0] != self._sequence:
                continue
            verdict, _, details = frame[1].partition(" ")
            if verdict == "OK":
                return details
            if frame[1] in PASSING_ERRORS:
                raise self._error(PASSING_ERRORS[frame[1]])
            raise self._error(f"the board refused {what}: {frame[1]!r}", "refused")
        raise self._error(f"no reply to {what} in {timeout_s:g} s. Check the port and the board's power")
