"""Whole runs through the real client libraries and the emulators."""

import numpy as np
import pytest

from estimators.pilots import PERIOD
from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import BenchFile, load_bench
from testbed.capture.reader import read_capture
from testbed.files.scenes import read_scene
from testbed.results.analysis import analyse_capture
from testbed.results.replay import replay
from testbed.results.truth import embedded_scene, scene_fields
from testbed.signals.records import Kind
from tests.testbed.benches import changed, run_on, small


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_bench_validates_reaches_the_ideal_gain_and_replays(name, tmp_path):
    summary = run_on(load_bench(name), tmp_path, seed=1).summary
    assert (summary["status"], summary["backend"], summary["verdict"]) == ("complete", "emulated", "ok")
    assert summary["validation_nmse_db"] <= -15
    assert summary["beamforming_gain_db"] == pytest.approx(summary["ideal_gain_db"], abs=1)
    assert replay(tmp_path / "run.h5") == summary


@pytest.mark.parametrize("name", ["paper-ula", "paper-upa"])
def test_observations_through_the_drivers_are_the_scene_plus_noise_at_the_pnr(name, tmp_path):
    analysis = run_on(changed(name, training__method="paper"), tmp_path).analysis
    fields = scene_fields(analysis.header.bench.bench, embedded_scene(analysis.header))
    training = analysis.measurements[Kind.TRAINING]
    errors = [
        m.observation - m.probe.combiner.conj().T @ fields.effective(m.probe.reflection) @ m.probe.precoder
        for m in training
    ]
    assert np.mean(np.abs(np.concatenate(errors)) ** 2) == pytest.approx(0.1, rel=0.3)
    assert np.median([m.noise_cov[0, 0].real for m in training]) == pytest.approx(0.1, rel=0.15)


def test_the_same_seed_gives_the_same_samples_and_another_does_not(tmp_path):
    def samples(seed):
        run_on(small(), tmp_path, seed=seed)
        return b"".join(row.shot.raw.tobytes() for row in read_capture(tmp_path / "run.h5").rows())

    assert samples(3) == samples(3) != samples(4)


def test_a_refined_run_shows_the_papers_result_too(tmp_path):
    summary = run_on(load_bench("paper-ula"), tmp_path, direct=True).summary
    paper = replay(tmp_path / "run.h5", "paper")
    assert summary["backend"] == "direct"
    assert summary["nmse_db"] < paper["nmse_db"] == summary["other_methods"]["paper"]["nmse_db"]


DIGITAL = {"rx__network": None, "training__paths": [1, 1], "emulation__paths": [1, 1]}
SEPARATE = {"rx_radio": {"model": "ad9361", "address": "emulated"}}
HARDWARE = {
    "subarrays": {"rx__network__layout": "subarray"},
    "three-bit shifters": {"rx__network__phase_bits": 3},
    "planar array": {"rx__antennas": [4, 4], "training__uses": 60},
    "fully digital": {**DIGITAL, "rx__antennas": 2, "tx": {"antennas": 2, "channels": [1, 0]}},
    "mapped chips": {
        "rx__network__map": [[c, a, f"U{c}{a // 4}", 3 - a % 4] for c in range(2) for a in range(8)]
    },
    "separate radios": SEPARATE,
    "unlocked radios with a cabled reference": {
        **SEPARATE,
        "rx__channels": [0],
        "rx__reference_channel": 1,
        "emulation__faults": {"unlocked_ppm": 25},
        "emulation__impairments": {"phase_noise_deg": 60},
    },
    "drift and offset": {"emulation__impairments": {"drift_deg": 0.5, "carrier_offset_hz": 1}},
    "IQ imbalance and DC": {
        "emulation__impairments": {"iq_gain_db": 0.5, "iq_phase_deg": 3, "dc_counts": 50}
    },
    "a front end that clips early": {"emulation__impairments": {"clip_level": 0.2}},
    "one bit and echoes": {
        "irs__phase_bits": 1,
        "irs__off_state": False,
        "training__static_path": True,
        "training__uses": 80,
        "emulation__static": 10,
    },
    "mirrored serpentine tiles": {
        "irs__elements": [8, 4],
        "irs__tiles": [2, 1],
        "irs__address": ["emulated"] * 2,
        "irs__order": "serpentine",
        "irs__mirror": "horizontal",
    },
    "column control": {"irs__elements": [16, 4], "irs__control": "column"},
    "row control": {"irs__elements": [4, 16], "irs__control": "row"},
}


@pytest.mark.parametrize("changes", HARDWARE.values(), ids=HARDWARE)
def test_other_hardware_is_estimated_well(changes, tmp_path):
    summary = run_on(small(**changes), tmp_path, seed=2).summary
    assert summary["status"] == "complete", summary["error"]
    assert summary["nmse_db"] < -25
    assert summary["validation_nmse_db"] < -20


