"""The console on the emulators, worked by its keys."""

import json
import os
import signal
from pathlib import Path

import psutil
from scipy.io import loadmat

from sims.devices.faults import Faults
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.console.state.desk import Desk
from testbed.console.state.sweep import Sweep
from testbed.results.wording import in_db, path_rows
from tests.testbed.benches import SMALL, is_off, run_on, small
from tests.testbed.console.operating import operate


def only_capture():
    (path,) = Path().glob("*.h5")
    return read_capture(path)


def test_a_chosen_bench_is_examined_calibrated_and_run_by_the_chosen_method():
    Path("[b]lab.toml").write_text(SMALL.replace('"small"', '"[red]lab[/b] \\u001b[2J"'))

    async def script(operator):
        await operator.press("end", "tab", "down", "tab", "tab", "tab", "7", "d")
        await operator.sees("▶ [b]lab.toml", "[red]lab[/b] \\x1b[2J", "coherence", "none failed")
        await operator.press("c")
        await operator.sees("RX element gain", "none failed")
        await operator.press("d")
        await operator.sees("made on", "coherence", "none failed")
        await operator.press("s")
        await operator.sees("run complete", "RF off", "▼ estimated", "▲ true")
        capture = only_capture()
        assert (capture.header.plan.method, capture.header.plan.seed) == ("paper", 7)
        saved = next(Path().glob("*.calibration.json")).read_text()
        assert json.loads(capture.header.calibration) == json.loads(saved)
        gain, strongest = in_db(capture.result["beamforming_gain_db"]), path_rows(capture.result)[0]
        await operator.sees(gain, *(part.strip(")") for cell in strongest for part in cell.split(" (")))

    operate(Desk(load_bench("paper-ula")), script)


def test_a_run_is_paused_turned_off_from_a_dialog_and_resumed(rack):
    path, emulator = rack

    async def script(operator):
        await operator.sees("RF unchecked")
        await operator.press("s")
        await operator.until(lambda: operator.desk.live.samples)
        await operator.press("p")
        await operator.sees("RF ON", "PAUSED", "Continue")
        held = await operator.settled(lambda: emulator.status()["captures"])
        await operator.press("p")
        await operator.until(lambda: emulator.status()["captures"] > held)
        await operator.press("p", "question_mark")
        await operator.sees("RF ON", "turn RF off, from anywhere")
        assert not is_off(emulator)

        await operator.press("o")
        await operator.sees("○ RF off")
        assert is_off(emulator)
        await operator.press("escape")
        await operator.sees("Partial", "Resume")
        assert len(only_capture().kinds) == len(operator.desk.live.samples)
        await operator.press("r")
        await operator.sees("Complete", "NMSE on fresh probes")
        assert only_capture().status == "complete"

    operate(Desk(load_bench(path)), script, size=(80, 24))


def test_a_device_fault_and_a_killed_worker_are_messages_with_rf_off(rack):
    path, emulator = rack

    async def script(operator):
        await operator.press("s")
        await operator.until(lambda: operator.desk.live.training)
        emulator.set_faults(Faults(serial_corrupt=1.0))
        await operator.sees("The run stopped", "irs (", "Resume", "○ RF off")
        assert is_off(emulator)
        emulator.set_faults(Faults())
        recorded = len(only_capture().kinds)
        await operator.press("r")
        await operator.until(lambda: len(operator.desk.live.samples) > recorded)

        children = psutil.Process().children()
        (worker,) = (child for child in children if "testbed.console.work.process" in child.cmdline())
        assert not is_off(emulator)
        os.kill(worker.pid, signal.SIGKILL)
        await operator.sees("ended unexpectedly (signal 9)", "Resume", "○ RF off")
        assert is_off(emulator)
        assert len(only_capture().kinds) > recorded

    operate(Desk(load_bench(path)), script, size=(80, 24))


def test_a_real_bench_asks_the_operator_before_it_is_calibrated(rack):
    path, emulator = rack
    lines = path.read_text().splitlines()
    Path("real.toml").write_text("\n".join(line for line in lines if not line.startswith("control")))

    async def script(operator):
        await operator.press("tab", "tab", "o")  # from inside a field
        await operator.sees("○ RF off", "hardware")
        await operator.press("c")
        await operator.sees("At the bench", "Done, go on")
        assert is_off(emulator)
        await operator.press("a")
        await operator.until(lambda: operator.desk.task is None)
        assert not list(Path().glob("*.json"))

    operate(Desk(load_bench("real.toml")), script, size=(80, 24))


def test_a_campaign_asks_for_each_position_and_shows_its_points():
    Path("small.toml").write_text(SMALL)
    Path("sweep.toml").write_text('bench = "small.toml"\n[sweep]\nposition = ["[i]door", "window"]\n')
    sweep = Sweep.load(Path("sweep.toml"))

    async def script(operator):
        await operator.sees("0/2 points")
        await operator.press("s")
        await operator.sees("Set the position to [i]door")
        await operator.press("y")
        await operator.sees("Set the position to window", "point 2/2")
        await operator.press("a")
        await operator.sees("campaign aborted", "1/2 points")
        await operator.press("up", "enter")
        await operator.sees("Probe ", "Beamforming gain")

    operate(Desk(sweep.campaign.bench, sweep), script, size=(80, 24))


def test_a_capture_is_found_stepped_through_compared_and_exported(tmp_path):
    run_on(small(), tmp_path, "[u]run.h5", direct=True)
    Path("notes.h5").write_text("not a capture")
    Path("[u]run.mat").write_text("someone's own")
    os.utime("notes.h5", (0, 0))

    async def script(operator):
        await operator.press("3")
        await operator.sees("[u]run.h5", "unreadable")
        await operator.press("down")
        await operator.sees("it is not an HDF5 file")
        await operator.press("up", "enter")
        await operator.sees("Probe 90 of 90", "40 channel uses")
        await operator.press("home", "right", "full_stop")
        await operator.sees("Probe 12 of 90", "estimated so far")
        await operator.press("x", "m")
        await operator.sees("Wrote [u]run-2.mat", "m shows the next one")
        await operator.press("m")
        await operator.sees("▶ paper", "paper, 40 channel uses")
        await operator.press("w")
        await operator.sees("Wrote [u]run-paper.html")

    operate(Desk(small()), script)
    assert loadmat("[u]run-2.mat")["cascaded"].shape == (8, 32)
    assert Path("[u]run.mat").read_text() == "someone's own"
    assert "Beamforming gain" in Path("[u]run-paper.html").read_text()


def test_bad_settings_and_a_bad_bench_file_are_messages():
    Path("broken.toml").write_text(SMALL.replace("carrier", "carier"))

    async def script(operator):
        await operator.press("end")
        await operator.sees("carier", "▶ paper-ula")
        await operator.press("tab", "tab", "3")
        await operator.sees("at least")
        await operator.press("ctrl+c")
        assert operator.app.return_code == 130

    operate(Desk(load_bench("paper-ula")), script)
