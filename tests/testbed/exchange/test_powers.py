import json

import numpy as np
import pytest

from testbed.cli import main
from tests.testbed.exchange import lab
from tests.testbed.exchange.lab import table

M = lab.measure()
H, MW, SIZE = M.hexes, abs(M.responses) ** 2, abs(M.responses)
ANGLES = np.resize([20, 30, 40], 24)
WOBBLE = 30 + np.random.default_rng(0).normal(size=24) / 10


@pytest.fixture
def source(tmp_path):
    return tmp_path / "lab.csv"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("pattern,power_dbm", H, M.db), ""),
        (table("pattern,RSSI", H, M.db), ""),
        (table("pattern,s21", H, M.db), ""),
        (table("pattern,P (mW)", H, MW), ""),
        (table("pattern,power_W", H, MW / 1e3), ""),
        (table("pattern,rx_power", H, MW), ""),
        (table("pattern,magnitude", H, SIZE), ""),
        (table("pattern,|S21|", H, SIZE), "--power |S21|"),
        (table("pattern,mag_db,phase_deg", H, M.db, [0] * 24), ""),
        (table("pattern,re,im", H, SIZE, [0] * 24), ""),
        (table("pattern,y", H, 1j * SIZE), ""),
        (table("pattern,y", H, M.responses), "--power y"),
        (table("pattern,power,re,im", H, M.db, M.responses.real, M.responses.imag), "--power power"),
        (table("", M.db, [f"0x{each}" for each in H]), ""),
        (
            table(
                "N; Pattern; Power; Rx Angle; x; y", range(24), H, M.db, WOBBLE, WOBBLE, WOBBLE, delimiter=";"
            ),
            "",
        ),
        (table("pattern,mag_db,angle_deg", H, M.db, ANGLES), ""),
        (table("pattern,tx_dbm,Pegel [dBm],temp", H, ANGLES, M.db, WOBBLE), ""),
        (table("pattern,power_dbm,Messwert", H, [-10] * 24, [f"{each} dBm" for each in M.db]), ""),
        (table("pattern,a,b", H, WOBBLE, M.db), "--power b"),
        (table("pattern,a,b", H, WOBBLE, SIZE), "--power b --unit magnitude"),
        (table("pattern,a,b", H, WOBBLE, SIZE), "--linear b"),
        (table("pattern,power_1,power_2", H, M.db, M.db), ""),
        (table("Zeit,Muster,Pegel", WOBBLE.cumsum(), H, M.db), ""),
        (table("pattern,|S21|^2", H, MW), ""),
        (table("pattern,Path loss (dB)", H, -M.db), ""),
        (table("pattern,insertion_loss_db", H, M.db), ""),
        (table("pattern,atten", H, -M.db), "--power atten --unit dB"),
        (table("pattern,PL_dB,power_dbm", H, 7 - M.db, M.db), ""),
        (table("pattern,power,gain_db", H, M.db, WOBBLE), ""),
        (table("theta,phi,pattern,RSRP", WOBBLE, M.degrees / 3, H, M.db), ""),
        (table("angle_deg,pattern,mag_db", np.arange(24) * 7 % 24 * 5 - 60, H, M.db), ""),
        (table("pattern,power", H, [f"np.float64({each})" for each in M.db]), ""),
    ],
    ids=range(32),
)
def test_each_form_gives_the_same_powers(reader, source, text, options):
    source.write_text(text)
    reader(source, *options.split())
    reader.check_powers(MW)
    assert "as power alone" in reader.notes


def test_phases_that_are_noise_are_dropped(importer, source):
    measured = lab.measure(60)
    source.write_text(
        table("hex,db,deg", measured.hexes, measured.db, np.random.default_rng(1).random(60) * 360)
    )
    summary = importer(source)
    assert "the phases are noise" in summary["warnings"][0]
    assert (summary["coherent"], summary["verdict"]) == (False, "ok")


def test_noise_alone_exits_with_1(source, tmp_path, capsys):
    source.write_text(table("hex,dbm", lab.measure(60).hexes, np.random.default_rng(1).normal(-60, 1, 60)))
    assert main(["import", str(source), *lab.SURFACE, "--out", str(tmp_path / "lab.h5"), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["verdict"] == "no signal"


def test_a_physical_surface(importer, outside_data, tmp_path):
    surface = ["--surface", "opensourceris", "--carrier", "5.5GHz"]
    summary = importer(outside_data / "poznan-power" / "codebook.csv", surface=surface)
    assert (summary["verdict"], len(summary["pattern"])) == ("ok", 16)
    assert summary["validation_rms_db"] < 0.7
    for command in (["replay"], ["report", "--out", tmp_path / "a.html"], ["export", tmp_path / "a.hex"]):
        assert main([command[0], str(importer.out), *map(str, command[1:])]) == 0


def test_a_turntables_angle_is_a_position(reader, source):
    source.write_text(table("Pattern,Power,Angle", H, M.db, ANGLES))
    assert "'Angle' is 20, 30, 40" in reader(source)["warnings"][0]
    reader.check_powers(MW)
    assert reader(source, "--where", "angle=30")["warnings"] == []
    reader.check_powers(MW[1::3])


def test_a_gain_that_changes_between_rows_is_named(reader, source):
    source.write_text(table("pattern,rx_gain_db,power", H, ANGLES, M.db + ANGLES))
    assert "'rx_gain_db' is 20, 30, 40" in reader(source)["warnings"][0]
    assert reader(source, "--where", "rx_gain_db=30")["warnings"] == []
    reader.check_powers(1e3 * MW[1::3])


def test_a_loss_and_a_phase_make_a_response(reader, source):
    source.write_text(table("pattern,loss_db,phase_deg", H, -M.db, M.degrees))
    reader(source)
    reader.check(M)


def test_an_angle_that_follows_the_pattern_is_a_phase(reader, source):
    source.write_text(table("Pattern,Magnitude,Angle", H, M.db, M.degrees))
    reader(source)
    reader.check(M)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("pattern,power", H, M.db + 90), "say which with --unit"),
        (table("pattern,power_mw", H, M.db), "cannot be negative"),
        (table("pattern,rssi,power_dbm", H, M.db, M.db), "choose with --power"),
        (table("pattern,power_dbm", H, [-40] * 24), "whatever the pattern"),
        (table("pattern,power_dbm", H, [*M.db[:-1], "--"]), "line 25, column power_dbm"),
        (table("pattern,dbm_1,dbm_2", H, M.db, M.db[::-1]), "columns differ too much"),
        (table("pattern,power_dbm", H, [*M.db[:-1], -999]), "line 25, column power_dbm"),
        (table("pattern,S21 phase", H, M.degrees - 360), "found no responses"),
        (table("pattern,S21 Real", H, M.responses.real - 1), "found no responses"),
        (table("pattern,EVM (dB)", H, -80 - M.db), "found no responses"),
        (json.dumps([{"pattern": each, "power": -40} for each in H], indent=1), "this is JSON"),
    ],
    ids=range(11),
)
def test_doubts_are_refused(reader, source, text, cause):
    source.write_text(text)
    assert cause in reader.refuses(source)
