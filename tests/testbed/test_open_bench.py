"""A user's own experiments from Python."""

import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import testbed
from drivers import DeviceError
from estimators import sound_channel
from sims.devices.faults import Faults
from testbed import InputError, Kind, open_bench, read_capture, replay, resume
from testbed.engine import recorder
from testbed.results.truth import embedded_scene, scene_channel
from testbed.rig.emulation import scene_of
from tests.testbed.benches import changed, is_off, running_emulators, small


def error_db(found, true):
    return 10 * np.log10(np.sum(np.abs(found - true) ** 2) / np.sum(np.abs(true) ** 2))


def truth_of(path):
    header = read_capture(path).header
    return scene_channel(header.bench.bench, embedded_scene(header))


def some_patterns(bench, count):
    return np.random.default_rng(0).integers(2, size=(count, bench.system.irs.size))


@pytest.fixture
def devices(tmp_path):
    with running_emulators(small(timeout=200), tmp_path) as running:
        yield running


def test_a_day_of_experiments_goes_into_one_capture_that_replays(tmp_path):
    out = tmp_path / "day.h5"
    with open_bench("vna-opensourceris", seed=3, out=out) as bench:
        estimate = sound_channel(bench.measure, bench.system, "adaptive", uses=64)
        patterns = some_patterns(bench, 10)
        responses = bench.sweep(patterns)
        outcome = bench.sound(uses=48)
        bench.show(patterns[0])
    predicted = np.array([estimate.channel.effective(bench.system.states[each])[:, 0] for each in patterns])
    assert responses.shape == (10, 1)
    assert error_db(predicted - predicted.mean(), responses - responses.mean()) < -15
    assert (outcome.summary["channel_uses"], outcome.summary["verdict"]) == (48, "ok")
    summary = replay(out)
    assert (summary["status"], summary["channel_uses"], summary["verdict"]) == ("complete", 122, "ok")
    assert summary["nmse_db"] < -25
    for shown in (outcome, outcome.analysis, outcome.estimate, bench, read_capture(out)):
        assert len(repr(shown)) < 1000
    assert "Beamforming gain" in outcome._repr_html_()


@pytest.mark.parametrize("direct", [False, True])
def test_measure_and_sweep_give_the_scene_in_the_same_unit(direct, tmp_path):
    with open_bench(small(), out=tmp_path / "a.h5", direct=direct) as bench:
        patterns = some_patterns(bench, 6) * 8
        precoder, combiner = [2j], 3 * np.exp(2j * np.pi * np.outer(np.arange(8), [1, 3]) / 8)
        reflections = bench.system.states[patterns]
        measured = np.array([bench.measure(precoder, combiner, each) for each in reflections])
        swept = bench.sweep(patterns, precoder, combiner)
        assert bench.sweep(patterns).shape == (6, 2)
    true = [combiner.conj().T @ truth_of(bench.capture).effective(each) @ precoder for each in reflections]
    assert max(error_db(measured, true), error_db(swept, true)) < -22


def test_the_phase_survives_an_idle_time_in_which_it_turned(devices, tmp_path, monkeypatch, caplog):
    path, emulator = devices
    with open_bench(path, out=tmp_path / "a.h5") as bench:
        probe = bench.sound().analysis.design
        asked = probe.precoder, probe.combiner, probe.reflection
        before, scene = bench.measure(*asked), emulator.scene()
        turned = tuple(replace(ray, gain=ray.gain * np.exp(1.3j)) for ray in scene.rays)
        emulator.set_scene(replace(scene, rays=turned))
        monkeypatch.setattr(recorder, "_LONG_IDLE_S", 0.0)
        assert error_db(bench.measure(*asked), before) < -35
    assert not caplog.text
    assert replay(bench.capture)["validation_nmse_db"] < -20


def test_things_may_move_between_two_calls(devices, tmp_path, caplog):
    path, emulator = devices
    with open_bench(path, out=tmp_path / "a.h5") as bench:
        patterns = some_patterns(bench, 8) * 8
        before = bench.sweep(patterns)
        emulator.set_scene(scene_of(small(), 7))
        after, again = bench.sweep(patterns), bench.sweep(patterns)
    assert error_db(after, before) > -5
    assert error_db(again, after) < -20
    assert caplog.text.count("the channel has changed") == 1


def test_a_vna_finds_the_surface_again_after_a_move_that_the_echo_hides(tmp_path, monkeypatch, caplog):
    room = changed("vna-opensourceris", emulation__static="25 dB")
    with (
        running_emulators(room, tmp_path) as (path, emulator),
        open_bench(path, out=tmp_path / "a.h5") as bench,
    ):
        patterns = some_patterns(bench, 12)
        bench.sweep(patterns)
        scene = emulator.scene()
        moved = scene_of(changed(room, emulation__rx_position=["1.2 m", "0.9 m", "0 m"]), 0)
        rays = (*scene.hop("tx-rx"), *scene.hop("tx-irs"), *moved.hop("irs-rx"))
        emulator.set_scene(replace(scene, rays=rays))
        with monkeypatch.context() as patch:
            patch.setattr(recorder, "_LONG_IDLE_S", 0.0)
            bench.measure([1], [1], bench.system.states[patterns[0]])
        measured = np.array([bench.measure([1], [1], each) for each in bench.system.states[patterns]])
        swept = bench.sweep(patterns)
    assert not caplog.text
    assert error_db(measured - measured.mean(), swept - swept.mean()) < -12


