"""The settling procedure on a closed-form step response. An emulator's would depend on the machine's load."""

import numpy as np
import pytest

from calibration.rig import broadside
from calibration.surface import settling_time_ms
from estimators import Array, System

SYSTEM = System(Array.linear(1), Array.linear(1), Array.linear(8), irs_states=[1, -1])


class SlowSurface:
    def __init__(self, time_constant_ms):
        self.time_constant_ms = time_constant_ms

    def amplitude_after(self, before, after, wait_ms):
        return 1.0 if before is None else 1 - np.exp(-(wait_ms + 1e-3) / self.time_constant_ms)


@pytest.mark.parametrize(("time_constant_ms", "expected_ms"), [(1e-6, 0), (0.5, 4), (5, 32), (100, 256)])
def test_the_wait_is_the_first_that_settles_to_half_a_percent(time_constant_ms, expected_ms):
    assert settling_time_ms(SlowSurface(time_constant_ms), broadside(SYSTEM), 1) == expected_ms
