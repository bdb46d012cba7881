"""Measuring, steering and nulling by the console's keys, and captures of every kind on its pages."""

from pathlib import Path

import numpy as np
import pytest

from testbed.bench import wiring
from testbed.bench.loading import load_bench
from testbed.cli import main
from testbed.console import lifetime
from testbed.console.state.archive import open_recording, other_results
from testbed.console.state.desk import Desk
from testbed.console.state.sweep import Sweep
from testbed.experiments.steering import steered_pattern
from tests.testbed.benches import is_off
from tests.testbed.campaign.test_runner import OWN_METHOD
from tests.testbed.console.operating import operate
from tests.testbed.console.test_operating import only_capture
from tests.testbed.report.kinds import capture_of

VNA = "vna-opensourceris"


def test_a_file_of_patterns_is_measured_turned_off_and_resumed(rack):
    path, emulator = rack
    states = np.random.default_rng(0).integers(16, size=(60, 32))
    np.savetxt("[b]book.csv", states, "%d", ",")

    async def script(operator):
        await operator.press("m")
        await operator.sees("hadamard", "[b]book.csv")
        await operator.press("end", "enter")
        await operator.until(lambda: operator.desk.live.training)
        await operator.press("o")
        await operator.sees("Partial", "Patterns", "○ RF off")
        assert is_off(emulator)
        await operator.press("r")
        await operator.sees("Complete", "60/60")
        assert "Stage" not in operator.screen

    operate(Desk(load_bench(path)), script, size=(80, 24))
    assert (only_capture().status, only_capture().header.patterns.tolist()) == ("complete", states.tolist())


def test_a_link_is_nulled_and_the_surface_steered_in_each_way():
    bench = load_bench(VNA)

    async def steered(operator, *keys):
        await operator.press("t")
        await operator.sees("Source")
        await operator.press(*keys, "enter")
        await operator.sees("The surface is set", "○ RF off")
        reflection = operator.desk.steered.reflection
        await operator.press("escape")
        await operator.sees("t Steer")
        return (reflection == wiring.nominal_states(bench.bench)[1]).astype(int).tolist()

    async def script(operator):
        assert await steered(operator, "tab", "tab", *"10,0") == steered_pattern(bench, to="10,0").tolist()
        operator.desk.typed["hex"] = "0x" + "F" * 4 + "0" * 60
        assert await steered(operator, "down") == ([1] + [0] * 15) * 16  # the top row
        for field in ("methods", "uses"):  # a digit that comes before the focus has moved turns the page
            await operator.press("tab")
            await operator.until(lambda field=field: getattr(operator.app.focused, "id", None) == field)
        await operator.press("4", "8", "n")
        await operator.sees("Complete", "Null")
        assert only_capture().result["beamforming_gain_db"] < -15
        assert await steered(operator) == only_capture().result["pattern"]

    operate(Desk(bench), script, size=(80, 24))


def test_a_campaign_of_patterns_shows_each_ones_level_and_its_peak():
    sweep = 'position = [-3, 0, 3]\n[[patterns]]\nname = "[i]home"'
    Path("beam.toml").write_text(f'bench = "{VNA}"\n[sweep]\n{sweep}')

    async def script(operator):
        await operator.press("s")
        await operator.sees("3/3 points", "[i]home peaks at", "power that the surface switches")
        stored = Sweep.load(Path("beam.toml"))
        await operator.sees(*(f"{stored.levels_of(summary)[0]:.1f} ━" for summary in stored.summaries))

    operate(Desk(load_bench(VNA), Sweep.load(Path("beam.toml"))), script, size=(100, 30))


@pytest.mark.parametrize(
    ("kind", "texts"),
    [
        ("powers", ["rms error", "mirror image", "use→ power in dB↑", "▼ estimated"]),
        ("search", ["Search", "200/200", "Beamforming gain", "a search finds no directions"]),
        ("script", ["Patterns", "too few"]),
    ],
)
def test_each_kind_of_capture_opens(tmp_path, kind, texts):
    recording = open_recording(capture_of(kind, tmp_path))

    async def script(operator):
        operator.app._show_recording(recording)
        await operator.sees(*texts)
        assert "Resume" not in operator.screen

    operate(Desk(load_bench(VNA)), script)
    assert other_results(recording.timeline.path, recording.method).keys() <= {"refined"}


def test_plain_arguments_are_told_apart_and_a_users_method_runs(tmp_path, monkeypatch, capsys):
    Path("mine.py").write_text(OWN_METHOD)
    Path("sweep.toml").write_text(f'bench = "{VNA}"\n[sweep]\nuses = 48')
    capture_of("three", tmp_path).rename("no suffix")
    opened = []
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr(lifetime, "operate", lambda *both: opened.append(both) or 0)
    assert main(["console", "no suffix", VNA, "--method", "mine.py"]) == main(["console", "sweep.toml"]) == 0
    assert main(["console", "phaser", "--bench", VNA]) == main(["console", "phaser", "sweep.toml"]) == 2
    assert "one bench" in capsys.readouterr().err
    (desk, recording), (swept, _) = opened
    assert (desk.bench.source, recording.timeline.path.name) == (VNA, "no suffix")
    assert swept.sweep.campaign.title == "sweep"

    async def script(operator):
        await operator.sees("▶ scatter", "greedy", "codebook", "vote")
        await operator.press("s")
        await operator.sees("run complete, fit ok", "scatter, seed 0")

    operate(desk, script)
