"""Radios, VNAs and links of other packages, found through the entry point and run against emulators."""

import pytest

from drivers.adi import AdiRadio
from drivers.visa import Vna
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.errors import InputError
from tests.testbed.benches import changed, is_off, run_on, running_emulators, small


class NarrowRadio(AdiRadio):
    RX_GAIN_DB = (0.0, 40.0)

    def __init__(self, name, address, chip, **duties):
        super().__init__(name, address, model=chip, **duties)


def lab_vna(name, address, dialect):
    return Vna(name, address, model=dialect, max_power_dbm=0)


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    metadata = tmp_path / "lab_drivers-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: lab-drivers\nVersion: 1.0\n")
    points = f"narrow = {__name__}:NarrowRadio\nlab-vna = {__name__}:lab_vna\n"
    (metadata / "entry_points.txt").write_text(f"[irs_testbed.drivers]\n{points}")
    monkeypatch.syspath_prepend(tmp_path)


def test_a_radio_plugs_in_and_is_levelled_within_its_own_range(tmp_path):
    with running_emulators(small(), tmp_path) as (path, emulator):
        bench = changed(load_bench(path), radio__model="Narrow", radio__options={"chip": "ad9361"})
        outcome = run_on(bench, tmp_path)
        assert is_off(emulator)
    assert outcome.summary["nmse_db"] < -20
    assert {row.shot.rx_gain_db for row in read_capture(tmp_path / "run.h5").rows()} == {40}


def test_a_vna_plugs_in(tmp_path):
    emulated = changed("vna-opensourceris", training__uses=48, training__paths=[1, 1], emulation__pnr=20)
    with running_emulators(emulated, tmp_path) as (path, emulator):
        bench = changed(load_bench(path), vna__model="lab-vna", vna__options={"dialect": "pna"})
        assert run_on(bench, tmp_path).summary["verdict"] == "ok"
        assert is_off(emulator)


def test_a_plug_in_of_another_role_is_refused_before_rf_is_on(tmp_path):
    with running_emulators(changed("vna-opensourceris"), tmp_path) as (path, emulator):
        bench = changed(load_bench(path), vna__model="narrow", vna__address="ip:127.0.0.1:1")
        with pytest.raises(InputError, match=r"vna\.model: .* lacks configure, sweep"):
            run_on(changed(bench, vna__options={"chip": "pluto"}), tmp_path)
        assert emulator.status()["captures"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio__model": "plutto"}, "did you mean 'pluto'"),
        ({"radio__options": {"gain": 3}}, "only a plug-in takes them"),
        ({"radio__tx_gain": -20.1}, "steps of 0.25"),
        ({"radio__rx_gain": 70}, "-1 to 62 dB"),
        ({"radio__sample_rate": "1 MHz"}, "2.1 to 61.44 MHz"),
    ],
)
def test_a_built_in_model_is_checked_with_the_file(changes, message):
    with pytest.raises(InputError, match=message):
        small(**changes).bench  # noqa: B018
