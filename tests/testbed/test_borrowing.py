"""Instruments belong to their operators, who may also touch them in mid-run."""

import socket
from contextlib import contextmanager

import pytest

from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.control import RunControl
from testbed.engine.starting import RunRequest
from testbed.events import Probed
from testbed.experiments.doctor import examine
from testbed.experiments.runs import resume, run
from testbed.rig import rack
from testbed.rig.locks import device_key
from tests.testbed.benches import changed, is_off, run_on, running_emulators, small, started, wait_for_rows

OPERATORS = "SENS:FREQ:STAR 1e9;STOP 2e9;:SENS:SWE:POIN 801;:SOUR:POW 3;:SENS:CORR ON"
SETTINGS = "SENS:FREQ:STAR?;STOP?;:SENS:SWE:POIN?;MODE?;:SOUR:POW?;:SENS:CORR?;:CALC:PAR:CAT?;SEL?;:FORM?"


def front_panel(address, message):
    """What the instrument answers to the message's queries."""
    _, host, port, _ = address.split("::")
    with socket.create_connection((host, int(port))) as client, client.makefile("rw") as lines:
        print(f"{message};*OPC?", file=lines, flush=True)
        return lines.readline()


def at_probe(number, action):
    """An observer that acts once."""
    seen = []

    def observe(event):
        seen.extend([event] * isinstance(event, Probed))
        if isinstance(event, Probed) and len(seen) == number:
            action()

    return observe


def quick_vna(**changes):
    return changed("vna-opensourceris", training__method="refined", training__uses=24, **changes)


@contextmanager
def operators_vna(folder, **changes):
    with running_emulators(quick_vna(**changes), folder) as (path, emulator):
        address = load_bench(path).bench.vna.address
        front_panel(address, OPERATORS)
        yield path, emulator, lambda message=SETTINGS: front_panel(address, message)


def test_the_operators_sweep_is_put_back_however_the_work_ends(tmp_path):
    with operators_vna(tmp_path) as (path, emulator, panel):
        bench, before = load_bench(path), panel()
        findings = examine(bench)
        assert [each.status for each in findings if "correction off" in each.detail] == ["warn"]
        assert panel() == before

        summary = run_on(bench, tmp_path).summary
        assert panel() == before
        assert sum("turned its error correction off" in text for text in summary["warnings"]) == 1
        assert read_capture(summary["capture"]).header.devices["vna"]["correction"] == "on"

        control = RunControl()
        assert run(RunRequest(bench, tmp_path / "b.h5"), at_probe(8, control.abort), control).interrupted
        assert (panel(), is_off(emulator)) == (before, True)


@pytest.mark.parametrize("then", ["off", "doctor", "operator"])
def test_what_a_killed_run_left_is_put_back_unless_the_operator_was_first(tmp_path, capsys, then):
    with operators_vna(tmp_path, irs__dwell=50) as (path, emulator, panel):
        before, out = panel(), tmp_path / "killed.h5"
        with started("run", "--bench", path, "--out", out) as process:
            wait_for_rows(process, out, 1)
        assert panel() != before
        if then == "operator":
            panel("SENS:SWE:POIN 11")
            before = panel()
        if then == "doctor":
            examine(load_bench(path).changed({"irs.dwell": 0}))
        else:
            assert main(["off"]) == 0
            assert "an earlier run left its own settings" in capsys.readouterr().out
        assert (panel(), is_off(emulator)) == (before, True)


@pytest.mark.parametrize(
    ("change", "named"),
    [("SOUR:POW 10", "power from -10 to 10"), ("SENS:FREQ:CENT 5.6e9", "start frequency")],
)
def test_a_change_at_the_vnas_front_panel_stops_the_run_which_resumes(tmp_path, change, named):
    with operators_vna(tmp_path) as (path, emulator, panel):
        request = RunRequest(load_bench(path), tmp_path / "run.h5")
        summary = run(request, at_probe(10, lambda: panel(change))).summary
        assert (summary["status"], is_off(emulator)) == ("failed", True)
        assert f"front panel or another program changed its {named}" in summary["error"]
        assert len(read_capture(request.out).kinds) == 10
        assert resume(request.out).summary["status"] == "complete"


@pytest.mark.parametrize(
    ("name", "change", "named"),
    [("generator", "POW 20", "power from 0 to 20"), ("supply", "VOLT 30,(@1)", "voltage from 5 to 30")],
)
def test_other_instruments_are_watched_too(tmp_path, monkeypatch, name, change, named):
    monkeypatch.setattr(rack, "_VERIFY_S", -1)
    with running_emulators(small(), tmp_path) as (path, emulator):
        bench = load_bench(path)
        observer = at_probe(10, lambda: front_panel(bench.bench.addresses[name], change))
        assert named in run(RunRequest(bench, tmp_path / "run.h5"), observer).summary["error"]
        assert is_off(emulator)


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "TCPIP::vna.lab::5025::SOCKET",
            "TCPIP0::VNA.lab::INSTR",
            "tcpip::vna.lab",
            "TCPIP1::vna.lab::inst0::INSTR",
            "TCPIP::vna.lab::hislip0::INSTR",
            "TCPIP::vna.lab::hislip0,4880",
        ],
        ["TCPIP::localhost::5025::SOCKET", "TCPIP::127.0.0.1::hislip0::INSTR"],
        ["USB0::0x0957::0x2A18::MY1::INSTR", "USB::2391::10776::MY1::0::INSTR"],
        ["driver=uhd,serial=31AB", "serial=31AB, driver=uhd"],
        ["GPIB0::16::INSTR", "GPIB::16"],
        ["COM3", "com3", r"\\.\COM3", "ASRL3::INSTR"],
        ["/dev/ttyUSB7", "ASRL/dev/ttyUSB7::INSTR"],
        ["/dev/cu.usbmodem1", "/dev/tty.usbmodem1"],
        ["tcp://board.lab:80", "socket://board.lab:80", "board.lab:80", "http://board.lab/api"],
    ],
)
def test_the_addresses_of_one_device_share_a_lock(spellings):
    assert len({device_key(address) for address in spellings}) == 1


def test_other_devices_do_not():
    addresses = [
        "TCPIP::gate.lab::gpib0,5::INSTR",
        "TCPIP::gate.lab::gpib0,6::INSTR",
        "TCPIP::vna.lab::INSTR",
    ]
    addresses += ["TCPIP::127.0.0.1::40001::SOCKET", "TCPIP::127.0.0.1::40002::SOCKET", "ip:127.0.0.1:40003"]
    addresses += ["ip:127.0.0.1:40004", "COM1", "COM11", "GPIB0::1::INSTR", "GPIB1::1::INSTR"]
    assert len({device_key(address) for address in addresses}) == len(addresses)
