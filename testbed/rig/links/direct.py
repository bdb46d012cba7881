"""A scene evaluated with no devices: the same codes and the same noise as an ideal radio link."""

from __future__ import annotations

import time

import numpy as np

from sims.scene import Fields, complex_normal
from testbed.bench import wiring
from testbed.bench.schema import Bench
from testbed.rig.frontend import Frontend
from testbed.signals.readings import Reading, Shot, demodulator
from testbed.signals.records import Setting


class DirectLink:
    breaks = 0

    def __init__(
        self, bench: Bench, fields: Fields, frontend: Frontend, dwell_s: float, rng: np.random.Generator
    ) -> None:
        self._fields, self._frontend, self._dwell_s, self._rng = fields, frontend, dwell_s, rng
        self._demodulate = demodulator(bench, "response", None)
        self._groups = wiring.element_groups(bench)
        self._noise_var = 10 ** (-bench.emulation.pnr / 10)

    def acquire(self, setting: Setting) -> tuple[Shot, Reading]:
        time.sleep(self._dwell_s)
        probe = self._frontend.probe(setting)
        at_antennas = self._fields.effective(probe.reflection[self._groups]) @ probe.tx.analog
        # The chains share the power, so each chain's own pilot is that much weaker.
        noise_var = self._noise_var * at_antennas.shape[1]
        combine = probe.rx.analog.conj().T
        response = combine @ (at_antennas + complex_normal(at_antennas.shape, noise_var, self._rng))
        noise_cov = noise_var * combine @ combine.conj().T
        shot = Shot(np.hstack([response, noise_cov]))
        return shot, self._demodulate(shot)
