import csv
import io
import json
import math
import signal
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from drivers.visa import Vna
from sims.devices.faults import Faults
from testbed.bench.loading import BenchFile
from testbed.campaign import PointFinished, PointStarted, load_campaign, run_campaign
from testbed.campaign.folder import stored_summaries
from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.control import RunControl
from testbed.events import Notice, Probed, RfChanged, Step
from testbed.results.truth import embedded_scene
from testbed.rig.emulation import scene_of
from testbed.rig.station import open_station
from testbed.signals.records import Kind
from tests.testbed.benches import running_emulators

KILLED_IN_THE_SECOND_POINT = """
import os, signal, sys
from testbed.campaign import PointStarted, load_campaign, run_campaign
from testbed.events import Probed

left = None

def observe(event):
    global left
    if isinstance(event, PointStarted) and event.index == 1:
        left = 12
    elif isinstance(event, Probed) and left and not (left := left - 1):
        os.kill(os.getpid(), signal.SIGKILL)

run_campaign(load_campaign(sys.argv[1]), observe)
"""
OWN_METHOD = """
import numpy as np
from estimators import register_method
from estimators.checks import fresh_probes

register_method("scatter", lambda system, plan: fresh_probes(system, plan.uses, np.random.default_rng(0)))
"""


def table_of(campaign):
    with (campaign.folder / "summary.csv").open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def of_type(kind, events):
    return [event for event in events if isinstance(event, kind)]


def at_probe(count, action):
    seen = []

    def observe(event):
        if isinstance(event, Probed):
            seen.append(event)
            if len(seen) == count:
                action()

    return observe


@pytest.fixture
def standing(campaign_of):
    """The small bench with emulators that outlast a run, as real devices do."""
    bench = campaign_of("", extra='[turntable]\naddress = "emulated"\n').bench
    with open_station(bench, shared=True) as station:
        text = bench.text.replace("[emulation]", f'[emulation]\ncontrol = "{station.addresses["control"]}"')
        for name in ("vna", "irs", "turntable"):
            text = text.replace('"emulated"', f'"{station.addresses[name]}"', 1)
        bench.beside("small bench.toml").write_text(text)
        yield station


