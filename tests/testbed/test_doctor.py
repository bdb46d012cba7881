import socket

import pytest

from testbed.bench.loading import load_bench
from testbed.cli import main
from testbed.experiments.doctor import examine
from tests.testbed.benches import changed, is_off, json_of, running_emulators, small


def faults(bench):
    return {finding.fault for finding in examine(bench) if finding.status == "fail"}


@pytest.mark.parametrize("name", ["paper-upa", "pluto-opensourceris", "vna-opensourceris", "phaser"])
def test_a_sound_bench_passes_every_check(name):
    assert {finding.status for finding in examine(load_bench(name))} == {"pass"}


@pytest.mark.parametrize(
    ("bench", "fault"),
    [
        (changed("phaser", emulation__faults={"one_channel_pluto": True}), "one-channel Pluto"),
        (small(emulation__faults={"generator_off": True}), "generator off"),
        (small(emulation__faults={"surface_unpowered": True}), "unpowered surface"),
        (changed("pluto-opensourceris", emulation__faults={"surface_unpowered": True}), "unpowered surface"),
        (changed("vna-opensourceris", emulation__faults={"surface_unpowered": True}), "unpowered surface"),
        (small(supply__current_limit="10 mA"), "unpowered surface"),
        (small(radio__rx_gain=62, radio__loss=45), "clipping"),
        (small(radio__rx_gain=62, radio__loss=20), "clipping"),
        (small(radio__rx_gain=62, radio__loss=60, emulation__impairments={"clip_level": 0.1}), "clipping"),
        (small(emulation__faults={"unlocked_ppm": 25}), "unlocked clocks"),
        (small(emulation__faults={"unlocked_ppm": 0.1}), "unlocked clocks"),
        (changed("pluto-opensourceris", emulation__faults={"unlocked_ppm": -3}), "unlocked clocks"),
        (small(emulation__impairments={"phase_noise_deg": 40}), "unlocked clocks"),
        (small(emulation__pnr=-40), "no signal"),
    ],
)
def test_a_planted_fault_is_named_and_no_other(bench, fault):
    assert faults(bench) == {fault}


@pytest.mark.parametrize("device", ["irs", "radio", "generator"])
def test_a_wrong_port_is_named_with_its_device_and_rf_stays_off(device, tmp_path):
    with socket.socket() as unused, running_emulators(small(timeout=200), tmp_path) as (path, emulator):
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        wrong = {
            "irs": str(tmp_path / "ttyUSB9"),
            "radio": f"ip:127.0.0.1:{port}",
            "generator": f"TCPIP::127.0.0.1::{port}::SOCKET",
        }
        findings = examine(load_bench(path).changed({f"{device}.address": wrong[device]}))
        assert [(each.check, each.fault) for each in findings if each.fault] == [(device, "wrong port")]
        assert emulator.status()["captures"] == 0


def test_the_command_gives_a_remedy_and_exit_code_one(tmp_path, capsys):
    with running_emulators(small(emulation__faults={"surface_unpowered": True}), tmp_path) as (
        path,
        emulator,
    ):
        assert main(["doctor", "--bench", str(path)]) == 1
        assert "Remedy: Check its supply" in capsys.readouterr().out
        assert main(["doctor", "--bench", str(path), "--json"]) == 1
        assert json_of(capsys)["faults"] == ["unpowered surface"]
        assert is_off(emulator)
