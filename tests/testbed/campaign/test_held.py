"""Campaigns of fixed patterns. The emulator's fields and turntable share no code with the prediction."""

import csv
import json
import math

import numpy as np
import pytest

from testbed.bench.loading import load_bench
from testbed.campaign import PointStarted, run_campaign
from testbed.campaign.layout import layout_of
from testbed.campaign.prediction import prediction_for
from testbed.campaign.readings import peak_of
from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.control import RunControl
from testbed.engine.starting import RunRequest
from testbed.experiments.runs import run
from tests.testbed.campaign.test_runner import at_probe, of_type

VNA = "vna-opensourceris"


def steered_for_turns(angles):
    """A pattern for the bench's two antennas as the surface sees them from each of these angles."""
    irs = load_bench(VNA).bench.irs
    return "".join(
        f'\n[[patterns]]\nsource = "{irs.source._replace(azimuth_deg=irs.source.azimuth_deg - angle)}"'
        f'\nto = "{irs.to._replace(azimuth_deg=irs.to.azimuth_deg - angle)}"'
        for angle in angles
    )


def readings_in(result):
    with result.readings.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def worst_prediction_db(rows, within_db=15):
    measured, predicted = column(rows, "switched_db"), column(rows, "predicted_db")
    return np.abs(measured - predicted)[measured > measured.max() - within_db].max()


def test_on_a_turntable_each_beam_peaks_where_it_was_steered(campaign_of):
    campaign = campaign_of('position = "-15 to 18 step 3"' + steered_for_turns((-11, 4, 13)), bench=VNA)
    result = run_campaign(campaign)
    assert [peak["peak_deg"] for peak in result.peaks] == pytest.approx([-11, 4, 13], abs=2)
    assert worst_prediction_db(readings_in(result)) < 1
    assert "under both antennas" in layout_of(campaign).axis_name
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in (result.plot, result.polar))
    assert read_capture(campaign.capture_of(campaign.points[0])).result["verdict"] is None


@pytest.mark.parametrize(("moves", "is_known"), [("surface", True), ("transmitter", False)])
def test_at_zero_degrees_only_a_transmitter_has_left_the_benchs_source(campaign_of, moves, is_known):
    campaign = campaign_of("position = [0]\nuses = [48]", f'moves = "{moves}"', VNA)
    run_campaign(campaign)
    strongest = read_capture(campaign.capture_of(campaign.points[0])).result["paths"][0]
    assert bool(strongest["receiver_deg"]) == is_known


def test_a_receiver_that_is_carried_round_sees_the_beams_at_their_azimuths(campaign_of):
    patterns = '\n[[patterns]]\nto = "17, -2"\n[[patterns]]\nname = "=wide"\nto = [33, -2]'
    top = 'positioner = "operator"\nmoves = "receiver"'
    campaign, asked = campaign_of(f"position = [10, 15, 20, 25, 30, 35, 40, 120]{patterns}", top, VNA), []
    result = run_campaign(campaign, operator=asked.append)
    assert asked[0] == "RF is off. Put the receiver at an azimuth of 10°"
    assert [peak["peak_deg"] for peak in result.peaks] == pytest.approx([17, 33], abs=2)
    *front, behind = readings_in(result)
    assert worst_prediction_db(front[:-1]) < 1
    assert (behind["pattern"], behind["predicted_db"]) == ("'=wide", "")
    assert float(behind["total_db"]) > float(behind["switched_db"]) + 25  # the echo alone, which cancels
    assert layout_of(campaign).axis_name == "Receiver's azimuth (°)"


def test_a_captures_channel_predicts_its_pattern_across_the_band(campaign_of, tmp_path):
    room = campaign_of("", top="seed = 4")
    bench, arrival = room.bench, math.degrees(math.asin(room.points[0].scene.hop("tx-irs")[0].arrive[0]))
    designed = run(RunRequest(bench, tmp_path / "run.h5", seed=4)).summary["pattern"]
    sweep = 'carrier = [4.4e9, 5e9, 5.5e9, 6e9, 6.6e9]\n[[patterns]]\nFrom = "run.h5"'
    campaign = campaign_of(sweep, top="seed = 4")
    assert campaign.held.states.tolist() == [designed]
    assert prediction_for(campaign) is None  # at half a wavelength, an alias would squint at another rate
    bench.beside("small bench.toml").write_text(bench.text.replace("[irs]", f"[irs]\nsource = {arrival}"))
    campaign = campaign_of(sweep, top="seed = 4")
    result = run_campaign(campaign)
    rows = readings_in(result)
    assert np.ptp(column(rows, "switched_db")) > 3  # it squints
    assert worst_prediction_db(rows) < 1
    assert (result.peaks[0]["peak_hz"], result.polar) == (pytest.approx(5.5e9, rel=0.01), None)


