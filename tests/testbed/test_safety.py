"""However a run ends, RF goes off and the capture is kept."""

import json
import shutil
import signal
import threading
from dataclasses import replace
from itertools import count

import pytest

from sims.devices.faults import Faults
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.control import RunControl
from testbed.engine.starting import RunRequest
from testbed.events import Probed, RfChanged, Step, ignore
from testbed.experiments.runs import resume, run
from testbed.results.replay import replay
from testbed.rig.emulation import scene_of
from testbed.rig.left_on import benches_left_on
from testbed.rig.rack import Rack, locked_rack
from testbed.signals.records import Kind
from tests.testbed.benches import changed, is_off, run_on, running_emulators, small, started, wait_for_rows
from tests.testbed.ordeals import FAULT_KINDS, kill_and_resume, run_with_faults


@pytest.fixture
def bench(tmp_path):
    with running_emulators(small(timeout=200), tmp_path) as running:
        yield running


def interrupted_after(bench_file, path, rows, **options):
    control, seen = RunControl(), []

    def observe(event):
        seen.extend([event] * isinstance(event, Probed))
        if len(seen) == rows:
            control.abort()

    outcome = run(RunRequest(bench_file, path, **options), observe, control)
    assert outcome.exit_code == 130
    return outcome


@pytest.mark.parametrize(
    "signals",
    [[signal.SIGINT], [signal.SIGTERM], [signal.SIGHUP], [signal.SIGINT] * 30],
    ids=["INT", "TERM", "HUP", "INT again and again"],
)
def test_a_signal_turns_rf_off_and_keeps_the_capture(signals, bench, tmp_path):
    (path, emulator), out = bench, tmp_path / "run.h5"
    with started("run", "--bench", path, "--dwell", 20, "--out", out, "--json") as process:
        wait_for_rows(process, out, 8)
        assert not is_off(emulator)
        for number in signals:
            process.send_signal(number)
            threading.Event().wait(0.001)
        printed, complaints = process.communicate()
    assert is_off(emulator)
    assert "Traceback" not in complaints
    assert process.returncode == 130
    assert json.loads(printed)["status"] == read_capture(out).status == "partial"
    assert f"RF is off. Continue with: irs-testbed resume {out}" in complaints


@pytest.mark.parametrize("named", [0, 1])
def test_off_mends_what_a_kill_leaves_and_the_lock_dies_with_its_process(named, bench, tmp_path):
    (path, emulator), out = bench, tmp_path / "run.h5"
    with started("run", "--bench", path, "--dwell", 50, "--out", out) as process:
        wait_for_rows(process, out, 2)
        second = run_on(load_bench(path), tmp_path, "second.h5")
        assert "another irs-testbed is using it" in second.summary["error"]
        assert not (tmp_path / "second.h5").exists()
        assert main(["resume", str(out)]) == 2
        assert emulator.status()["tx_on"]
    assert not is_off(emulator)
    assert main(["off", str(out)][: 1 + named]) == 0
    assert is_off(emulator)
    assert benches_left_on() == ([], [])
    assert run_on(load_bench(path), tmp_path, "second.h5").exit_code == 0


def test_teardown_goes_on_past_a_failing_step(bench):
    path, emulator = bench
    described = load_bench(path).bench

    def refuse():
        raise RuntimeError("stuck")

    with locked_rack(described, described.addresses, ignore, RunControl()) as rack:
        rack.open()
        rack.switch_on({})
        rack.devices["generator"].make_safe = refuse
    assert rack.unsafe == ["generator may still be on: stuck"]
    assert not emulator.status()["supply_on"]


def test_abort_turns_rf_off_while_the_run_is_busy_elsewhere(bench, tmp_path):
    (path, emulator), control, off = bench, RunControl(), threading.Event()

    def observe(event):
        if event == RfChanged("off"):
            off.set()
        if event == Step("estimating"):
            control.abort()
            assert off.wait(20)
            assert is_off(emulator)

    assert run(RunRequest(load_bench(path), tmp_path / "run.h5"), observe, control).exit_code == 130


def test_a_pause_holds_the_run_and_starts_a_new_epoch(tmp_path):
    control = RunControl()

    def observe(event):
        if event == Step("validating", 24):
            control.pause()
            threading.Timer(0.1, control.proceed).start()

    assert run(RunRequest(small(), tmp_path / "run.h5"), observe, control).exit_code == 0
    epochs = {(row.kind, row.epoch) for row in read_capture(tmp_path / "run.h5").rows()}
    assert {(Kind.TRAINING, 0), (Kind.VALIDATION, 1)} <= epochs


def test_a_full_disk_is_refused_before_rf_goes_on(bench, tmp_path, monkeypatch):
    path, emulator = bench
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _folder: usage._replace(free=10**6))
    with pytest.raises(ValueError, match="not enough disk space"):
        run_on(load_bench(path), tmp_path)
    assert emulator.status()["captures"] == 0
    assert [each.name for each in tmp_path.iterdir()] == ["bench.toml"]


@pytest.mark.parametrize("seed", range(3))
def test_a_killed_run_loses_no_probe_and_resumes(seed, tmp_path):
    undisturbed, resumed = kill_and_resume(small(), tmp_path, seed)
    assert resumed["nmse_db"] < undisturbed["predicted_nmse_db"] + 8


