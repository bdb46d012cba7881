"""Links that give power alone, each through its real driver, from `doctor` to replay."""

import re
import tomllib
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from drivers.visa import SpectrumAnalyser
from sims.devices.faults import Faults
from sims.devices.loopback import serve_tcp
from sims.scene import placed_scene
from testbed import open_bench
from testbed.bench.loading import BenchFile, load_bench
from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.engine.starting import RunRequest
from testbed.errors import CheckError, InputError
from testbed.events import Probed
from testbed.experiments.calibration import calibrate, procedures_for
from testbed.experiments.doctor import examine
from testbed.experiments.runs import resume, run
from testbed.results.analysis import analyse_capture
from testbed.rig.preflight import survey
from testbed.signals.readings import Shot
from tests.testbed.benches import changed, is_off, run_on, running_emulators, small

ROOM = """
carrier = "5.5 GHz"
[irs]
model = "irs-board"
address = "emulated"
elements = [8, 8]
phase_bits = 2
[training]
method = "adaptive"
paths = [1, 1]
uses = 40
[emulation]
paths = [1, 1]
pnr = "15 dB"
static = "6 dB"
"""
EMULATED = {"address": "emulated"}
PLUTO = {"model": "pluto", **EMULATED}
LINKS = {
    "zero span": {"generator": EMULATED, "analyser": EMULATED},
    "marker": {"generator": EMULATED, "analyser": {**EMULATED, "mode": "marker", "averages": 2}},
    "meter": {"generator": EMULATED, "meter": EMULATED},
    "meter and another's transmitter": {"meter": EMULATED},
    "free-running radios": {
        "radio": PLUTO,
        "rx_radio": PLUTO,
        "training": {"coherent": False},
        "emulation": {"faults": {"unlocked_ppm": 43.0}},
    },
    "receiver and another's transmitter": {"radio": {**PLUTO, "transmit": False}},
    "receiver and generator": {"radio": {**PLUTO, "transmit": False}, "generator": EMULATED},
    "vna": {"vna": {"model": "pna", **EMULATED, "points": 11}, "training": {"coherent": False}},
}


def bench_with(link, **changes):
    values = tomllib.loads(ROOM)
    for table, keys in LINKS[link].items():
        values[table] = values.get(table, {}) | keys
    return changed(BenchFile(tomlkit.dumps(values), "power.toml"), **changes)


def assert_reaches_the_ideal_gain(summary):
    assert (summary["status"], summary["coherent"], summary["verdict"]) == ("complete", False, "ok"), (
        summary["error"] or summary["warnings"]
    )
    assert abs(summary["beamforming_gain_db"] - summary["ideal_gain_db"]) < 1.5


def faults(bench):
    return {finding.fault: finding for finding in examine(bench) if finding.status == "fail"}


@pytest.mark.parametrize("link", LINKS)
def test_a_link_finds_the_best_pattern_and_its_capture_replays(link, tmp_path):
    outcome = run_on(bench_with(link), tmp_path)
    assert_reaches_the_ideal_gain(outcome.summary)
    again = analyse_capture(tmp_path / "run.h5")
    for kind, live in outcome.analysis.measurements.items():
        np.testing.assert_allclose(
            [each.observation for each in again.measurements[kind]], [each.observation for each in live]
        )


def test_a_scene_evaluated_directly_gives_powers_too(tmp_path):
    assert_reaches_the_ideal_gain(run_on(bench_with("zero span"), tmp_path, direct=True).summary)


@pytest.mark.parametrize(
    ("link", "pnr"),
    [("zero span", 10), ("meter", 30), ("free-running radios", 30), ("receiver and generator", 30)],
)
def test_powers_are_those_of_the_scene(link, pnr, tmp_path):
    """At that PNR, the analyser's floor is half of a random pattern's signal."""
    bench = bench_with(link, emulation__pnr=pnr, emulation__static=None)
    patterns = np.random.default_rng(0).integers(4, size=(24, 64))
    with open_bench(bench, out=tmp_path / "measured.h5") as opened:
        measured = opened.sweep(patterns)
    with open_bench(changed(bench, emulation__pnr=100), out=tmp_path / "true.h5", direct=True) as opened:
        true = opened.sweep(patterns)
    assert measured.dtype == np.float64
    assert np.linalg.norm(measured - true) < 0.1 * np.linalg.norm(true)


