"""Driver for a SCPI positioner whose commands the bench file gives."""

from __future__ import annotations

import time

import numpy as np

from drivers.visa.instrument import Instrument

POLL_S = 0.05


class Turntable(Instrument):
    """`move` holds `{position}`. The query `done` answers 1 on arrival, and until then 0 or not at all."""

    kind = "turntable"

    def __init__(
        self,
        name: str,
        address: str,
        *,
        move: str,
        done: str = "*OPC?",
        timeout_s: float = 60.0,
        backend: str = "@py",
        baud: int | None = None,
    ) -> None:
        if not all(command.isascii() and command.isprintable() for command in (move, done)):
            raise ValueError(f"{name}: move and done must each be one line of plain ASCII")
        if "{position}" not in move or "?" in move:
            raise ValueError(f'{name}: move must be a command such as "POS {{position}}", not {move!r}')
        if "?" not in done:
            raise ValueError(f'{name}: done must be a query such as "*OPC?", not {done!r}')
        super().__init__(name, address, timeout_s, backend, baud)
        self.move, self.done = move, done

    def turn(self, position: float) -> None:
        """Move, and return on arrival."""
        self._within("position", position, "degrees")
        timeout_s = self._connection.timeout_s
        deadline = time.monotonic() + timeout_s
        self._do(self.move.replace("{position}", np.format_float_positional(position, 6, trim="-")))
        while self._numbers(self.done) == [0]:
            if time.monotonic() > deadline:
                raise self._connection.error(
                    f"still not at {position:g} after {timeout_s:g} s. Check that it can move"
                )
            time.sleep(POLL_S)
