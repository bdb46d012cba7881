import json
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from calibration import Calibration, format_calibration
from testbed.campaign import load_campaign
from testbed.cli import main


def test_position_is_the_outermost_loop_and_only_repeats_change_the_seed(campaign_of):
    campaign = campaign_of('repeats = 2\npower = [-20, "0.1 mW"]\nposition = [10, "-5°"]', top="seed = 7")
    assert [(p.position, p.bench.bench.vna.power, p.seed) for p in campaign.points] == [
        (position, power, seed) for position in (10, -5) for power in (-20, -10) for seed in (7, 8)
    ]
    assert campaign.points[-1].label == "-5°, -10 dBm, repeat 2"
    assert len({point.scene for point in campaign.points}) == 1
    assert campaign.turntable


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0 to 0.3 step 0.1", (0, 0.1, 0.2, 0.3)),
        ("10° TO -10° step 8", (10, 2, -6)),
        ("5 to 5 step 1", (5,)),
    ],
)
def test_a_range_lands_on_the_numbers_one_would_type(campaign_of, text, values):
    assert campaign_of(f'position = "{text}"').axes["position"] == values


def test_the_converters_follow_the_carrier_and_the_radio_stays(campaign_of):
    benches = [p.bench.bench for p in campaign_of('carrier = ["10 GHz", 28e9]', bench="paper-ula").points]
    assert [(each.radio_hz, each.generator.frequency) for each in benches] == [
        (2.4e9, 7.6e9),
        (2.4e9, 25.6e9),
    ]


def test_a_room_in_metres_keeps_its_echoes_and_its_size(campaign_of):
    low, high = (p.scene for p in campaign_of("carrier = [5.2e9, 5.8e9]", bench="vna-opensourceris").points)
    assert low.hop("tx-rx") == high.hop("tx-rx") != ()
    assert high.hop("tx-irs")[0].distance / low.hop("tx-irs")[0].distance == pytest.approx(5.8 / 5.2)


def test_each_carrier_takes_the_nearest_calibration(campaign_of, tmp_path):
    for name, hertz in (("a", 5.8e9), ("b", 5.2e9)):
        (tmp_path / name).write_text(format_calibration(Calibration(datetime.now(UTC), hertz)))
    campaign = campaign_of("carrier = [5.2e9, 5.7e9]", top='calibrations = ["a", "b"]')
    assert [point.calibration.name for point in campaign.points] == ["b", "a"]


def test_labels_never_share_a_capture_or_leave_the_folder(campaign_of):
    campaign = campaign_of('position = ["../Door", "door", "DOOR", "窓", "扉"]')
    captures = [campaign.capture_of(point) for point in campaign.points]
    assert len({capture.name.lower() for capture in captures}) == 5
    assert {capture.parent for capture in captures} == {campaign.folder}
    assert not campaign.turntable


@pytest.mark.parametrize(
    ("sweep", "bench", "message"),
    [
        ("power = [-10, 5]", "vna-opensourceris", "at 5 dBm: vna.power is 5, above limits.vna_power"),
        ("tx_gain = [-20, 0]", "paper-ula", "at 0 dB: radio.tx_gain is 0, above limits"),
        ("uses = [96, 3]", "paper-ula", "at 3 uses: "),
        ("carrier = [5.5e9, 7e9]", "pluto-opensourceris", "at 7 GHz: the radio would be tuned to 7 GHz"),
        ("carrier = [10.25e9, 70e9]", "phaser", "at 70 GHz: rx_network: its LO"),
        ("power = -10", "paper-ula", "sweep.tx_gain"),
        ("tx_gain = -10", "vna-opensourceris", "sweep.power"),
        ("carier = 5e9", "paper-ula", "did you mean 'carrier'"),
        ('method = ["paper", "adaptiv"]', "paper-ula", "did you mean 'adaptive'"),
        ('carrier = ["10 GHz", 1e10]', "paper-ula", "twice"),
        ("carrier = []", "paper-ula", "empty"),
        ('position = [10, "2O"]', "paper-ula", "'2O' is not an angle"),
        ("position = [true]", "paper-ula", r"position\[1\]"),
        ('position = "0 to 1 step 0"', "paper-ula", "step of 0"),
        ('position = "0 to 1e300 step 1e-300"', "paper-ula", "limit of 20,000"),
        ("repeats = 1000000", "paper-ula", "limits are 20,000"),
        ("", "paper-ulla", "no bench 'paper-ulla'"),
    ],
)
def test_a_bad_point_is_refused_before_any_runs(campaign_of, tmp_path, sweep, bench, message):
    with pytest.raises(ValueError, match=f"sweep.toml: .*{message}"):
        campaign_of(sweep, bench=bench)
    assert not (tmp_path / "sweep-results").exists()


def test_a_file_saved_on_windows_gives_the_same_points(campaign_of):
    plain = campaign_of('carrier = 5.53e9\nmethod = ["paper"]\nposition = ["Tür"]')
    text = 'Bench = ".\\small bench.toml"\r\n[Sweep]\r\n'
    text += 'Carrier = "5,53 GHz"\r\nMethod = "Paper"\r\nPosition = "Tür"'
    for encoding in ("utf-16", "utf-8-sig"):
        plain.path.write_bytes(text.encode(encoding))
        assert [point.name for point in load_campaign(plain.path).points] == [plain.points[0].name]


def test_a_newer_format_is_refused(campaign_of):
    with pytest.raises(ValueError, match="format 2 is newer"):
        campaign_of("height = [1]", top="format = 2")


def test_a_dry_run_of_the_manuals_example_lists_its_points_and_writes_nothing(tmp_path, capsys):
    manual = (Path(__file__).parents[3] / "docs/campaigns.md").read_text(encoding="utf-8")
    (file := tmp_path / "angles.toml").write_text(re.findall("```toml\n(.*?)```", manual, re.S)[1], "utf-8")
    assert main(["campaign", str(file), "--dry-run", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["points"]) == 20
    assert list(tmp_path.iterdir()) == [file]
