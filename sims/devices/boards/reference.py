"""The project's own board: its firmware file, run unchanged on simulated pins."""

from __future__ import annotations

import binascii
import builtins
import random
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sims.devices.boards.board import Board
from sims.devices.faults import FaultInjector
from sims.devices.spec import SurfaceSpec

FIRMWARE = Path(__file__).parents[3] / "drivers" / "irs" / "firmware" / "main.py"
CLOCK_PIN, DATA_PIN, LATCH_PIN, ENABLE_PIN = 18, 19, 17, 20  # as in the documented wiring


class ShiftRegisters:
    """A chain of 74HC595s, behind as much of MicroPython's `machine` as it takes to drive them."""

    def __init__(self, size: int, on_output: Callable[[bytes], None]) -> None:
        self._shifted = self._stored = random.Random(size).randbytes(size)  # power-up noise
        self._levels = {LATCH_PIN: 0, ENABLE_PIN: 1}
        self._on_output = on_output
        pin: Any = partial(self._pin)
        pin.OUT = 1
        self.machine = SimpleNamespace(Pin=pin, SPI=self._spi)

    def _pin(self, number: int, mode: int | None = None, *, value: int | None = None) -> SimpleNamespace:
        def drive(level: int | None) -> None:
            if mode is not None and level is not None:
                self._drive(number, level)

        drive(value)
        return SimpleNamespace(number=number, value=drive)

    def _spi(self, bus: int, *, baudrate: int, polarity: int, phase: int, sck: Any, mosi: Any) -> Any:
        if (bus, polarity, phase, sck.number, mosi.number) != (0, 0, 0, CLOCK_PIN, DATA_PIN):
            raise ValueError("the registers are on SPI0, and clock on the rising edge")
        return SimpleNamespace(write=self._shift)

    def _shift(self, data: bytes) -> None:
        self._shifted = (self._shifted + data)[-len(self._shifted) :]

    def _drive(self, number: int, level: int) -> None:
        rising = level and not self._levels.get(number)
        self._levels[number] = level
        if number == LATCH_PIN and rising:
            self._stored = self._shifted
        if (number == ENABLE_PIN or (number == LATCH_PIN and rising)) and not self._levels[ENABLE_PIN]:
            self._on_output(self._stored)


class ReferenceBoard(Board):
    def __init__(self, spec: SurfaceSpec, index: int, injector: FaultInjector, hardware_seed: int) -> None:
        super().__init__(spec.board_shape[0] * spec.board_shape[1], injector)
        self._spec = spec
        self.serial = random.Random(f"{hardware_seed}/board/{index}").getrandbits(32)
        self._phases: int = 2**spec.phase_bits
        self._weights = 2 ** np.arange(spec.phase_bits + spec.has_off)[::-1]
        self._bits = len(self.states) * len(self._weights)
        self._requested = False

        registers = ShiftRegisters(-(-self._bits // 8), self._read_pins)
        usb = SimpleNamespace(buffer=SimpleNamespace(readline=self._readline, write=self._send))
        self._firmware = _load_firmware(
            {
                "machine": registers.machine,
                "sys": SimpleNamespace(stdin=usb, stdout=usb),
                "binascii": binascii,
            }
        )

    def coefficients(self, frequency_hz: float) -> NDArray[np.complex128]:
        phasors = np.exp(2j * np.pi * np.arange(self._phases) / self._phases)
        return np.append(phasors, [0] * self._spec.has_off).astype(np.complex128)

    def _run(self, restarted: bool) -> None:
        self._requested = False
        serial = b"EMU%08X" % self._own_serial()
        self._firmware["run"](len(self.states), self._spec.phase_bits, self._spec.has_off, serial)

    def _readline(self, limit: int) -> bytes:
        self._requested = True
        return self._receive(limit)

    def _read_pins(self, outputs: bytes) -> None:
        bits = np.unpackbits(np.frombuffer(outputs, np.uint8), count=self._bits)
        words = bits.reshape(len(self.states), -1) @ self._weights
        self._latch(np.minimum(words, self._phases))  # the off bit overrides the phase bits
        self.patterns += self._requested


def _load_firmware(modules: dict[str, Any]) -> dict[str, Any]:
    """The firmware's globals. It can import `modules` and nothing else."""
    scope: dict[str, Any] = {
        "__name__": "firmware",
        "__builtins__": vars(builtins) | {"__import__": lambda name, *_: modules[name]},
    }
    exec(compile(FIRMWARE.read_bytes(), FIRMWARE, "exec"), scope)
    return scope