def test_references_take_out_a_drifting_level(tmp_path):
    bench = bench_with(
        "meter",
        emulation__pnr=50,
        emulation__impairments={"level_drift_db": 0.2},
        training__reference_every=2,
    )
    with open_bench(bench, out=tmp_path / "drift.h5") as opened:
        levelled = opened.sweep(np.tile(np.arange(64) % 3, (150, 1)))
    raw = [row.shot.raw for row in read_capture(tmp_path / "drift.h5").rows() if row.kind.name == "TRAINING"]
    assert np.std(10 * np.log10(levelled)) < 0.5 * np.std(10 * np.log10(raw))


def test_two_receive_chains_keep_the_phase_between_them(tmp_path):
    bench = small(training__coherent=False, training__uses=64, emulation__faults={"unlocked_ppm": 20})
    assert_reaches_the_ideal_gain(run_on(bench, tmp_path).summary)


def stopped_run(path, folder, action, after=25):
    seen = []

    def observe(event):
        seen.extend([event] * isinstance(event, Probed))
        if isinstance(event, Probed) and len(seen) == after:
            action()

    return run(RunRequest(load_bench(path), folder / "run.h5"), observe).summary


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("link", ["zero span", "free-running radios"])
def test_a_run_resumes_only_on_the_same_channel(link, tmp_path):
    with running_emulators(bench_with(link), tmp_path) as (path, emulator):
        assert stopped_run(path, tmp_path, interrupt)["status"] == "partial"
        assert is_off(emulator)
        scene = emulator.scene()
        emulator.set_scene(placed_scene((2, 1, 0), (3, -1, 1), 5.5e9))
        assert "the channel has changed" in resume(tmp_path / "run.h5").summary["error"]
        emulator.set_scene(scene)
        assert_reaches_the_ideal_gain(resume(tmp_path / "run.h5").summary)
        assert is_off(emulator)


def test_a_generator_that_trips_stops_the_run(tmp_path):
    with running_emulators(bench_with("zero span"), tmp_path) as (path, emulator):
        summary = stopped_run(path, tmp_path, lambda: emulator.set_faults(Faults(generator_off=True)))
    assert summary["status"] == "failed"
    assert re.match("the channel has changed|generator", summary["error"])


@pytest.mark.parametrize(
    ("link", "changes", "fault"),
    [
        ("zero span", {}, None),
        ("receiver and another's transmitter", {}, None),
        ("zero span", {"emulation__pnr": -30}, "no signal"),
        ("meter", {"emulation__pnr": -40}, "no signal"),
        ("zero span", {"emulation__faults": {"generator_off": True}}, "generator off"),
        ("meter", {"emulation__faults": {"surface_unpowered": True}}, "unpowered surface"),
        ("meter", {"meter__loss": -10}, "clipping"),
    ],
)
def test_doctor_names_a_planted_fault_and_no_other(link, changes, fault):
    assert set(faults(bench_with(link, **changes))) == {fault} - {None}


def test_no_procedure_that_needs_phase_is_offered():
    assert procedures_for(bench_with("free-running radios").bench) == ["noise"]
    with pytest.raises(InputError, match="calibrating needs phase"):
        calibrate(bench_with("zero span"))


@pytest.mark.parametrize(("link", "has_samples"), [("meter", False), ("receiver and generator", True)])
def test_only_samples_are_exported_as_sigmf(link, has_samples, tmp_path, capsys):
    with open_bench(bench_with(link), out=tmp_path / "one.h5") as opened:
        opened.sweep(np.zeros((1, 64), int))
    code = main(["export", str(tmp_path / "one.h5"), "--out", str(tmp_path / "one.sigmf")])
    assert (code == 0, "one power" in capsys.readouterr().err) == (has_samples, not has_samples)


