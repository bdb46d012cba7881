"""The receiver's noise floor, and the transmitter's absolute power."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calibration.rig import Rig, broadside
from calibration.tables import Calibration, Check

_STEP_DB = 10.0


def calibrate_noise(rig: Rig, calibration: Calibration, _rng: np.random.Generator) -> Calibration:
    with rig.connected("terminated"):
        floor = float(np.median([rig.noise_dbfs(broadside(rig.system)) for _ in range(8)]))
    return replace(calibration.with_checks([Check("noise floor", floor, "dBFS", high=-35)]), noise_dbfs=floor)


def calibrate_power(rig: Rig, calibration: Calibration, _rng: np.random.Generator) -> Calibration:
    """Two levels, since an analyser that sees no tone reads its own noise at both."""
    with rig.connected("analyser"):
        high, low = rig.tone_dbm(0.0), rig.tone_dbm(_STEP_DB)
    linearity = Check("TX gain step error", low - high, "dB", low=-1, high=1)
    checks = [Check("TX full-scale power", high, "dBm", low=-40, high=40), linearity]
    return replace(calibration.with_checks(checks), full_scale_dbm=high if linearity.passed else None)
