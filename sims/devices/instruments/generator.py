"""A CW signal generator."""

from __future__ import annotations

from sims.devices.faults import FaultInjector
from sims.devices.instruments.instrument import Instrument
from sims.devices.instruments.scpi import boolean, number


class Generator(Instrument):
    def __init__(self, injector: FaultInjector, hardware_seed: int) -> None:
        super().__init__(injector, hardware_seed, "irs-testbed", "Signal generator")
        self._setting(
            "[SOURce#]:FREQuency[:CW|FIXed]", "frequency_hz", lambda text: number(text, 1e5, 110e9, "HZ")
        )
        self._setting(
            "[SOURce#]:POWer[:LEVel][:IMMediate][:AMPLitude]",
            "power_dbm",
            lambda text: number(text, -130.0, 25.0, "DBM"),
        )
        self._setting("OUTPut#[:STATe]", "on", boolean)

    def _reset(self) -> None:
        self.frequency_hz, self.power_dbm, self._enabled = 1e9, -130.0, False

    @property
    def on(self) -> bool:
        return self._enabled and not self.injector.faults.generator_off

    @on.setter
    def on(self, enabled: bool) -> None:
        self._enabled = enabled
