"""A cell's states from sweeps between antennas, and what `calibrate` must not overwrite."""

import json
from pathlib import Path

import numpy as np
import pytest

from calibration import format_calibration, parse_calibration
from calibration.touchstone import parse_touchstone
from testbed.bench.catalogue import built_in_text
from testbed.cli import main
from tests.testbed.benches import SMALL, json_of

SAMPLES = Path(__file__).parents[1] / "testbed" / "samples"
HERTZ = np.linspace(5.2e9, 6.0e9, 161)  # the carrier is off its middle, and between two points
STATES = np.array([0.6, 0.8 * np.exp(3j)])


def sweep(name, reflection, room=0.0, bounce=0.0):
    """The surface is 34 dB down at 20 ns. What passes between it and the antennas twice comes at 40 ns."""

    def delayed(ns):
        return np.exp(-2j * np.pi * HERTZ * ns * 1e-9)

    values = 0.02 * reflection * delayed(20) + room * delayed(17) + bounce * reflection**2 * delayed(40)
    rows = (
        f"{hertz:.0f} {value.real:.9f} {value.imag:.9f}\n" for hertz, value in zip(HERTZ, values, strict=True)
    )
    Path(name).write_text("# Hz S RI R 50\n" + "".join(rows), encoding="utf-8")
    return name


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrate(*options, **room):
    files = [sweep(f"{index}.s1p", state, **room) for index, state in enumerate(STATES)]
    sweep("plate.s1p", -1, **room), sweep("empty.s1p", 0, **room)
    return main(
        ["calibrate", "vna-opensourceris", "--out", "c.json", "--json", "--touchstone", *files, *options]
    )


def states():
    return parse_calibration(Path("c.json").read_text(encoding="utf-8"), "c.json").surface.states


def test_a_plate_an_empty_room_and_a_gate_give_the_true_states(capsys):
    references = ["--plate", "plate.s1p", "--empty", "empty.s1p", "--force"]
    assert calibrate(*references, "--gate", "12", "28", room=0.1, bounce=0.005) == 0
    assert json_of(capsys)["warnings"] == []
    np.testing.assert_allclose(states() / np.exp(1j * np.angle(states()[0])), STATES, atol=0.003)
    calibrate(*references, room=0.1, bounce=0.005)
    assert np.abs(np.abs(states()) - np.abs(STATES)).max() > 0.05


def test_without_a_plate_weak_states_are_relative_and_it_says_so(capsys):
    assert calibrate() == 0
    printed = capsys.readouterr()
    assert "reads -36 dB" in json.loads(printed.out)["warnings"][0]
    assert "--plate" in printed.err
    assert states()[1] / states()[0] == pytest.approx(STATES[1] / STATES[0], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--gate", "19", "20"], "a gate must stop 3.03 to 200 ns after"),
        (["--gate", "nan", "20"], "a gate must stop"),
        (["--plate", "empty.s1p"], "reflects nothing"),
        (["--empty", "other.s1p"], "swept at the frequencies of 0.s1p"),
    ],
)
def test_references_that_cannot_serve_are_refused(options, message, capsys):
    Path("other.s1p").write_text("# GHz S MA R 50\n5 1 0\n6 1 0\n", encoding="utf-8")
    assert calibrate(*options) == 2
    assert message in "".join(capsys.readouterr())
    assert not Path("c.json").exists()


@pytest.mark.parametrize("gigahertz", [(10, 10.5, 10.4, 11), (12, 11, 10), (10, 11, 11, 12)])
def test_a_two_port_whose_frequencies_do_not_rise_is_refused(gigahertz):
    text = "# GHz S RI R 50\n" + "".join(f"{each} .1 0 .5 0 .5 0 .1 0\n" for each in gigahertz)
    with pytest.raises(ValueError, match="frequencies must rise"):
        parse_touchstone(text, "a.s2p", "S21")


def test_a_two_ports_noise_parameters_are_no_step_back():
    text = "# GHz S RI R 50\n10 .1 0 .5 0 .5 0 .1 0\n11 .1 0 .4 0 .5 0 .1 0\n10 1.2 .3 40 .2\n"
    assert list(parse_touchstone(text, "a.s2p", "S21")[1]) == [0.5, 0.4]


@pytest.mark.parametrize("target", ["lab.toml", "room.csv", "0.s1p", "plate.s1p"])
def test_force_never_overwrites_an_input(target):
    Path("lab.toml").write_text(
        built_in_text("vna-opensourceris").replace("pnr =", 'scene = "room.csv"\npnr ='), "utf-8"
    )
    Path("room.csv").write_text("link\n", encoding="utf-8")
    files = [sweep("0.s1p", 1), sweep("1.s1p", -1), "--plate", sweep("plate.s1p", -1)]
    before = Path(target).read_bytes()
    assert main(["calibrate", "lab.toml", "--out", f"./{target}", "--force", "--touchstone", *files]) == 2
    assert Path(target).read_bytes() == before


@pytest.mark.parametrize("name", ["good.h5", "states.mat"])
def test_a_calibration_takes_no_name_of_another_kind_of_file(name):
    Path(name).write_bytes(b"kept")
    assert calibrate("--out", name, "--force") == 2
    assert Path(name).read_bytes() == b"kept"


def test_force_keeps_an_earlier_calibration_until_the_next_is_whole(capsys):
    Path("lab.toml").write_text(f"{SMALL}[emulation.faults]\ngenerator_off = true\n", encoding="utf-8")
    Path("c.json").write_bytes(earlier := (SAMPLES / "calibration-v1.json").read_bytes())
    assert main(["calibrate", "lab.toml", "--out", "c.json", "--force", "--only", "noise", "arrays"]) == 1
    assert Path("c.json").read_bytes() == earlier
    assert "--keep c-new.json --out c.json" in capsys.readouterr().err


@pytest.mark.parametrize("version", ["1", '"1"', "1.0"])
def test_the_first_format_opens_however_its_version_is_written_and_is_saved_as_the_second(version):
    text = (SAMPLES / "calibration-v1.json").read_text(encoding="utf-8")
    first = parse_calibration(text.replace('"format_version": 1', f'"format_version": {version}'), "c.json")
    again = json.loads(format_calibration(first))
    assert again == json.loads(text) | {"format_version": 2, "tx_gain_db": None, "rx_gain_db": None}


def test_the_second_format_keeps_its_gains():
    text = (SAMPLES / "calibration-v2.json").read_text(encoding="utf-8")
    calibration = parse_calibration(text, "c.json")
    assert (calibration.tx_gain_db, calibration.needed_rx_gain_db) == (-20, 40)
    assert json.loads(format_calibration(calibration)) == json.loads(text)


def test_a_state_that_is_also_given_as_the_empty_room_is_refused_by_name(capsys):
    assert calibrate("--empty", "0.s1p", room=0.1) == 2
    assert "0.s1p: this state reflects nothing" in capsys.readouterr().err
    assert not Path("c.json").exists()
