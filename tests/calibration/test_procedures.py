"""Calibration through the drivers, against errors planted in the emulators."""

import io
import shlex
from datetime import timedelta

import numpy as np
import pytest

from calibration import format_calibration, parse_calibration
from sims.devices.faults import Faults
from testbed.bench.loading import load_bench
from testbed.cli import main
from testbed.experiments.calibration import calibrate
from testbed.results.replay import replay
from tests.testbed.benches import changed, json_of, run_on, running_emulators, small

ERRORS = {
    "element_gain_db": 1.0,
    "element_phase_deg": 20.0,
    "chain_phase_deg": 40.0,
    "shifter_bits": 4,
    "shifter_ripple_db": 0.5,
    "shifter_phase_deg": 4.0,
    "drift_deg": 0.2,
    "state_phase_deg": 8.0,
    "irs_element_phase_deg": 10.0,
    "off_leakage_db": -20.0,
}
BENCH = small(emulation__impairments=ERRORS, analyser={"address": "emulated"})


@pytest.fixture(scope="module")
def calibration():
    return calibrate(BENCH, seed=5)


@pytest.fixture
def saved(calibration, tmp_path):
    path = tmp_path / "calibration.json"
    path.write_text(format_calibration(calibration))
    return path


def values(calibration):
    return {check.name: check.value for check in calibration.checks}


def test_the_planted_errors_are_measured(calibration):
    found = values(calibration)
    assert all(check.passed for check in calibration.checks)
    assert found["RX element gain, rms"] == pytest.approx(1, abs=0.5)
    assert found["RX element phase, rms"] == pytest.approx(20, abs=8)
    assert found["surface leakage when off"] == pytest.approx(-20, abs=0.5)
    assert found["surface element error, rms"] == pytest.approx(20 * np.log10(np.deg2rad(10)), abs=2.5)
    assert calibration.full_scale_dbm == pytest.approx(7, abs=3)
    # With four bits, codes 0 to 7 do the same, and code 8 is a sixteenth of a turn on.
    steps = np.angle(calibration.rx.common[[7, 8]] / calibration.rx.common[0], deg=True)
    np.testing.assert_allclose(steps, [0, 22.5], atol=3)


def test_a_calibration_gains_15_db_live_and_on_replay(saved, tmp_path):
    plain = run_on(BENCH, tmp_path, "plain.h5").summary
    calibrated = run_on(BENCH, tmp_path, calibration=saved).summary
    assert calibrated["nmse_db"] < plain["nmse_db"] - 15
    assert replay(tmp_path / "plain.h5", calibration_file=saved)["nmse_db"] < plain["nmse_db"] - 15
    saved.unlink()
    assert replay(tmp_path / "run.h5") == calibrated


def test_other_devices_another_carrier_and_old_age_each_warn(calibration, saved, tmp_path):
    other = changed(BENCH, emulation__hardware_seed=1)
    assert "the calibration was made with irs" in " ".join(
        run_on(other, tmp_path, calibration=saved).summary["warnings"]
    )
    assert calibration.doubts(calibration.devices, 10e9, 30) == []
    assert "10 GHz, not 10.2 GHz" in calibration.doubts(calibration.devices, 10.2e9, 30)[0]
    later = calibration.created + timedelta(days=45)
    assert "45 days old" in calibration.doubts(calibration.devices, 10e9, 30, later)[0]


def test_a_calibration_of_another_bench_is_refused(saved, tmp_path):
    with pytest.raises(ValueError, match="of another bench"):
        run_on(load_bench("paper-ula"), tmp_path, calibration=saved)


def test_dead_elements_are_found():
    found = calibrate(small(irs__elements=8, emulation__impairments={"dead_elements": 3}), ["surface"])
    assert (len(found.surface.dead), found.settling_ms) == (3, 0)
    assert [check.name for check in found.checks if not check.passed] == ["surface dead elements"]


def test_a_vna_measures_the_phase_step_of_an_opensourceris_under_echoes():
    found = calibrate(changed("vna-opensourceris", carrier="5.875 GHz", vna__points=21), ["surface"])
    assert values(found)["surface widest phase step"] == pytest.approx(92, abs=8)