@pytest.mark.parametrize("model", ["zna", "copper-mountain"])
def test_each_vna_keeps_its_whole_trace(model, tmp_path):
    bench = changed("vna-opensourceris", vna__model=model, training__uses=64, training__paths=[1, 1])
    assert run_on(bench, tmp_path).summary["nmse_db"] < -25
    assert {row.shot.raw.shape for row in read_capture(tmp_path / "run.h5").rows()} == {(101,)}


def test_a_time_gate_removes_a_late_echo(tmp_path):
    scene = tmp_path / "scene.csv"
    scene.write_text(
        "link,gain_db,phase_deg,depart_u,depart_v,arrive_u,arrive_v,delay_ns\n"
        "tx-irs,0,0,0,0,0.3,0.1,5\nirs-rx,0,0,-0.2,0.2,0,0,5\ntx-rx,40,0,0,0,0,0,80\n"
    )

    def static_db(**gate):
        bench = changed("vna-opensourceris", training__uses=64, training__paths=[1, 1], **gate)
        return run_on(bench, tmp_path, scene=read_scene(scene)).summary["static_db"]

    assert static_db(vna__gate_ns=[-10, 30]) < static_db() - 20


def test_two_opensourceris_boards_make_one_surface(tmp_path):
    bench = changed(
        "pluto-opensourceris", irs__tiles=[2, 1], irs__address=["emulated"] * 2, training__paths=[1, 1]
    )
    outcome = run_on(bench, tmp_path)
    assert outcome.analysis.estimate.cascaded.shape == (1, 512)
    assert outcome.summary["nmse_db"] < -25


def test_probes_that_would_clip_are_sent_with_smaller_pilots(tmp_path):
    summary = run_on(
        small(emulation__pnr=35, training__method="adaptive", irs__elements=256, training__uses=64), tmp_path
    ).summary
    rows = list(read_capture(tmp_path / "run.h5").rows())
    assert max(row.shot.backoff for row in rows) > 0
    assert max(np.abs(row.shot.raw).max() for row in rows) < 2047
    assert rows[0].shot.raw.shape == (2, 4 * PERIOD, 2)
    assert summary["nmse_db"] < -50


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"emulation__faults": {"unlocked_ppm": 25}}, "unlocked clocks"),
        ({"emulation__impairments": {"phase_noise_deg": 40}}, "unlocked clocks"),
        ({"emulation__impairments": {"drift_deg": 30}}, "unlocked clocks"),
        ({"emulation__faults": {"generator_off": True}}, "no signal"),
        ({"emulation__faults": {"surface_unpowered": True}}, "unpowered surface"),
        ({"emulation__pnr": -40}, "no signal"),
    ],
)
def test_a_bench_that_cannot_give_a_true_result_gives_none(changes, fault, tmp_path):
    outcome = run_on(small(**changes), tmp_path)
    assert (outcome.exit_code, outcome.summary["status"]) == (1, "failed")
    assert outcome.summary["error"].startswith(fault)
    assert not outcome.summary["paths"]
    assert read_capture(tmp_path / "run.h5").status == "failed"


def test_uncalibrated_errors_are_not_called_a_good_fit(tmp_path):
    summary = run_on(small(emulation__impairments={"element_phase_deg": 40}), tmp_path).summary
    assert summary["validation_nmse_db"] > -15
    assert summary["verdict"] == "poor fit"
    assert summary["warnings"]


def test_a_factory_scene_completes_and_the_estimate_is_in_its_unit(outside_data, tmp_path):
    scene = read_scene(outside_data / "factory-scenes" / "user-000.csv")
    bench = changed("paper-upa", training__paths=None)
    summary = run_on(bench, tmp_path, scene=scene).summary
    truth = scene_fields(bench.bench, scene).cascaded()
    error = analyse_capture(tmp_path / "run.h5").estimate.cascaded - truth
    assert summary["status"] == "complete"
    assert summary["nmse_db"] == pytest.approx(20 * np.log10(np.linalg.norm(error) / np.linalg.norm(truth)))
    assert summary["nmse_db"] < -3


def test_a_bench_file_with_only_the_required_keys_runs(tmp_path):
    text = 'carrier = "5 GHz"\n[radio]\nmodel = "pluto"\naddress = "emulated"\n'
    text += '[irs]\nmodel = "irs-board"\naddress = "emulated"\nelements = [8, 8]\n'
    assert run_on(BenchFile(text, "least.toml"), tmp_path).summary["nmse_db"] < -15


def test_an_array_in_a_deep_fade_is_not_ok_on_the_word_of_aimed_probes(tmp_path):
    results = [
        run_on(small(emulation__pnr=-12), tmp_path, seed=seed, direct=True).summary for seed in range(8)
    ]
    faint = [each for each in results if each["paths"] and each["validation_floor_db"] > -15]
    assert any("antennas' directions" in warning for each in faint for warning in each["warnings"])
    assert all(each["verdict"] != "ok" for each in faint)