def test_a_killed_campaign_finishes_with_each_point_exactly_once(campaign_of, capsys):
    campaign = campaign_of("position = [0, 10, 20]")
    paths = [campaign.capture_of(point) for point in campaign.points]
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_THE_SECOND_POINT, campaign.path], check=False)
    assert killed.returncode == -signal.SIGKILL
    first, partial = paths[0].read_bytes(), read_capture(paths[1])
    times = [row.time for row in partial.rows()]
    assert (partial.status, len(times), paths[2].exists()) == ("partial", 12, False)

    assert main(["campaign", str(campaign.path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "complete"
    assert sorted(campaign.folder.rglob("*.h5")) == sorted(paths)
    assert paths[0].read_bytes() == first
    captures = [read_capture(path) for path in paths]
    assert [row.time for row in captures[1].rows()][:12] == times
    assert len({capture.kinds.count(Kind.TRAINING) for capture in captures}) == 1
    assert (campaign.folder / "summary.png").read_bytes().startswith(b"\x89PNG")

    # Each estimate sees the room turned by its own angle: once, even where it was resumed.
    arrive, depart = (
        campaign.points[0].scene.hop("tx-irs")[0].arrive,
        campaign.points[0].scene.hop("irs-rx")[0].depart,
    )
    for row, angle in zip(table_of(campaign), map(math.radians, (0, 10, 20)), strict=True):
        difference = math.sin(math.asin(depart[0]) + angle) - math.sin(math.asin(arrive[0]) - angle)
        assert (float(row["difference_u"]) - difference + 1) % 2 - 1 == pytest.approx(0, abs=0.01)
        assert row["status"] == "complete"


def test_values_can_be_added_but_other_changes_are_refused(campaign_of, standing):
    run_campaign(first := campaign_of("power = -10"))
    events = []
    result = run_campaign(campaign_of('power = [-30, -10]\nmethod = ["refined"]'), events.append)
    assert [event.index for event in of_type(PointStarted, events)] == [0]
    assert [event.index for event in of_type(PointFinished, events)] == [0, 1]
    weak, strong = (row["validation_floor_db"] for row in result.rows)
    assert weak > strong + 5

    with pytest.raises(ValueError, match="measured with another seed"):
        run_campaign(campaign_of("power = -10", top="seed = 1"))
    with pytest.raises(ValueError, match=r"belongs to .*sweep\.toml"):
        run_campaign(campaign_of("power = -12", top='folder = "sweep-results"', name="other.toml"))
    first.bench.beside("small bench.toml").write_text(first.bench.text.replace("points = 21", "points = 41"))
    with pytest.raises(ValueError, match=r"measured with another vna\.points"):
        run_campaign(campaign_of("power = -10"))


def test_a_folder_in_use_or_with_other_data_is_refused(campaign_of):
    campaign, control = campaign_of(""), RunControl()

    def intrude(event):
        if isinstance(event, PointStarted):
            with pytest.raises(ValueError, match="running in it already"):
                run_campaign(campaign)
            raise KeyboardInterrupt

    assert run_campaign(campaign, intrude, control).exit_code == 130
    assert [row["status"] for row in table_of(campaign)] == ["waiting"]
    with pytest.raises(ValueError, match="holds other data"):
        run_campaign(campaign_of("", top='folder = "."'))


def test_the_operator_is_asked_once_for_each_position_with_rf_off(campaign_of, standing):
    with closing(Vna("vna", standing.addresses["vna"], model="pna", max_power_dbm=0)) as left_on:
        left_on.open()
        left_on.configure(5.4e9, 5.6e9, 21, 1e3, -10.0)
    assert standing.emulator.status()["tx_on"]
    campaign, asked = campaign_of('position = ["=1+1", "$door_$"]\nrepeats = 2'), []
    result = run_campaign(
        campaign, operator=lambda text: asked.append((text, standing.emulator.status()["tx_on"]))
    )
    assert result.exit_code == 0
    assert asked == [(f"RF is off. Set the position to {name}", False) for name in ("=1+1", "$door_$")]
    assert [row["position"] for row in table_of(campaign)] == ["'=1+1"] * 2 + ["$door_$"] * 2


def test_nothing_is_measured_with_nobody_to_set_the_position(campaign_of, monkeypatch, capsys):
    campaign = campaign_of('position = ["door"]')
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    assert main(["campaign", str(campaign.path)]) == 2
    assert "nobody is there" in capsys.readouterr().err
    assert not list(campaign.folder.glob("*.h5"))


def test_a_partial_point_whose_channel_changed_is_kept_and_measured_anew(campaign_of, standing):
    campaign, control, events = campaign_of("position = 5"), RunControl(), []
    stopped = run_campaign(campaign, at_probe(14, control.abort), control)
    assert (stopped.status, stopped.exit_code) == ("partial", 130)
    before = campaign.capture_of(campaign.points[0]).read_bytes()

    standing.emulator.set_scene(scene_of(campaign.bench, 3))
    assert run_campaign(campaign, events.append).status == "complete"
    (kept,) = campaign.folder.glob("set-aside/*.h5")
    assert kept.read_bytes() == before
    assert any("the channel has changed" in notice.text for notice in of_type(Notice, events))
    assert (
        events.index(RfChanged("off")) < events.index(Step("turning to 5°")) < events.index(RfChanged("on"))
    )
    now, unturned = (
        scene.hop("tx-irs")[0].arrive[0] for scene in (standing.emulator.scene(), scene_of(campaign.bench, 3))
    )
    assert math.degrees(math.asin(unturned) - math.asin(now)) == pytest.approx(5)


def test_a_lasting_fault_stops_the_campaign_with_the_way_to_continue(campaign_of, standing):
    campaign = campaign_of("repeats = 2")
    result = run_campaign(
        campaign, at_probe(8, lambda: standing.emulator.set_faults(Faults(board_dies_after=0)))
    )
    assert (result.exit_code, [row["status"] for row in result.rows]) == (1, ["failed", "waiting"])
    assert result.error.startswith("at repeat 1: irs (")
    assert result.error.endswith(f"Continue with: irs-testbed campaign {campaign.path}")
    assert "irs-testbed resume" not in result.error
    standing.emulator.set_faults(Faults())
    assert run_campaign(campaign).status == "complete"
    assert not (campaign.folder / "set-aside").exists()


def test_a_point_with_no_signal_does_not_stop_the_others(campaign_of):
    campaign = campaign_of("position = [180, 0]")
    result = run_campaign(campaign)
    assert [row["status"] for row in result.rows] == ["failed", "complete"]
    assert result.exit_code == 1
    assert "1 of 2 points failed a check" in result.error
    assert embedded_scene(read_capture(campaign.capture_of(campaign.points[0])).header).rays == ()


def test_an_emulated_bench_calibrates_once_for_each_carrier(campaign_of):
    events = []
    campaign = campaign_of("carrier = [5.4e9, 5.6e9]\nrepeats = 2", extra="[calibration]\nrequired = true\n")
    assert run_campaign(campaign, events.append).status == "complete"
    assert sum("needs a calibration" in notice.text for notice in of_type(Notice, events)) == 2
    headers = [read_capture(campaign.capture_of(point)).header for point in campaign.points]
    assert (
        headers[0].calibration == headers[1].calibration != headers[2].calibration == headers[3].calibration
    )
    assert len({header.scene for header in headers}) == 1

    one_for_all = 'calibrations = "sweep-results/5.4GHz.calibration.json"'
    stored_summaries(campaign_of("carrier = [5.4e9, 5.6e9]\nrepeats = 2", top=one_for_all), events.append)
    assert events[-1] == Notice(
        "the calibration has changed; 2 earlier captures keep their own", warning=True
    )


def test_a_released_campaigns_folder_continues(tmp_path):
    with tarfile.open(Path(__file__).with_name("campaign-v1.tar.xz")) as sample:
        sample.extractall(tmp_path, filter="data")
    campaign, events = load_campaign(tmp_path / "angles.toml"), []
    first = campaign.capture_of(campaign.points[0]).read_bytes()
    result = run_campaign(campaign, events.append)
    assert [row["status"] for row in result.rows] == ["complete"] * 3
    assert [event.index for event in of_type(PointStarted, events)] == [1, 2]
    assert Notice("resumed after 10 channel uses") in events
    assert result.rows[0]["nmse_db"] == pytest.approx(-40.5987, abs=1e-4)
    assert campaign.capture_of(campaign.points[0]).read_bytes() == first


def test_searches_and_a_users_own_method_run_into_the_folder_that_is_given(campaign_of, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(OWN_METHOD)
    campaign, out = campaign_of('method = ["Greedy", "mine.py"]'), tmp_path / "new" / "here"
    assert main(["campaign", str(campaign.path), "--out", str(out), "--json"]) == 0
    search, own = json.loads(capsys.readouterr().out)["points"]
    assert (search["method"], search["nmse_db"], search["uses"]) == ("greedy", None, None)
    assert search["beamforming_gain_db"] > 6
    assert (own["method"], own["channel_uses"], own["verdict"]) == ("scatter", 24, "ok")
    assert (len(list(out.glob("*.h5"))), campaign.folder.exists()) == (2, False)

    control = RunControl()
    stopped = run_campaign(load_campaign(campaign.path, tmp_path / "b"), at_probe(1, control.abort), control)
    assert stopped.error.endswith(f"--out {tmp_path / 'b'}")


def test_tiles_that_swap_ports_between_points_stop_the_campaign(campaign_of, tmp_path):
    text = campaign_of("").bench.text.replace('"emulated"\nelements', '["emulated", "emulated"]\nelements')
    tiled = BenchFile(text.replace("[irs]", "[irs]\ntiles = [2, 1]"), "tiled.toml")
    with running_emulators(tiled, tmp_path) as (path, _):
        campaign = campaign_of('[[patterns]]\npattern = "random:1"', bench=path.name)
        assert run_campaign(campaign).status == "complete"
        right, (first, second) = path.read_text(), campaign.bench.bench.irs.address
        path.write_text(
            right.replace(f'"{first}"', "§").replace(f'"{second}"', f'"{first}"').replace("§", f'"{second}"')
        )
        more, events = 'repeats = 3\n[[patterns]]\npattern = "random:1"', []
        result = run_campaign(campaign_of(more, bench=path.name), events.append)
        assert [row["status"] for row in result.rows] == ["complete", "failed", "waiting"]
        assert "ports have swapped" in result.error
        assert RfChanged("on") not in events
        path.write_text(right)
        assert run_campaign(campaign_of(more, bench=path.name)).status == "complete"