def test_a_real_bench_says_what_to_connect_and_waits(tmp_path, monkeypatch, capsys):
    with running_emulators(small(), tmp_path) as (path, emulator):
        path.write_text("".join(line for line in path.read_text().splitlines(True) if "control" not in line))
        arguments = ["calibrate", "--bench", str(path), "--only", "noise", "--out", str(tmp_path / "c.json")]
        monkeypatch.setattr("sys.stdin", io.StringIO(""))
        assert main(arguments) == 2
        assert emulator.status()["captures"] == 0
        monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
        assert main(arguments) == 0
    printed = capsys.readouterr()
    assert "50 Ω load on each RX antenna port" in printed.err
    assert "noise floor" in printed.out


def test_states_come_from_touchstone_files(tmp_path, capsys):
    (tmp_path / "off.s1p").write_text("! state 0\n# GHz S MA R 50\n5.4 0.9 10\n5.6 0.9 -10\n")
    (tmp_path / "ON.S1P").write_text("# MHz S DB R 50\r\n5400 -6.0206 170\r\n5600 -6.0206 -170\r\n", "utf-16")
    files, out = [str(tmp_path / "off.s1p"), str(tmp_path / "ON.S1P")], tmp_path / "c.json"
    arguments = ["calibrate", "--bench", "vna-opensourceris", "--out", str(out), "--json", "--touchstone"]
    assert main([*arguments, files[0]]) == 2
    assert main([*arguments, *files]) == 0
    assert json_of(capsys)["status"] == "complete"
    states = parse_calibration(out.read_text(), "c.json").surface.states
    np.testing.assert_allclose(np.abs(states), [0.9, 0.5], atol=1e-4)
    assert np.angle(states[1] / states[0], deg=True) == pytest.approx(183 + 3 - 360, abs=0.01)


def test_the_file_keeps_the_tables(calibration):
    again = parse_calibration(format_calibration(calibration), "text")
    np.testing.assert_allclose(again.rx.applied(), calibration.rx.applied(), atol=1e-5)
    np.testing.assert_allclose(again.surface.applied(), calibration.surface.applied(), atol=1e-5)
    assert (again.checks, again.devices) == (calibration.checks, calibration.devices)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:900], "cut short"),
        (lambda text: "[]", "not a calibration"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "too new"),
        (lambda text: text.replace('"format_version": 2', '"format_version": "x"'), "damaged: its format_v"),
        (lambda text: text.replace('"elements": [[', '"elements": [[NaN, 0], ['), "finite"),
        (lambda text: text.replace('"dead": []', '"dead": [99]'), "not on the surface"),
        (lambda text: text.replace('"residual"', '"other"'), "it has no 'residual'"),
    ],
)
def test_a_damaged_file_gets_a_clear_error(damage, message, calibration):
    with pytest.raises(ValueError, match=message):
        parse_calibration(damage(format_calibration(calibration)), "c.json")


def test_tables_of_other_devices_are_not_kept(calibration):
    with pytest.raises(ValueError, match="cannot be kept"):
        calibrate(changed(BENCH, emulation__hardware_seed=1), ["noise"], keep=calibration)


def test_a_failing_procedure_does_not_cost_those_before_it(tmp_path, capsys):
    out = tmp_path / "c.json"
    with running_emulators(small(emulation__faults={"generator_off": True}), tmp_path) as (path, _):
        assert main(["calibrate", "--bench", str(path), "--only", "noise", "arrays", "--out", str(out)]) == 1
    assert "--force --only arrays" in capsys.readouterr().err
    assert parse_calibration(out.read_text(), "c.json").noise_dbfs < -40


def test_the_command_that_finishes_a_calibration_keeps_its_touchstone_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = [f"{state}.s1p" for state in range(4)]
    for state, name in enumerate(files):
        (tmp_path / name).write_text(f"# GHz S MA R 50\n1 0.9 {90 * state}\n100 0.9 {90 * state}\n")
    bench = small(irs__phase_bits=2, irs__off_state=False, emulation__faults={"generator_off": True})
    with running_emulators(bench, tmp_path) as (path, emulator):
        asked = ["--only", "noise", "arrays", "--touchstone", *files, "--out", "c.json"]
        assert main(["calibrate", str(path), *asked]) == 1
        emulator.set_faults(Faults())
        assert main(shlex.split(capsys.readouterr().err.split("`")[1])[1:]) == 0
    states = parse_calibration((tmp_path / "c.json").read_text(), "c.json").surface.states
    np.testing.assert_allclose(np.abs(states), 0.9, atol=1e-4)