def test_bad_arguments_leave_the_bench_open_and_a_dead_device_closes_it(devices, tmp_path, caplog):
    path, emulator = devices
    bench = open_bench(path, out=tmp_path / "a.h5")
    for call, message in (
        (lambda: bench.sweep(np.zeros((3, 31))), r"shape \(count, 32\)"),
        (lambda: bench.sweep(np.full(32, 17)), "17 is not one of the surface's states"),
        (lambda: bench.sweep(bench.system.states[:1].repeat(32)), "reflection coefficients"),
        (lambda: bench.show(np.zeros((2, 32))), "one pattern"),
        (lambda: bench.measure([1], np.ones(7), np.ones(32)), "combiner needs the shape"),
        (lambda: bench.sound("adaptve"), "unknown method"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    bench.measure([1], np.ones(8), np.full(32, 3))
    assert "no such reflection" in caplog.text
    assert not is_off(emulator)
    emulator.set_faults(Faults(board_dies_after=1))
    with pytest.raises(Exception, match=r"irs \("):
        bench.sweep(some_patterns(bench, 5))
    assert is_off(emulator)
    assert read_capture(bench.capture).status == "failed"
    with pytest.raises(InputError, match="this bench is closed"):
        bench.show(np.zeros(32))
    with pytest.raises(ValueError, match="no plan to continue"):
        resume(bench.capture)


ENDINGS = {
    "an exception": "with bench: 1 / 0",
    "an exit with the bench open": "pass",
    "Ctrl-C": "os.kill(os.getpid(), signal.SIGINT); time.sleep(60)",
    "a kernel that is told to stop": "os.kill(os.getpid(), signal.SIGTERM); time.sleep(60)",
}


@pytest.mark.parametrize("ending", ENDINGS.values(), ids=ENDINGS)
def test_however_the_users_code_ends_rf_goes_off_and_the_capture_opens(ending, devices, tmp_path):
    (path, emulator), out = devices, tmp_path / "a.h5"
    program = "import os, signal, sys, time\nfrom testbed import open_bench\n"
    program += f"bench = open_bench(sys.argv[1], out=sys.argv[2])\nbench.sweep([[0] * 32] * 3)\n{ending}"
    subprocess.run([sys.executable, "-c", program, path, out], capture_output=True, timeout=50)
    assert emulator.status()["captures"] > 3
    assert is_off(emulator)
    assert read_capture(out).kinds.count(Kind.TRAINING) == 3


def test_a_sounding_by_another_method_drops_the_files_target(tmp_path):
    changes = {"training.target_nmse": -25}
    with open_bench("vna-opensourceris", out=tmp_path / "day.h5", changes=changes, direct=True) as bench:
        assert bench.sound("vote", uses=32).summary["channel_uses"] == 32


def test_a_request_takes_its_captures_name_as_text(tmp_path):
    request = testbed.RunRequest(small(), out=str(tmp_path / "run.h5"), direct=True)
    assert testbed.run(request).summary["capture"] == str(tmp_path / "run.h5")


def test_a_request_takes_an_empty_name_as_none():
    request = testbed.RunRequest(small(), out="", calibration="")
    assert (request.out, request.calibration) == (None, None)


def test_closing_gives_the_signals_back(tmp_path):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with open_bench(small(), out=tmp_path / "a.h5", direct=True) as bench:
        bench.sweep(some_patterns(bench, 2))
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
    with pytest.raises(ValueError, match="pass overwrite=True"):
        open_bench(small(), out=tmp_path / "a.h5")


def test_the_face_is_lazy_and_whole():
    loaded = "import sys, testbed; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", loaded]).returncode == 0
    assert all(callable(getattr(testbed, name)) for name in testbed.__all__)


def test_a_users_own_file_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "calibration.py").write_text("GAIN = 2\n")
    (tmp_path / "mine.py").write_text("from testbed import open_bench\n")
    done = subprocess.run([sys.executable, tmp_path / "mine.py"], capture_output=True, text=True)
    assert f"{tmp_path / 'calibration.py'} hides the package" in done.stderr


def test_a_program_of_the_first_release_still_runs(tmp_path):
    from sims.inputs import InputError as OldError
    from testbed.analysis import analyse_capture
    from testbed.execution import Outcome
    from testbed.links.readings import Reading
    from testbed.runs import RunRequest, run

    outcome = run(RunRequest(small(), tmp_path / "a.h5", direct=True))
    assert isinstance(outcome, Outcome)
    assert isinstance(analyse_capture(tmp_path / "a.h5").records[0].reading, Reading)
    assert OldError is InputError


def test_a_cell_that_is_run_again_is_told_to_close_its_first_bench(devices, tmp_path):
    path, emulator = devices
    with open_bench(path, out=tmp_path / "a.h5"):
        with pytest.raises(DeviceError, match=r"this very program. Call close\(\)"):
            open_bench(path, out=tmp_path / "b.h5")
        assert not is_off(emulator)
