"""What Windows does differently, with its errors and events injected. None of this has run on Windows."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from drivers.serial_ports import held_by_another
from sims.devices import children
from sims.devices.boards import ports
from testbed import control, errors, open_bench
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.cli import main
from testbed.engine import exits
from testbed.engine.starting import RunRequest
from testbed.experiments.runs import resume, run
from testbed.files import outputs
from testbed.rig.station import open_station
from tests.testbed.benches import is_off, run_on, running_emulators, wait_for_rows
from tests.testbed.test_borrowing import at_probe, quick_vna

CTRL_C, CTRL_BREAK, CLOSE = 0, 1, 2
WINDOWS = SimpleNamespace(platform="win32")


@pytest.fixture
def console(monkeypatch):
    """Calls the process's handlers with an event, as the console would."""
    handlers, window = [], control.ConsoleWindow()
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(control, "sys", WINDOWS)
    monkeypatch.setattr(control, "_LAST_WORK_S", 60)
    for module in (control, exits):
        monkeypatch.setattr(module, "CONSOLE_WINDOW", window)
    return lambda event: [handler(event) for handler in handlers]


def test_rf_is_off_by_the_time_that_a_closing_console_ends_a_run(console, tmp_path):
    with running_emulators(quick_vna(irs__dwell=20), tmp_path) as (path, emulator):
        seen = {}
        closing = threading.Thread(target=lambda: seen.update(handled=console(CLOSE), off=is_off(emulator)))

        def close():
            assert console(CTRL_C) == console(CTRL_BREAK) == [0]  # those stay signals
            closing.start()
            while not running.aborted:
                closing.join(0.01)

        running = control.RunControl()
        outcome = run(RunRequest(load_bench(path), tmp_path / "run.h5"), at_probe(6, close), running)
        closing.join()
    assert (seen, outcome.interrupted) == ({"handled": [1], "off": True}, True)
    assert len(read_capture(tmp_path / "run.h5").kinds) >= 6


def test_a_closing_console_closes_a_bench_that_a_script_holds_open(console, tmp_path):
    with (
        running_emulators(quick_vna(), tmp_path) as (path, emulator),
        open_bench(path, out=tmp_path / "day.h5") as bench,
    ):
        assert not is_off(emulator)
        closing = threading.Thread(target=console, args=[CLOSE])
        closing.start()
        closing.join()
        assert (is_off(emulator), bench.closed) == (True, True)


def test_ctrl_break_turns_rf_off(tmp_path):
    program = "import signal; signal.SIGBREAK = signal.SIGUSR1; import testbed.cli as c; exit(c.script())"
    with running_emulators(quick_vna(irs__dwell=100), tmp_path) as (path, emulator):
        out = tmp_path / "run.h5"
        command = [sys.executable, "-c", program, "run", "--bench", path, "--out", out]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            wait_for_rows(process, out, 1)
            process.send_signal(signal.SIGUSR1)
            process.communicate()
        assert (process.returncode, is_off(emulator)) == (130, True)


def test_a_child_gets_a_group_and_a_console_of_its_own(monkeypatch):
    monkeypatch.setattr(children, "sys", WINDOWS)
    assert children.apart_from_the_terminal() == {"creationflags": 0x08000200}


def test_emulators_outlive_a_ctrl_c_that_reaches_them(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    with open_station(quick_vna(), shared=True) as station:
        os.kill(started[0].pid, signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            started[0].wait(0.3)
        assert is_off(station.emulator)


def test_emulated_boards_use_sockets(monkeypatch):
    monkeypatch.setattr(ports, "sys", WINDOWS)
    assert ports.open_port().address.startswith("socket://127.0.0.1:")


@pytest.mark.parametrize(
    ("said", "busy"),
    [
        ("PermissionError(13, 'Access is denied.', None, 5)", True),
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", True),
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", False),
    ],
)
def test_a_busy_com_port_is_named_as_busy(said, busy):
    cause = held_by_another(
        serial.SerialException(f"could not open port 'COM3': {said}")
    )  # as serialwin32.py
    assert ("the port is busy" in cause and "dialout" not in cause) if busy else cause is None


@pytest.fixture
def no_renaming_open_files(monkeypatch):
    """Windows renames neither a file that is open, in this process or another, nor anything over one."""
    replace = Path.replace

    def refusing(source, target):
        held = {Path(os.path.realpath(each)) for each in Path("/proc/self/fd").iterdir()}
        if held & {source.resolve(), Path(target).resolve()}:
            raise PermissionError(13, "Access is denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(outputs, "_RENAME_WAITS_S", (0.0,))


def test_a_capture_grows_although_another_program_holds_it(no_renaming_open_files, tmp_path):
    out = tmp_path / "day.h5"
    with open_bench("vna-opensourceris", out=out) as bench, out.open("rb"):
        measured = bench.sweep([[0] * 256] * 300)
        summary = bench.close().summary
    assert (summary["status"], Path(summary["capture"]).name) == ("complete", "day-new.h5")
    assert any("day-new.h5" in text for text in summary["warnings"])
    assert len(read_capture(summary["capture"]).kinds) > len(measured) > len(read_capture(out).kinds) / 2


def test_a_held_capture_is_neither_lost_nor_in_the_way(no_renaming_open_files, tmp_path):
    out, stopping = tmp_path / "run.h5", control.RunControl()
    run(RunRequest(quick_vna(), out), at_probe(8, stopping.abort), stopping)
    before = out.read_bytes()
    with out.open("rb"):
        for summary in (resume(out).summary, run_on(quick_vna(), tmp_path).summary):
            assert (summary["status"], out.read_bytes()) == ("complete", before)
            assert any(summary["capture"] in text for text in summary["warnings"])
            assert read_capture(summary["capture"]).status == "complete"


def test_an_output_that_is_held_says_so_and_stays(no_renaming_open_files, tmp_path):
    out = tmp_path / "table.csv"
    out.write_text("old")
    with out.open(), pytest.raises(PermissionError, match="another program has it open"):
        outputs.write_text(out, "new")
    assert ([path.name for path in tmp_path.iterdir()], out.read_text()) == (["table.csv"], "old")


@pytest.mark.parametrize(("platform", "typed"), [("linux", "'a run.h5'"), ("win32", '"a run.h5"')])
def test_a_suggested_command_is_quoted_for_the_shell(platform, typed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(errors, "sys", SimpleNamespace(platform=platform))
    running = control.RunControl()
    request = RunRequest(load_bench("vna-opensourceris"), Path("a run.h5"), direct=True)
    assert run(request, at_probe(6, running.abort), running).summary["error"].endswith(f"resume {typed}")
    assert main(["inspect", "a run.h5"]) == 0
    assert capsys.readouterr().out.endswith(f"did not finish. Continue with: irs-testbed resume {typed}\n")
    assert main(["run", "--direct", "--out", "a run.csv"]) == 2
    assert f"irs-testbed export {typed} " in capsys.readouterr().err
