"""Measuring given patterns, and steering, from the command line."""

import math

import numpy as np
import pytest
import serial

from testbed import (
    Kind,
    RunControl,
    RunRequest,
    designed_pattern,
    load_bench,
    measure_patterns,
    read_capture,
    replay,
    resume,
)
from testbed import steered_pattern as steered
from testbed.bench import wiring
from testbed.cli import main
from testbed.events import Probed
from testbed.experiments.pattern_sets import named_patterns
from testbed.results.truth import scene_channel
from testbed.rig.emulation import scene_of
from tests.testbed.benches import SMALL, changed, is_off, json_of, run_on, running_emulators, small

LEFT_HALF = "0x" + "FF00" * 16


def shown(path):
    """Each element's state, as the board itself tells it: row by row, the first in the highest bit."""
    with serial.serial_for_url(load_bench(path).bench.irs.address[0], 115200, timeout=20) as port:
        port.write(b"?Pattern\n")
        bits = f"{int(port.readline()[3:], 16):0256b}"
    return np.array(list(bits), int).reshape(16, 16).T.ravel()


@pytest.fixture(scope="module")
def sounded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sounded")
    with running_emulators(changed("vna-opensourceris", training__uses=64), folder) as (path, emulator):
        outcome = run_on(load_bench(path), folder)
        yield path, emulator, outcome, shown(path)


def test_a_run_leaves_the_surface_on_its_designed_pattern(sounded):
    _, _, outcome, left = sounded
    assert left.tolist() == outcome.summary["pattern"]
    assert 64 < sum(outcome.summary["pattern"]) < 192


def test_the_receivers_direction_is_reported_in_degrees(sounded):
    (found,) = sounded[2].summary["paths"][0]["receiver_deg"]
    assert found == pytest.approx([math.degrees(math.atan2(-1.4, 2.5)), -2.0], abs=0.5)


def test_steering_by_the_known_positions_gains_what_the_designed_pattern_does(sounded):
    bench_file = load_bench("vna-opensourceris")
    truth = scene_channel(bench_file.bench, scene_of(bench_file, 0))
    states = wiring.nominal_states(bench_file.bench)
    by_positions, designed = (
        abs(truth.matrix() @ states[pattern])[0]
        for pattern in (steered(bench_file), sounded[2].summary["pattern"])
    )
    assert 20 * math.log10(by_positions / designed) > -1


def test_steer_needs_only_the_surface_and_turns_no_rf_on(sounded, tmp_path, capsys):
    path, emulator, outcome, _ = sounded
    alone = tmp_path / "surface.toml"
    alone.write_text(f'[irs]\nmodel = "opensourceris"\naddress = "{load_bench(path).bench.irs.address[0]}"\n')
    captures = emulator.status()["captures"]
    assert main(["steer", str(alone), "--pattern", LEFT_HALF]) == 0
    assert shown(path).tolist() == [1] * 128 + [0] * 128
    assert main(["steer", "--bench", str(alone), "--from", outcome.summary["capture"]]) == 0
    assert shown(path).tolist() == outcome.summary["pattern"]
    assert main(["steer", str(alone), "--source=0,0", "--to", "-30,0"]) == 2
    assert "needs the frequency" in capsys.readouterr().err
    assert main(["steer", str(path), "--source=0,0", "--to", "-30,0", "--json"]) == 0
    assert shown(path).tolist() == json_of(capsys)["pattern"]
    assert emulator.status()["captures"] == captures
    assert main(["steer", str(alone), "--pattern", LEFT_HALF, "--print"]) == 0
    assert capsys.readouterr().out == LEFT_HALF + "\n"
    assert shown(path).tolist() != [1] * 128 + [0] * 128


