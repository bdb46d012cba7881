import socket
from dataclasses import replace

import numpy as np
import pytest

from estimators import Plan, resolve_plan
from estimators.paper import sampling_order
from testbed.bench.loading import load_bench
from testbed.bench.wiring import system_of
from testbed.console import pacing
from testbed.console.state.rf import RfWatch
from testbed.console.widgets.glyphs import braille, duration
from testbed.events import Step
from tests.testbed.benches import small
from tests.testbed.console.fixed import timeline

REAL = small(
    **{f"{name}__address": "127.0.0.1:1" for name in ("radio", "generator", "rx__network", "irs", "supply")}
)


def test_rf_is_not_called_off_by_a_job_that_never_reached_the_radio():
    watch = RfWatch()
    watch.changed(REAL, "off")
    watch.job_ended(REAL, died=False)
    assert watch.state(REAL) == "unchecked"


def test_rf_that_may_be_on_stays_in_sight_on_another_bench():
    watch, other = RfWatch(), load_bench("paper-ula")
    watch.changed(REAL, "on")
    watch.changed(REAL, "unknown")
    watch.job_ended(REAL, died=False)
    assert (watch.state(other), watch.to_turn_off(other)) == ("unknown", [REAL])
    watch.settled(REAL, off=True)
    assert watch.state(other) == watch.state(REAL) == "off"


def test_the_pace_leaves_out_a_pause():
    live = timeline(40)
    live.samples[20:] = [replace(each, time=each.time + 600) for each in live.samples[20:]]
    assert live.seconds_per_probe() == pytest.approx(0.5)


def test_a_training_that_stops_early_has_nothing_left():
    live = timeline(70)
    assert [(stage.done, stage.total) for stage in live.stages()[:2]] == [(64, 64), (6, 32)]
    live.take(Step("validating", 24))
    assert [(stage.done, stage.total) for stage in live.stages()[:3]] == [(64, 64), (6, 6), (0, 24)]


def test_each_use_of_stage_1_fills_an_entry_for_each_chain():
    system = system_of(load_bench("paper-ula").bench)
    order = sampling_order(system, resolve_plan(system, Plan(paths=(2, 2), stage1_uses=64)))
    assert np.bincount(order.ravel()).tolist() == [128, *[2] * 64]


def test_no_frame_is_drawn_while_the_terminal_is_behind(monkeypatch):
    screen, terminal = socket.socketpair()
    with screen, terminal:
        monkeypatch.setattr(pacing, "_TERMINAL", screen.fileno())
        assert pacing.Pacer().is_due(job_running=False)
        screen.setblocking(False)
        screen.send(bytes(2**24))
        assert not pacing.Pacer().is_due(job_running=False)


def test_glyphs():
    assert braille(np.eye(4, dtype=bool)) == ["⠑⢄"]
    assert [duration(each) for each in (0.2, 75, 7500)] == ["1 s", "1:15 min", "2 h 05 min"]
