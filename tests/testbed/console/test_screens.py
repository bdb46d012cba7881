"""Snapshots. After a deliberate change: pytest tests/testbed/console/test_screens.py --snapshot-update"""

from pathlib import Path

import pytest

from testbed.bench.loading import BenchFile
from testbed.console.app import Console
from testbed.console.state.archive import Recording
from testbed.console.state.desk import Desk, Fault, Task
from testbed.console.state.sweep import Sweep
from testbed.console.views import bench, dashboard
from testbed.events import DeviceChanged
from testbed.experiments.doctor import Finding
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


@pytest.fixture(autouse=True)
def nothing_from_elsewhere(monkeypatch):
    """A screen changes neither with an estimator's digits nor with the benches and methods there are."""
    monkeypatch.setattr(bench, "BUILT_IN", ("paper-ula", "paper-upa", "vna-opensourceris"))
    monkeypatch.setattr(bench, "offered_methods", lambda: dict.fromkeys(["", "paper", "refined", "ls"], ""))
    monkeypatch.setattr(dashboard, "updated", lambda before, *_: before)


@pytest.fixture
def looks_right(snap_compare):
    async def settle(pilot):
        """A frame lays the panels out, and the next fits them; neither is left to the clock."""
        for _ in range(2):
            await pilot.pause()
            pilot.app.action_redraw()

    def compare(app, keys, size):
        async def prepare(pilot):
            await pilot.press(*keys)
            await settle(pilot)

        return snap_compare(app, terminal_size=size, run_before=prepare)

    return compare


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


def test_run(looks_right, running):
    assert looks_right(Console(running), ["2"], LARGE)


@pytest.mark.parametrize("keys", ["2", "2v"], ids=["patterns", "spectra"])
def test_small_run_without_colour(looks_right, running, monkeypatch, keys):
    monkeypatch.setenv("NO_COLOR", "1")
    assert looks_right(Console(running), keys, SMALL)


def test_small_replay(looks_right, desk):
    whole = timeline(146)
    whole.step, whole.cursor, whole.summary = None, 146, summary()
    assert looks_right(Console(desk, Recording(whole, [], {"refined": whole.summary})), [], SMALL)


def test_small_doctor(looks_right, desk):
    desk.checks = [
        Finding("vna", "pass", "N5222B, serial MY1, at TCPIP::vna::5025::SOCKET"),
        Finding("surface", "fail", "no pattern changes the signal", "unpowered surface", "Check its supply"),
    ]
    assert looks_right(Console(desk), [], SMALL)


def test_small_fault(looks_right, desk):
    desk.fault = Fault("The run stopped", "irs (COM3): replied [/x]. RF is off.", "Resume", print)
    assert looks_right(Console(desk), [], SMALL)


def test_small_steering(looks_right, desk):
    Path("run [1].h5").touch()
    assert looks_right(Console(desk), ["t"], SMALL)


def test_small_beam_pattern(looks_right, desk):
    Path("lab.toml").write_text(BENCH)
    patterns = "".join(f"[[patterns]]\nsource = 20\nto = {to}\n" for to in (-30, 0, 30, 45))
    Path("beams.toml").write_text(f'bench = "lab.toml"\n[sweep]\nposition = "-20 to 20 step 5"\n{patterns}')
    summaries = [
        summary() | {"readings": [{"switched_db": 40 - 7.0 * abs(point - peak)} for peak in (2, 4, 6, 8)]}
        for point in range(7)
    ]
    desk.sweep = Sweep(Sweep.load(Path("beams.toml")).campaign, [*summaries, None, None])
    assert looks_right(Console(desk), [], SMALL)


def test_small_campaign(looks_right, desk):
    Path("lab.toml").write_text(BENCH)
    Path("sweep.toml").write_text('bench = "lab.toml"\nfolder = "out"\n[sweep]\nuses = [48, 64, 96]\n')
    desk.sweep = Sweep.load(Path("sweep.toml"))
    desk.sweep.summaries[0] = summary()
    assert looks_right(Console(desk), [], SMALL)