def test_unlocked_clocks_are_offered_power_alone():
    found = faults(bench_with("free-running radios", training__coherent=None))
    assert "training.coherent = false" in found["unlocked clocks"].remedy


@pytest.mark.parametrize(
    ("link", "changes", "message"),
    [
        ("meter", {"training__coherent": True}, "gives no phase"),
        ("meter", {"radio": PLUTO}, "not both"),
        ("meter", {"rx__antennas": 2}, "one antenna at each end"),
        ("zero span", {"generator__power": 20}, "above limits.generator_power"),
        ("free-running radios", {"generator": EMULATED}, "generator.frequency: missing"),
        ("receiver and generator", {"rx_radio": PLUTO}, "to transmit"),
    ],
)
def test_a_mistake_is_named(link, changes, message):
    with pytest.raises(InputError, match=message):
        bench_with(link, **changes).bench  # noqa: B018


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # pyserial leaves that to the collector
def test_the_documented_link_works_from_whole_decibels_that_scatter(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "adding-a-device.md").read_text(encoding="utf-8")
    code, table = re.search(
        r"## A link that.*?```python\n(.*?)```.*?```toml\n(.*?)```", page, re.DOTALL
    ).groups()
    (tmp_path / "wifi_rssi.py").write_text(code)
    (metadata := tmp_path / "wifi_rssi-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: wifi-rssi\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[irs_testbed.drivers]\nwifi-rssi = wifi_rssi:WifiRssi\n")
    monkeypatch.syspath_prepend(tmp_path)
    rng = np.random.default_rng(0)

    def card(connection):
        with connection.makefile("r") as lines:
            for _ in lines:
                dbm = 10 * np.log10(analyser.read_power().milliwatts) + rng.normal(0, 1.5)
                connection.sendall(b"%d\r\n" % round(dbm))

    emulated = bench_with("marker", generator=None, analyser__averages=1, training__uses=64)
    with running_emulators(emulated, tmp_path) as (path, _):
        bench = load_bench(path)
        with closing(SpectrumAnalyser("card", bench.bench.analyser.address, mode="marker")) as analyser:
            analyser.open()
            analyser.tune(5.5e9)
            link = tomllib.loads(table)["link"] | {"address": f"socket://127.0.0.1:{serve_tcp(card)}"}
            summary = run_on(changed(bench, analyser=None, link=link), tmp_path).summary
    assert (summary["status"], summary["coherent"]) == ("complete", False), summary["error"]
    assert abs(summary["beamforming_gain_db"] - summary["ideal_gain_db"]) < 1.5
    advised = any("average more" in text for text in summary["warnings"])
    assert (summary["verdict"], advised) in (("ok", False), ("unchecked", True))


def test_a_level_that_scatters_in_decibels_is_not_taken_for_an_unpowered_surface(tmp_path):
    """The echo is 10 dB over the switched signal, and the scatter 0.75 dB."""
    refused, rng = Counter(), np.random.default_rng(0)

    def acquire(setting):
        power = abs(10**0.5 + gains @ 1j**setting.states) ** 2 * 10 ** rng.normal(0, 0.075)
        shot = Shot(np.array([power]), 0.0)
        return shot, opened.link._demodulate(shot)

    with open_bench(bench_with("meter and another's transmitter"), out=tmp_path / "run.h5") as live:
        opened = live._bench
        opened.link.acquire = acquire
        for powered in [True] * 60 + [False] * 10:
            gains = powered * np.exp(2j * np.pi * rng.random(64)) / 8
            try:
                survey(opened.link, opened.frontend, rng).require_switching()
            except CheckError:
                refused[powered] += 1
    assert (refused[True] <= 4, refused[False]) == (True, 10)
