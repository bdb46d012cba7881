"""What the two kinds of analyser share: a frequency range, and a trace that lags behind the input."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sims.devices.faults import FaultInjector
from sims.devices.instruments.instrument import Instrument
from sims.devices.instruments.scpi import number
from sims.devices.seeds import stream

LOWEST_HZ, HIGHEST_HZ = 9e3, 110e9


class SweptInstrument(Instrument):
    """A sweep replaces the trace once its time is up, or at once when a client waits for it."""

    clamps = False  # whether a number out of range is clamped without an error
    points: int

    def __init__(
        self, injector: FaultInjector, hardware_seed: int, maker: str, model: str, seed: int | None = None
    ) -> None:
        super().__init__(injector, hardware_seed, maker, model)
        self._noise = np.random.default_rng(self._tolerances.getrandbits(64))
        if seed is not None:
            self._noise = stream(seed, model, "noise")
        root = "[SENSe#]:FREQuency"
        self._commands |= {
            f"{root}:STARt": lambda text: self._set_start(self._hertz(text)),
            f"{root}:STOP": lambda text: self._set_stop(self._hertz(text)),
            f"{root}:CENTer": lambda text: self._set_range(self._hertz(text), self.span_hz),
            f"{root}:SPAN": lambda text: self._set_range(self.centre_hz, self._hertz(text, 0.0)),
            f"{root}:STARt?": lambda: self.start_hz,
            f"{root}:STOP?": lambda: self.stop_hz,
            f"{root}:CENTer?": lambda: self.centre_hz,
            f"{root}:SPAN?": lambda: self.span_hz,
        }

    def _reset(self) -> None:
        self.start_hz, self.stop_hz, self.continuous = 10e6, 20e9, True
        self._trace: NDArray[Any] = np.zeros(0)
        self._under_way: NDArray[Any] | None = None
        self._ends_at = 0.0

    @property
    def centre_hz(self) -> float:
        return (self.start_hz + self.stop_hz) / 2

    @property
    def span_hz(self) -> float:
        return self.stop_hz - self.start_hz

    @property
    def frequencies(self) -> NDArray[np.float64]:
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    def _hertz(self, text: str, lowest: float = LOWEST_HZ) -> float:
        return number(text, lowest, HIGHEST_HZ, "HZ", clamp=self.clamps)

    def _set_start(self, hertz: float) -> None:
        self.start_hz, self.stop_hz = hertz, max(hertz, self.stop_hz)

    def _set_stop(self, hertz: float) -> None:
        self.start_hz, self.stop_hz = min(hertz, self.start_hz), hertz

    def _set_range(self, centre_hz: float, span_hz: float) -> None:
        half = min(span_hz / 2, centre_hz - LOWEST_HZ, HIGHEST_HZ - centre_hz)
        self.start_hz, self.stop_hz = centre_hz - half, centre_hz + half

    def _begin(self, trace: NDArray[Any], duration_s: float) -> None:
        self._under_way, self._ends_at = trace, time.monotonic() + duration_s

    def _wait(self) -> None:
        if self._under_way is not None:
            self._trace, self._under_way = self._under_way, None

    def _displayed(self, blank: complex) -> NDArray[Any]:
        """The last finished sweep, or `blank` throughout if none had this many points."""
        if time.monotonic() >= self._ends_at:
            self._wait()
        return self._trace if len(self._trace) == self.points else np.full(self.points, blank)
