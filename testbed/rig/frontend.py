"""Between the probes that trainings ask for and the codes that devices take, through a calibration."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calibration.tables import CODES, ArrayTable, Calibration, SurfaceTable, code_phasors, usable_codes
from drivers.roles import Integers
from estimators import Network, Probe, System, Weights
from estimators.arrays import Complex
from testbed.signals.records import Setting

OFF = -1


class AnalogSide:
    """What each code of one side's network really applies."""

    def __init__(self, antennas: int, chains: int, network: Network, table: ArrayTable | None) -> None:
        self.wired = network.mask(antennas, chains)
        self.usable = usable_codes(network.phase_bits)
        applied = table.applied() if table else np.broadcast_to(code_phasors(), (antennas, chains, CODES))
        scale = self.wired / np.sqrt(self.wired.sum(axis=0))
        # The last entry is what the code OFF indexes.
        self._table = np.pad(applied * scale[..., None], ((0, 0), (0, 0), (0, 1)))
        self._unturn = np.exp(-1j * np.angle(applied[..., self.usable])) if table else None
        self._paths = tuple(np.indices((antennas, chains)))

    def codes(self, wanted: Complex) -> Integers:
        """The codes whose phases come nearest to those of `(antennas, chains)` weights."""
        if self._unturn is None:
            steps = len(self.usable)
            nearest = np.rint(np.angle(wanted) * (steps / (2 * np.pi))).astype(np.int64) % steps
        else:
            nearest = (self._unturn * wanted[..., None]).real.argmax(axis=-1)
        return np.where(self.wired & (wanted != 0), self.usable[nearest], OFF)

    def applied(self, codes: Integers) -> Complex:
        return np.asarray(self._table[(*self._paths, codes)])

    def realise(self, analog: Complex, digital: Complex) -> tuple[Integers, Complex]:
        """The nearest codes, and digital weights that undo what is left of each chain's gain and phase."""
        codes = self.codes(analog)
        if self._unturn is None:
            return codes, digital
        applied = self.applied(codes)
        power = np.sum(np.abs(applied) ** 2, axis=0)
        undo = np.sum(applied.conj() * analog, axis=0) / np.where(power > 0, power, 1)
        return codes, digital * undo[:, None]


class Frontend:
    """A system's hardware as best known. `system` has the calibrated states and model error."""

    def __init__(self, nominal: System, calibration: Calibration | None = None) -> None:
        assert nominal.states is not None
        tx, rx, surface = (calibration.tx, calibration.rx, calibration.surface) if calibration else [None] * 3
        _check_fit(nominal, tx, rx, surface)
        surface = surface or SurfaceTable(nominal.states, np.ones(nominal.irs.size, dtype=np.complex128))
        self.tx = AnalogSide(nominal.tx.size, nominal.tx_chains, nominal.tx_network, tx)
        self.rx = AnalogSide(nominal.rx.size, nominal.rx_chains, nominal.rx_network, rx)
        # Trainings ask for "off" as zero, whatever it leaks.
        states = np.where(nominal.states == 0, 0, surface.states)
        self._parts, self._half_powers = np.array([states.real, states.imag]), np.abs(states) ** 2 / 2
        self._unturn = np.exp(-1j * np.angle(surface.elements))
        self._reflections = surface.applied()
        error = float(np.hypot(nominal.model_error, calibration.residual if calibration else 0))
        self.system = replace(nominal, irs_states=states, model_error=error)

    def setting(self, probe: Probe) -> Setting:
        tx_codes, tx_digital = self.tx.realise(probe.tx.analog, probe.tx.digital)
        # A combiner enters the observation conjugated, and that is what its shifters apply.
        rx_codes, rx_digital = self.rx.realise(probe.rx.analog.conj(), probe.rx.digital.conj())
        return Setting(tx_codes, rx_codes, self.states(probe.reflection), tx_digital, rx_digital.conj())

    def states(self, reflection: Complex) -> Integers:
        """The state of each element that comes nearest, given that element's own phase."""
        wanted = (reflection * self._unturn).view(np.float64).reshape(-1, 2)
        nearest: Integers = (wanted @ self._parts - self._half_powers).argmax(axis=1)
        return nearest

    def asking_for(self, states: Integers) -> Complex:
        """The reflection whose nearest states are these."""
        return np.asarray(np.asarray(self.system.states)[states] / self._unturn, np.complex128)

    def probe(self, setting: Setting, stage: int = 1) -> Probe:
        """The probe that a setting really applies."""
        return Probe(
            Weights(self.tx.applied(setting.tx_codes), setting.tx_digital),
            Weights(self.rx.applied(setting.rx_codes).conj(), setting.rx_digital),
            self._reflections[np.arange(len(setting.states)), setting.states],
            stage,
        )


def plain_setting(tx_codes: Integers, rx_codes: Integers, states: Integers) -> Setting:
    """Codes with no digital weighting: all TX chains together, and each RX chain by itself."""
    chains = tx_codes.shape[1]
    together = np.full((chains, 1), 1 / chains, dtype=np.complex128)
    return Setting(tx_codes, rx_codes, states, together, np.eye(rx_codes.shape[1], dtype=np.complex128))


def _check_fit(
    system: System, tx: ArrayTable | None, rx: ArrayTable | None, surface: SurfaceTable | None
) -> None:
    assert system.irs_states is not None
    for what, held, needed in (
        ("TX antennas and chains", tx and tx.elements.shape, (system.tx.size, system.tx_chains)),
        ("RX antennas and chains", rx and rx.elements.shape, (system.rx.size, system.rx_chains)),
        (
            "surface elements and states",
            surface and (len(surface.elements), len(surface.states)),
            (system.irs.size, len(system.irs_states)),
        ),
    ):
        if held and held != needed:
            raise ValueError(f"the calibration is of another bench: its {what} are {held}, not {needed}")
