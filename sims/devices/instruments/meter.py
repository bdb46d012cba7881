"""A power meter with one broadband sensor, after Keysight's EPM series."""

from __future__ import annotations

import math
from collections import deque

from sims.devices.faults import FaultInjector
from sims.devices.instruments.analyser import Line
from sims.devices.instruments.instrument import Instrument
from sims.devices.instruments.scpi import ScpiError, boolean, choice, number
from sims.devices.seeds import stream

MOST_DBM = 20.0
SLOPE_DB_PER_GHZ = 0.05  # of the sensor, which the meter takes out at the frequency it is told
NOT_A_NUMBER = 9.91e37


class PowerMeter(Instrument):
    """`line` is as for an analyser. `noise_dbm` is the rms noise of one sample, which adds to its power.

    The filter is a moving average. Without the trigger delay, a reading adds just one sample to it.
    """

    def __init__(
        self,
        injector: FaultInjector,
        hardware_seed: int,
        line: Line,
        *,
        noise_dbm: float = -70.0,
        jitter_db: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(injector, hardware_seed, "irs-testbed", "Power meter")
        self._line, self._noise_mw, self._jitter_db = line, 10 ** (noise_dbm / 10), jitter_db
        self._noise = stream(seed, "meter", "noise")
        self._zero_mw = self._tolerances.gauss(0, self._noise_mw / 4)
        self._level_error_db = self._tolerances.gauss(0, 0.05)
        average = "[SENSe#]:AVERage"
        self._setting("INITiate#:CONTinuous", "continuous", boolean)
        self._setting("UNIT#:POWer", "_unit", lambda text: choice(text, "DBM", "W"))
        self._setting("[SENSe#]:FREQuency[:CW|FIXed]", "frequency_hz", lambda t: number(t, 1e3, 1e12, "HZ"))
        self._setting(
            "TRIGger#[:SEQuence]:SOURce", "_trigger", lambda text: choice(text, "IMMediate", "HOLD")
        )
        self._setting("TRIGger#[:SEQuence]:DELay:AUTO", "_settles", boolean)
        self._setting(f"{average}[:STATe]", "_averaging", boolean)
        self._setting(f"{average}:COUNt:AUTO", "_counts_itself", boolean)
        self._commands |= {
            f"{average}:COUNt": self._set_count,
            f"{average}:COUNt?": lambda: self._count,
            "INITiate#[:IMMediate]": self._initiate,
            "FETCh#[:SCALar][:POWer][:AC]?": self._fetch,
            "READ#[:SCALar][:POWer][:AC]?": self._read,
        }

    def _reset(self) -> None:
        self.continuous, self.frequency_hz, self._unit, self._trigger = True, 50e6, "DBM", "IMM"
        self._averaging, self._counts_itself, self._count, self._settles = True, True, 4, True
        self._samples: deque[float] = deque(maxlen=1024)

    def _set_count(self, text: str) -> None:
        self._count, self._counts_itself, self._averaging = round(number(text, 1, 1024)), False, True

    def _initiate(self) -> None:
        if self.continuous:
            raise ScpiError(-213)
        if self._trigger == "IMM":
            self._sample()

    def _sample(self) -> None:
        milliwatts = 0.0
        if line := self._line():
            error_db = self._level_error_db + SLOPE_DB_PER_GHZ * (self.frequency_hz - line[0]) / 1e9
            milliwatts = 10 ** ((line[1] + error_db + self._noise.normal(0, self._jitter_db)) / 10)
        count = self._count if self._settles else 1
        self._samples.extend(self._noise.normal(milliwatts + self._zero_mw, self._noise_mw, count).tolist())

    def _read(self) -> float:
        self._initiate()
        return self._fetch()

    def _fetch(self) -> float:
        if self.continuous:
            self._sample()
        if not self._samples:
            raise ScpiError(-230)
        kept = list(self._samples)[-(self._count if self._averaging else 1) :]
        milliwatts = sum(kept) / len(kept)
        if milliwatts > 10 ** (MOST_DBM / 10):
            self._report(-231, "Input Overload")
            milliwatts = 10 ** (MOST_DBM / 10)
        if self._unit == "W":
            return milliwatts / 1e3
        if milliwatts <= 0:
            self._report(-231, "Upper window log error")
            return NOT_A_NUMBER
        return 10 * math.log10(milliwatts)