def test_a_file_of_patterns_continues_where_it_stopped_and_may_not_change(campaign_of, tmp_path, capsys):
    states = np.random.default_rng(0).integers(17, size=(10, 16))
    np.savetxt(tmp_path / "book.csv", states, "%d", ",")
    campaign, control = campaign_of('position = [0, 5]\n[[patterns]]\npattern = "book.csv"'), RunControl()
    assert campaign.held.opposites.tolist() == np.where(states == 16, 16, (states + 8) % 16).tolist()
    stopped = run_campaign(campaign, at_probe(40, control.abort), control)
    assert [row["status"] for row in stopped.rows] == ["complete", "partial"]
    first, events = readings_in(stopped), []

    result = run_campaign(campaign, events.append)
    assert [event.index for event in of_type(PointStarted, events)] == [1]
    assert readings_in(result)[:10] == first
    assert [row["pattern"] for row in readings_in(result)[10:]] == [f"book {n}" for n in range(1, 11)]

    np.savetxt(tmp_path / "book.csv", states[::-1], "%d", ",")
    assert main(["campaign", str(campaign.path)]) == 2
    assert "another list of patterns" in capsys.readouterr().err


def test_a_reversed_turntable_is_sent_the_opposite_angle(campaign_of):
    sweep = "position = [-9, 9]" + steered_for_turns([9])
    low, high = column(readings_in(run_campaign(campaign_of(sweep, "reversed = true", VNA))), "switched_db")
    assert low > high + 10
    with pytest.raises(ValueError, match="another reversed"):
        run_campaign(campaign_of(sweep, bench=VNA))


def test_power_alone_measures_no_opposite_and_sweeps_the_generator(campaign_of):
    sweep = "position = [0, 20]\npower = [-10, -3]\ncarrier = 5.6e9\n[[patterns]]"
    result = run_campaign(campaign_of(sweep, bench="analyser-opensourceris"))
    assert [row["channel_uses"] for row in result.rows] == [1] * 4
    rows = readings_in(result)
    assert (column(rows, "power_dbm").tolist(), rows[0]["switched_db"]) == ([-10, -3] * 2, "")
    weak, strong, _, turned = column(rows, "total_db")
    assert weak == pytest.approx(strong, abs=1)  # the unit takes the generator's level out
    assert strong > turned + 3
    assert np.isfinite(column(rows, "predicted_db")).all()


def test_a_peak_lies_between_uneven_steps():
    places = np.array([0, 3, 7, 8.0])
    assert peak_of(places, -((places - 4.2) ** 2)) == pytest.approx(4.2)
    assert peak_of(places, np.array([0, 1, math.nan, 0])) == 3


@pytest.mark.parametrize(
    ("sweep", "top", "message"),
    [
        ("uses = 64\n[[patterns]]", "", "no point trains"),
        ('[[patterns]]\nfrom = "a.h5"\nto = 10', "", r"patterns\[1\]: give one of"),
        ('[[patterns]]\n[[patterns]]\nfrom = "a.h5"', "", r"patterns\[2\]: .*a\.h5"),
        ('[[patterns]]\nto = "100,0"', "", "within ±90°"),
        ("[patterns]\nto = 10", "", r"\[\[patterns\]\]"),
        ("", 'moves = "receiver"', "no sweep.position"),
        ('position = "0 to 40"', 'moves = "receiver"', 'write "0 to 40 step 10"'),
        ('position = ["door"]', "reversed = true", "for a turntable"),
    ],
)
def test_a_bad_table_of_patterns_is_refused(campaign_of, sweep, top, message):
    with pytest.raises(ValueError, match=f"sweep.toml: .*{message}"):
        campaign_of(sweep, top, VNA)


@pytest.mark.parametrize(
    ("sweep", "top", "advice"),
    [
        ("position = [0, 720]", "", "the same direction is written 0"),
        ('position = "-20 to 20"', "", 'write "-20 to 20 step 10"'),
        ('position = "-60:10:60"', "", 'write "-60 to 60 step 10"'),
        ("position = [1, 2]\n[[patterns]]", 'positioner = "operator"', 'moves = "receiver"'),
    ],
)
def test_a_likely_slip_is_warned_of(campaign_of, capsys, sweep, top, advice):
    assert main(["campaign", str(campaign_of(sweep, top, VNA).path), "--dry-run", "--json"]) == 0
    said = capsys.readouterr()
    (warning,) = json.loads(said.out)["warnings"]
    assert advice in warning
    assert said.err == f"warning: {warning}\n"
