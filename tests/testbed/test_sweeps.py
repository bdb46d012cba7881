"""A VNA's whole trace, with no gate given."""

import math
from dataclasses import replace

import numpy as np
import pytest

from testbed import load_bench, open_bench, replay, resume
from tests.testbed.benches import changed, running_emulators
from tests.testbed.test_safety import interrupted_after


def test_a_signal_under_the_noise_of_one_point_is_found_at_its_delay_and_resumes(tmp_path):
    path = tmp_path / "run.h5"
    interrupted_after(changed("vna-opensourceris", emulation__pnr=-17), path, 40)
    summary = resume(path).summary
    metres = math.hypot(1.2, 0.5, 0.2) + math.hypot(2.5, 1.4, 0.1)
    assert summary["delays_ns"] == pytest.approx([metres / 0.2998], abs=1)  # the elements add a little
    assert (summary["verdict"], summary["nmse_db"] < -32) == ("ok", True)
    assert replay(path) == summary


def test_readings_stay_whole_when_the_user_moves_an_antenna_to_another_delay(tmp_path):
    with (
        running_emulators(changed("vna-opensourceris", emulation__static=None), tmp_path) as (path, emulator),
        open_bench(load_bench(path), out=tmp_path / "a.h5") as bench,
    ):
        pattern = np.array(bench.sound(uses=32).summary["pattern"])
        before, scene = abs(bench.sweep(pattern)[0]), emulator.scene()
        later = tuple(replace(ray, delay_s=ray.delay_s + 6e-9) for ray in scene.rays)
        emulator.set_scene(replace(scene, rays=later))
        assert abs(bench.sweep(pattern)[0]) == pytest.approx(before, rel=0.02)
        assert abs(bench.measure([1], [1], bench.system.states[pattern])) == pytest.approx(before, rel=0.02)
