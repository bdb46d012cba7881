"""Snapshots. After a deliberate change: pytest tests/testbed/console/test_screens.py --snapshot-update"""

from pathlib import Path

import pytest

from testbed.bench.loading import BenchFile
from testbed.console.app import Console
from testbed.console.state.archive import Recording
from testbed.console.state.desk import Desk, Fault, Task
from testbed.console.state.sweep import Sweep
from testbed.doctor import Finding
from testbed.events import DeviceChanged
from tests.testbed.console.fixed import NOON, summary, timeline

SMALL, LARGE = (80, 24), (160, 50)
BENCH = """name = "lab [2]"
carrier = "5.53 GHz"
[vna]
model = "pna"
address = "emulated"
[irs]
model = "opensourceris"
address = "emulated"
[training]
method = "adaptive"
uses = 96
"""


@pytest.fixture
def desk():
    return Desk(BenchFile(BENCH, "lab.toml"))


@pytest.fixture
def running(desk):
    desk.task, desk.live = Task("run", desk.bench, print, print), timeline(72)
    desk.rf.changed(desk.bench, "on")
    desk.devices = {
        "vna": DeviceChanged("vna", "", "ready", "N5222B"),
        "irs": DeviceChanged("irs", "", "retrying", "replied [/x]"),
    }
    desk.note("irs: replied [/x]; reconnecting", "warn", NOON)
    return desk


def test_run(snap_compare, running):
    assert snap_compare(Console(running), ["2"], LARGE)


@pytest.mark.parametrize("keys", ["2", "2v"], ids=["patterns", "spectra"])
def test_small_run_without_colour(snap_compare, running, monkeypatch, keys):
    monkeypatch.setenv("NO_COLOR", "1")
    assert snap_compare(Console(running), keys, SMALL)


def test_small_replay(snap_compare, desk):
    whole = timeline(146)
    whole.step, whole.cursor, whole.summary = None, 146, summary()
    assert snap_compare(Console(desk, Recording(whole, [], {"refined": whole.summary})), [], SMALL)


def test_small_doctor(snap_compare, desk):
    desk.checks = [
        Finding("vna", "pass", "N5222B, serial MY1, at TCPIP::vna::5025::SOCKET"),
        Finding("surface", "fail", "no pattern changes the signal", "unpowered surface", "Check its supply"),
    ]
    assert snap_compare(Console(desk), [], SMALL)


def test_small_fault(snap_compare, desk):
    desk.fault = Fault("The run stopped", "irs (COM3): replied [/x]. RF is off.", "Resume", print)
    assert snap_compare(Console(desk), [], SMALL)


def test_small_campaign(snap_compare, desk):
    Path("lab.toml").write_text(BENCH)
    Path("sweep.toml").write_text('bench = "lab.toml"\nfolder = "out"\n[sweep]\nuses = [48, 64, 96]\n')
    desk.sweep = Sweep.load(Path("sweep.toml"))
    desk.sweep.summaries[0] = summary()
    assert snap_compare(Console(desk), [], SMALL)