def test_azimuth_runs_across_and_elevation_upward():
    bench = small(irs__elements=[8, 8], irs__off_state=False)
    for to, across, down in (((30, 0), -4, 0), ((0, 30), 0, 4)):
        # At 30° and half a wavelength, the next element toward the point is a quarter of a turn nearer.
        grid = steered(bench, (0, 0), to).reshape(8, 8)
        assert set((np.diff(grid, axis=0) % 16).flat) == {across % 16}
        assert set((np.diff(grid, axis=1) % 16).flat) == {down % 16}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["steer", "paper-ula"], "steer by what?"),
        (["steer", "paper-ula", "--to=30,0"], "needs the direction 'source'"),
        (["steer", "--pattern", LEFT_HALF], "which surface?"),
        (["steer", "vna-opensourceris", "--to=120,0"], "within ±90°"),
        (["steer", "vna-opensourceris", "--to=10,0,2.5GHz"], "is not a direction"),
        (["measure", "--patterns", "random"], "say how many"),
        (["measure", "--patterns", "random:999999999"], "the limit for this surface"),
        (["measure", "--patterns", "hadamard", "--out", "readings.csv"], "irs-testbed export readings.h5"),
    ],
)
def test_bad_input_gets_its_cause(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("elements", [16, 24])
def test_hadamard_patterns_tell_each_element_from_the_echo(elements):
    bench = small(irs__elements=elements).bench
    reflections = wiring.nominal_states(bench)[named_patterns("Hadamard", bench).states]
    assert np.linalg.matrix_rank(np.column_stack([np.ones(len(reflections)), reflections])) == elements + 1


def test_measured_patterns_replay_to_a_checked_estimate(tmp_path, capsys):
    out = str(tmp_path / "a.h5")
    assert main(["measure", "vna-opensourceris", "--patterns", "random:64", "--out", out, "--json"]) == 0
    summary = json_of(capsys)
    assert (summary["channel_uses"], summary["verdict"]) == (64, None)
    assert summary["readings"]["strongest_db"] > summary["readings"]["weakest_db"]
    estimated = replay(out)
    assert (estimated["verdict"], estimated["channel_uses"]) == ("ok", 64)
    assert max(estimated["validation_nmse_db"], estimated["nmse_db"]) < -15


def test_measuring_resumes_from_its_capture_alone(tmp_path):
    patterns, control, rows = np.random.default_rng(0).integers(17, size=(30, 32)), RunControl(), []

    def observe(event):
        rows.extend([event] * isinstance(event, Probed))
        if len(rows) == 15:
            control.abort()

    with running_emulators(small(), tmp_path) as (path, emulator):
        request = RunRequest(load_bench(path), tmp_path / "a.h5")
        assert measure_patterns(request, patterns, observe, control).exit_code == 130
        assert resume(request.out).summary["channel_uses"] == 30
        assert is_off(emulator)
    recorded = [row.setting.states for row in read_capture(request.out).rows() if row.kind is Kind.TRAINING]
    assert np.array_equal(recorded, patterns)


def test_a_run_can_null_the_link(tmp_path, capsys):
    out = str(tmp_path / "a.h5")
    assert (
        main(["run", "vna-opensourceris", "--objective", "null", "--uses", "64", "--out", out, "--json"]) == 0
    )
    summary = json_of(capsys)
    assert (summary["objective"], summary["verdict"]) == ("null", "ok")
    assert summary["beamforming_gain_db"] < -20


@pytest.mark.parametrize("method", ["greedy", "codebook", "vote"])
def test_a_search_gives_a_pattern_and_its_probes_a_channel(method, tmp_path, capsys):
    out, bench = str(tmp_path / "a.h5"), tmp_path / "bench.toml"
    bench.write_text(SMALL)
    assert main(["run", str(bench), "--direct", "--method", method, "--out", out, "--json"]) == 0
    summary = json_of(capsys)
    assert (summary["verdict"], summary["paths"], len(summary["pattern"])) == ("ok", [], 32)
    assert 3 < summary["beamforming_gain_db"] < summary["ideal_gain_db"] + 3
    assert replay(out) == summary
    assert replay(out, "refined")["measured_design"]["method"] == method


def test_a_surface_alone_may_be_emulated_or_stand_beside_unfinished_tables(tmp_path, capsys):
    path = tmp_path / "surface.toml"
    for rest in ("", "[radio]\nmodel = 'pluto'\n"):
        path.write_text(f'carrier = "5.53 GHz"\n[irs]\nmodel = "opensourceris"\naddress = "emulated"\n{rest}')
        assert main(["steer", str(path), "--source=0,0", "--to=30,0"]) == 0
    path.write_text('carrier = "5.53 GHz"\n')
    assert main(["steer", str(path), "--pattern", "01"]) == 2
    assert "no [irs] table" in capsys.readouterr().err


def test_steer_says_why_a_captures_pattern_may_not_serve(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.toml").write_text(SMALL.replace('"10 GHz"', '"10.5 GHz"'))
    measure_patterns(RunRequest(small(), tmp_path / "a.h5", direct=True), np.eye(32, dtype=int) * 8)
    assert main(["steer", "other.toml", "--from", "a.h5", "--print"]) == 0
    warnings = capsys.readouterr().err
    assert "its verdict is 'unchecked'" in warnings
    assert "measured at 10 GHz, and this bench is at 10.5 GHz" in warnings


def test_measured_patterns_design_a_null_if_the_bench_asks_for_one(tmp_path):
    bench = changed("vna-opensourceris", training__objective="null")
    request = RunRequest(bench, tmp_path / "a.h5", direct=True)
    measure_patterns(request, named_patterns("random:48", bench.bench).states)
    assert replay(request.out)["predicted_gain_db"] < -10


def test_a_pattern_of_rows_is_refused_for_columns_in_those_words(tmp_path):
    rows, columns = (changed("vna-opensourceris", irs__control=each) for each in ("row", "column"))
    run_on(rows.changed({"training.uses": 24}), tmp_path, direct=True)
    with pytest.raises(ValueError, match=r"16 whole rows of 2 states, and this bench has 16 whole columns"):
        designed_pattern(tmp_path / "run.h5", columns)