@pytest.mark.parametrize(
    ("bench_file", "options"),
    [
        (small(training__method="adaptive", emulation__impairments={"drift_deg": 0.3}), {}),
        (small(), {"direct": True}),
        (changed("paper-upa", tx__antennas=8, rx__antennas=8, irs__elements=32), {}),
    ],
    ids=["adaptive", "direct", "two chips"],
)
def test_a_run_resumes_from_its_capture_alone_and_replays(bench_file, options, tmp_path):
    path = tmp_path / "run.h5"
    interrupted_after(bench_file, path, 30, **options)
    assert replay(path)["status"] == "partial"
    summary = resume(path).summary
    assert (summary["status"], summary["channel_uses"]) == ("complete", summary["planned_uses"])
    assert summary["nmse_db"] < -33
    assert replay(path) == summary == resume(path).summary


def test_a_lasting_fault_names_the_device_and_the_run_resumes_after_it(bench, tmp_path):
    path, emulator = bench
    emulator.set_faults(Faults(board_dies_after=45))
    outcome = run_on(load_bench(path), tmp_path)
    assert (outcome.exit_code, outcome.summary["status"]) == (1, "failed")
    assert outcome.summary["error"].startswith("irs (")
    assert 0 < outcome.summary["channel_uses"] < 40
    assert is_off(emulator)
    emulator.set_faults(Faults())
    assert resume(tmp_path / "run.h5").summary["nmse_db"] < -35


def test_resume_refuses_a_changed_channel_and_leaves_the_capture_alone(bench, tmp_path):
    (path, emulator), out = bench, tmp_path / "run.h5"
    interrupted_after(load_bench(path), out, 30)
    before, scene = out.read_bytes(), emulator.scene()
    moved = replace(scene.rays[0], arrive=(scene.rays[0].arrive[0] + 0.02, 0))
    for other in (scene_of(small(), 7), replace(scene, rays=(moved, *scene.rays[1:]))):
        emulator.set_scene(other)
        assert resume(out).summary["error"].startswith("the channel has changed")
    assert is_off(emulator)
    assert out.read_bytes() == before


def test_resume_refuses_a_changed_bench_but_takes_new_addresses(tmp_path):
    out = tmp_path / "run.h5"
    with running_emulators(small(), tmp_path) as (path, _):
        interrupted_after(load_bench(path), out, 10)
    with running_emulators(small(radio__tx_gain=-25), tmp_path):
        assert "differs in radio.tx_gain" in resume(out).summary["error"]
    with running_emulators(small(emulation__hardware_seed=1), tmp_path):
        path.write_text(path.read_text().replace("hardware_seed = 1", ""))
        assert "the bench has changed: supply was" in resume(out).summary["error"]
    with running_emulators(small(), tmp_path):
        assert resume(out).exit_code == 0


@pytest.mark.parametrize("seed", [0, 1, 9])
def test_passing_faults_are_retried_and_logged(seed, tmp_path):
    summary, struck = run_with_faults(tmp_path, seed, FAULT_KINDS)
    assert len(struck) >= 3
    assert summary["status"] == "complete", summary["error"]
    assert summary["nmse_db"] < -25
    assert any("reconnecting" in text for _, text in read_capture(tmp_path / "run.h5").events)


@pytest.mark.parametrize("fault", [Faults(generator_off=True), Faults(surface_unpowered=True)])
def test_a_signal_lost_in_mid_run_is_noticed_and_its_probes_are_measured_again(fault, bench, tmp_path):
    (path, emulator), out, rows = bench, tmp_path / "run.h5", count()

    def observe(event):
        if isinstance(event, Probed) and next(rows) == 20:
            emulator.set_faults(fault)

    summary = run(RunRequest(load_bench(path), out), observe).summary
    assert summary["error"].startswith("the channel has changed")
    assert len(read_capture(out).kinds) <= 21
    emulator.set_faults(Faults())
    assert resume(out).summary["nmse_db"] < -35


def test_a_resume_that_cannot_reach_one_device_still_turns_the_others_off(bench, tmp_path):
    (path, emulator), out = bench, tmp_path / "run.h5"
    with started("run", "--bench", path, "--dwell", 50, "--out", out) as process:
        wait_for_rows(process, out, 2)
    emulator.set_faults(Faults(visa_late=1.0, late_s=0.3))
    error = resume(out).summary["error"]
    assert not emulator.status()["tx_on"]
    assert "supply may still be on" in error
    assert "RF is off" not in error


@pytest.mark.timeout(50)
def test_an_abort_does_not_wait_out_the_dwell(tmp_path):
    control = RunControl()

    def observe(event):
        if event == RfChanged("on"):
            threading.Timer(0.5, control.abort).start()

    request = RunRequest(small(irs__dwell="60 s"), tmp_path / "run.h5")
    assert run(request, observe, control).exit_code == 130


def test_on_hardware_drift_follows_the_clock_and_a_long_wait_gets_a_reference(tmp_path, monkeypatch):
    monkeypatch.setattr(Rack, "identities", lambda _rack: {"radio": {"model": "AD9361", "serial": "1"}})
    rows = count()

    def observe(event):
        if isinstance(event, Probed) and next(rows) == 6:
            threading.Event().wait(0.6)

    with running_emulators(small(emulation__impairments={"drift_deg": 0.1}), tmp_path) as (path, _):
        real = load_bench(path).changed({"emulation": None})
        summary = run(RunRequest(real, tmp_path / "run.h5"), observe).summary
    assert (summary["backend"], summary["nmse_db"], summary["verdict"]) == ("hardware", None, "ok")
    assert read_capture(tmp_path / "run.h5").kinds[7] is Kind.REFERENCE
    assert replay(tmp_path / "run.h5") == summary
