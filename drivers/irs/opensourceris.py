"""Driver for OpenSourceRIS (Heinrichs, Sezgin and Kronberger): 16×16 elements, one bit, no off state."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.irs.port import BAUD, PATIENCE_AT_OPEN, SerialBoard
from drivers.roles import Integers

LINES = 256
PITCH_M = (0.020, 0.013)  # across, down
BAND_HZ = (5.15e9, 5.875e9)

PATTERN_REPLY = re.compile(rb"#0X([0-9A-F]{64})\Z")
VOLTS_REPLY = re.compile(rb"#([0-9]{2}\.[0-9]{2}) V\Z")
SERIAL_REPLY = re.compile(rb"#SerNo: *([0-9]{1,3})\Z")


def nominal_states(frequency_hz: float) -> NDArray[np.complex128]:
    """A rough reflection coefficient for each state, held constant beyond the band. Calibrate for better.

    Published are each state's worst loss, where the phase step peaks, and its value at 5.875 GHz. The
    other points, and the sign of the step, are assumed.
    """
    ghz = frequency_hz / 1e9
    loss_db = [
        np.interp(ghz, [5.15, 5.56, 5.875], [2.5, 5.2, 3.0]),
        np.interp(ghz, [5.15, 5.53, 5.875], [4.8, 2.5, 2.0]),
    ]
    step_deg = np.interp(ghz, [5.15, 5.53, 5.875], [260.0, 180.0, 92.0])
    return np.asarray(10 ** (-np.array(loss_db) / 20) * np.exp([0, 1j * np.radians(step_deg)]), np.complex128)


def parse_pattern(text: str) -> Integers:
    """The state of each line, from 64 hex digits that may follow `0x`, `!0x` or `#0X`."""
    found = re.fullmatch(r"(?:[!#]?0[xX])?([0-9a-fA-F]{64})", text.strip())
    if found is None:
        raise ValueError(f"an OpenSourceRIS pattern is 64 hex digits, with or without 0x, not {text[:80]!r}")
    return np.unpackbits(np.frombuffer(bytes.fromhex(found[1]), np.uint8)).astype(np.int64)


def format_pattern(states: ArrayLike) -> str:
    """`0x` and 64 hex digits, with line 0 as the most significant bit."""
    bits = np.asarray(states)
    if bits.shape != (LINES,) or not ((bits == 0) | (bits == 1)).all():
        raise ValueError(f"an OpenSourceRIS pattern is {LINES} states, each 0 or 1")
    return "0x" + np.packbits(bits == 1).tobytes().hex().upper()


class OpenSourceRis(SerialBoard):
    """The protocol has no sequence numbers, so a reply is known only by its form and its place in line."""

    def __init__(self, name: str, address: str, *, timeout_s: float = 0.5, baud: int = BAUD) -> None:
        super().__init__(name, address, LINES, 2, timeout_s, baud)

    def supply_volts(self) -> float:
        """The voltage at the barrel jack. A board that runs from USB alone reads about zero."""
        with self._exchange():
            return float(self._ask("?Vext", VOLTS_REPLY, "a request for its voltage")[1])

    def _identify(self) -> dict[str, str]:
        # Replies keep their order, so two questions with unlike answers put any late reply behind us.
        self._ask_past_leftovers("?Vext", VOLTS_REPLY, "Check the port and the board's power", first=True)
        # A flipped bit can turn one digit into another, and there is no checksum.
        hint = "The driver needs firmware 1.1 or later"
        serial, again = (self._ask_past_leftovers("?SerialNo", SERIAL_REPLY, hint)[1] for _ in range(2))
        if serial != again:
            raise self._error("the serial number was garbled. Check the cable")
        return {"model": "OpenSourceRIS", "serial": serial.decode()}

    def _latch(self, states: Integers) -> None:
        self._ask("!" + format_pattern(states), re.compile(rb"#OK\Z"), "a pattern")

    def _confirm(self, states: Integers) -> None:
        held = self._ask("?Pattern", PATTERN_REPLY, "a check of its pattern")[1]
        if not np.array_equal(parse_pattern(held.decode()), states):
            raise self._error("the board no longer holds its pattern. Check its power and cable")

    def _ask(self, request: str, expected: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        for line in self._replies(f"{request}\n".encode(), self.timeout_s):
            if found := expected.match(line):
                return found
            if line == b"Open Source RIS":
                raise self._error("the board restarted and lost its pattern. Check its power and cable")
            if line:
                raise self._error(f"the reply to {what} was garbled: {line[:80]!r}. Check the cable")
        raise self._error(f"no reply to {what} in {self.timeout_s:g} s. Check the board's power and cable")

    def _ask_past_leftovers(
        self, request: str, expected: re.Pattern[bytes], hint: str, first: bool = False
    ) -> re.Match[bytes]:
        message = f"\n{request}\n".encode()  # the first newline ends a command that was cut short
        timeout_s = self._patience_at_open_s if first else PATIENCE_AT_OPEN * self.timeout_s
        for line in self._first_replies(message) if first else self._replies(message, timeout_s):
            if found := expected.search(line):
                return found
            if line == b"#READY!":  # it was starting, and heard nothing
                self._write(message)
        raise self._error(f"no reply to {request} in {timeout_s:g} s. {hint}")
