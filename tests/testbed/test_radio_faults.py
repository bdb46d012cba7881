"""Faults of a real radio bench, planted in the emulators: each is mended or named."""

from dataclasses import replace

import numpy as np
import pytest

from calibration import format_calibration
from sims.devices.faults import Faults
from testbed.bench.frequencies import generator_for, require_frequencies
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.capture.schema import CaptureError
from testbed.capture.writer import new_capture
from testbed.engine.starting import RunRequest
from testbed.errors import InputError
from testbed.events import Probed
from testbed.experiments.calibration import calibrate
from testbed.experiments.doctor import examine
from testbed.experiments.runs import resume, run
from testbed.results.replay import replay, stored_summary
from tests.testbed.benches import changed, is_off, run_on, running_emulators, small

CHAINS = {"chain_phase_deg": 40.0, "element_phase_deg": 10.0}


@pytest.fixture(scope="module")
def allowed(tmp_path_factory):
    """One run scatters by several decibels. Each fault, left alone, costs tens."""
    summary = run_on(small(), tmp_path_factory.mktemp("undisturbed")).summary
    assert (summary["verdict"], summary["warnings"]) == ("ok", [])
    return summary["nmse_db"] + 10


def real(bench, **changes):
    """The same file with addresses that nothing may try."""
    tables = {bench.bench.table_of(name) for name in bench.bench.addresses}
    return changed(bench.changed({f"{table}.address": "ip:127.0.0.1:1" for table in tables}), **changes)


def findings(bench, status):
    return {each.check: f"{each.fault}: {each.detail}" for each in examine(bench) if each.status == status}


def named(summary):
    return [text.split(":")[0] for text in summary["warnings"]]


def saved(calibration, folder):
    (folder / "c.json").write_text(format_calibration(calibration), encoding="utf-8")
    return folder / "c.json"


@pytest.mark.parametrize(
    "plan",
    [
        {"generator__frequency": "12.4 GHz"},
        {"generator__frequency": "3.1 GHz", "generator__multiplier": 4, "radio__frequency": "2.4 GHz"},
        {"generator": None, "radio__frequency": "2.4 GHz", "radio__sideband": "lower"},
    ],
)
def test_an_lo_above_the_carrier_does_not_mirror_the_channel(plan, allowed, tmp_path):
    assert run_on(small(**plan), tmp_path).summary["nmse_db"] < allowed


@pytest.mark.parametrize(("lo", "mirrored"), [("12.4 GHz", True), ("7.6 GHz", False)])
def test_files_from_before_the_sideband_was_known_are_not_ok_if_mirrored(lo, mirrored, tmp_path):
    bench, path = small(generator__frequency=lo), tmp_path / "run.h5"
    old = replace(calibrate(bench, ["arrays"], seed=5), tx_gain_db=None, rx_gain_db=None)
    calibrated = run_on(bench, tmp_path, calibration=saved(old, tmp_path)).summary
    assert run_on(bench, tmp_path).summary["verdict"] == replay(path)["verdict"] == "ok"
    capture = read_capture(path)
    for name in ("whole.h5", "part.h5"):
        with new_capture(tmp_path / name, replace(capture.header, knows_sideband=False), 200) as writer:
            for row in capture.rows():
                writer.append(row)
            if name == "whole.h5":
                writer.finish(capture.result)
    whole = tmp_path / "whole.h5"
    for summary in (calibrated, replay(whole), stored_summary(read_capture(whole))):
        assert summary["verdict"] == ("unchecked" if mirrored else "ok")
        assert ("mirrored every phase" in str(summary["warnings"])) == mirrored
    if mirrored:
        with pytest.raises(CaptureError, match="mirrored every phase"):
            resume(tmp_path / "part.h5")


@pytest.mark.parametrize(
    ("carrier", "lo", "radio", "mirrored"),
    [(5.53, 7.73, 2.2, True), (5.53, 3.33, 2.2, False), (1, 2, 3, False)],
)
def test_the_sideband_follows_from_the_three_frequencies(carrier, lo, radio, mirrored):
    generator = {"address": "emulated", "frequency": lo * 1e9}
    bench = changed(
        "pluto-opensourceris", carrier=carrier * 1e9, generator=generator, radio__frequency=radio * 1e9
    )
    assert (bench.bench.mirrors("rx"), require_frequencies(bench.bench)) == (mirrored, [])
    moved = changed(
        bench, carrier=1.01e9 * carrier, generator__frequency=generator_for(bench.bench, 1.01e9 * carrier)
    )
    assert (moved.bench.mirrors("rx"), require_frequencies(moved.bench)) == (mirrored, [])


def test_a_plan_that_does_not_add_up_opens_but_is_refused_and_an_unknown_sideband_warns(tmp_path):
    bench = small(radio__frequency="2.2 GHz")
    with pytest.raises(InputError, match=r"make 9\.8 GHz or 5\.4 GHz, not the carrier of 10 GHz"):
        run_on(bench, tmp_path)
    assert "frequency plan" in findings(bench, "fail")["frequencies"]
    assert "radio.sideband" in require_frequencies(real(changed(bench, generator=None)).bench)[0]


@pytest.mark.parametrize(
    ("bench", "cause"),
    [
        (changed("phaser", carrier="10.8 GHz", training__uses=24), "LO covers 10.5 to 12.7 GHz"),
        (small(carrier="5.53 GHz", generator__frequency="3.33 GHz"), "ADAR1000 covers 8 to 16 GHz"),
    ],
)
def test_beyond_a_devices_range_doctor_fails_a_real_run_is_refused_and_an_emulated_one_warns(
    bench, cause, tmp_path
):
    assert cause in findings(bench, "fail")["frequencies"]
    with pytest.raises(InputError, match=cause):
        run_on(real(bench), tmp_path)
    assert not list(tmp_path.iterdir())
    summary = run_on(bench, tmp_path, use_calibration=False).summary
    assert summary["status"] == "complete"
    assert cause in summary["warnings"][0]


def test_a_stock_pluto_is_refused_with_rf_off_and_an_unlocked_pll_is_named(tmp_path):
    stock = changed("pluto-opensourceris", emulation__faults={"stock_pluto": True})
    with running_emulators(stock, tmp_path) as (path, emulator):
        assert "0.325 to 3.8 GHz" in findings(load_bench(path), "fail")["radio"]
        with pytest.raises(InputError, match="fw_setenv attr_name compatible"):
            run_on(load_bench(path), tmp_path)
        assert emulator.status()["captures"] == 0
    assert (
        "LO unlocked" in findings(changed("phaser", emulation__faults={"pll_unlocked": True}), "fail")["LO"]
    )


def test_a_run_takes_its_calibrations_gain_or_warns(allowed, tmp_path):
    bench = small(emulation__impairments=CHAINS | {"gain_phase_deg": 3.0})
    calibration = calibrate(changed(bench, radio__rx_gain=60), ["arrays"], seed=5)
    summary = run_on(bench, tmp_path, calibration=saved(calibration, tmp_path)).summary
    assert next(read_capture(tmp_path / "run.h5").rows()).shot.rx_gain_db == calibration.rx_gain_db == 60
    assert (summary["nmse_db"] < allowed, summary["warnings"]) == (True, [])
    other = run_on(changed(bench, radio__rx_gain=50), tmp_path, calibration=tmp_path / "c.json").summary
    assert "made at 60 dB of RX gain, not 50 dB" in other["warnings"][0]
    assert other["nmse_db"] > allowed + 10
    unseen = saved(replace(calibration, rx_gain_db=59), tmp_path)
    live = run_on(changed(bench, radio__rx_gain=60), tmp_path, calibration=unseen).summary
    for summary in (live, replay(tmp_path / "run.h5")):
        assert (summary["verdict"], len(summary["warnings"])) == ("unchecked", 1)
    low = saved(replace(calibration, rx_gain_db=30), tmp_path)
    assert "converter's noise" in findings(changed(bench, calibration={"file": str(low)}), "warn")["gains"]
    assert "which TX and RX gain" in replace(calibration, rx_gain_db=None).unknown_gains()[0]


def test_leakage_is_reported_taken_out_and_kept_for_replay_and_resume(allowed, tmp_path):
    bench = small(emulation__impairments={"isolation_db": 65.0})
    assert "with 65 dB of isolation" in findings(bench, "warn")["leakage"]

    def interrupt(event):
        if isinstance(event, Probed) and next(left) == 0:
            raise KeyboardInterrupt

    left = iter(range(25, -1, -1))
    assert run(RunRequest(bench, tmp_path / "run.h5"), interrupt).interrupted
    summary = resume(tmp_path / "run.h5").summary
    assert (summary["verdict"], summary["nmse_db"] < allowed) == ("ok", True)
    assert replay(tmp_path / "run.h5") == summary
    assert any("65 dB of isolation" in text for _, text in read_capture(tmp_path / "run.h5").events)


def test_leakage_is_followed_through_drift_and_reconnections(allowed, tmp_path):
    faults = {"iiod_drop": 0.01, "phase_jump": 1.0}
    bench = small(emulation__impairments={"isolation_db": 65.0, "drift_deg": 0.1}, emulation__faults=faults)
    assert run_on(bench, tmp_path).summary["nmse_db"] < allowed
    assert any("reconnecting" in text for _, text in read_capture(tmp_path / "run.h5").events)


@pytest.mark.parametrize("arrays", [{}, {"rx__network": None, "rx__antennas": 2}], ids=["analog", "digital"])
def test_neither_leakage_nor_bursts_enter_a_calibration(arrays):
    clean = calibrate(small(emulation__impairments=CHAINS, **arrays), ["arrays"], seed=5)
    errors, faults = CHAINS | {"isolation_db": 65.0}, {"burst": 0.1, "burst_db": 40.0}
    leaky = calibrate(
        small(emulation__impairments=errors, emulation__faults=faults, **arrays), ["arrays"], seed=5
    )
    np.testing.assert_allclose(leaky.rx.applied(), clean.rx.applied(), atol=0.02)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"burst": 0.1}, "interference"),
        ({"burst": 0.3, "burst_db": 60.0, "burst_us": 2000.0}, "interference"),
        ({"lost_samples": 0.2}, "lost samples"),
        ({"lost_per_turn": 1}, "lost samples"),
    ],
)
def test_spoilt_captures_are_taken_again_and_named(faults, cause, allowed, tmp_path):
    summary = run_on(small(emulation__faults=faults), tmp_path).summary
    assert (summary["verdict"], named(summary)) == ("ok", [cause])
    assert summary["nmse_db"] < allowed


def test_a_sweep_that_a_burst_hit_is_taken_again(tmp_path):
    surface = {"irs__model": "irs-board", "irs__elements": [8, 8], "training__uses": 32, "emulation__pnr": 10}
    quiet = changed("vna-opensourceris", **surface)
    noisy = changed(quiet, emulation__faults={"burst": 0.2, "burst_db": 45.0})
    before, after = (run_on(bench, tmp_path).summary for bench in (quiet, noisy))
    assert (named(before), named(after)) == ([], ["interference"])
    assert after["validation_nmse_db"] < before["validation_nmse_db"] + 4


def test_doctor_names_bursts_and_blames_nothing_else():
    found = {
        each.check: each for each in examine(small(emulation__faults={"burst": 0.2})) if each.status != "pass"
    }
    assert list(found) == ["captures"]
    assert found["captures"].detail.startswith("interference")


@pytest.mark.parametrize(
    ("faults", "cause"),
    [(Faults(burst=1, burst_us=1e6), "interference"), (Faults(lost_samples=1), "lost samples")],
)
def test_when_no_capture_comes_whole_the_run_stops_names_why_and_resumes(faults, cause, tmp_path):
    with running_emulators(small(radio__samples=4096), tmp_path) as (path, emulator):

        def spoil(event):
            if isinstance(event, Probed):
                emulator.set_faults(faults)

        summary = run(RunRequest(load_bench(path), tmp_path / "run.h5"), spoil).summary
        assert summary["error"].startswith(cause)
        assert is_off(emulator)
        emulator.set_faults(Faults())
        assert resume(tmp_path / "run.h5").summary["verdict"] == "ok"
