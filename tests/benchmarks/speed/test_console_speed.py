"""A run under the console, on a quick and on a slow terminal, against the same run with nobody watching."""

import time
from pathlib import Path

import numpy as np
import pytest

from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.engine.starting import RunRequest
from testbed.experiments.runs import run
from tests.testbed.benches import changed, command, is_off, running_emulators
from tests.testbed.console.operating import on_terminal, wait_until

ROUNDS = 9
RATES = {"quick terminal": 10**9, "terminal at 9600 baud": 960}


def seconds_of_the_run():
    """From its first probe to its last, which takes in the estimate between them."""
    (path,) = Path().glob("*.h5")
    capture = read_capture(path)
    times = [row.time for row in capture.rows()]
    assert capture.status == "complete"
    path.unlink()
    return times[-1] - times[0]


def run_in_console(terminal, emulator, rate):
    terminal.rate = rate
    terminal.type("s")
    wait_until(lambda: not is_off(emulator))
    while not is_off(emulator):
        time.sleep(0.3)
    terminal.rate = 10**9
    seen = None
    while seen != len(terminal.output):  # until the screen has caught up, and rests
        seen = len(terminal.output)
        time.sleep(1.5)


@pytest.mark.timeout(900)
def test_the_console_slows_a_run_by_at_most_a_tenth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = changed("paper-ula", training__stage1_uses=128, training__stage2_patterns=32)
    seconds = {name: [] for name in ("headless", *RATES)}
    with (
        running_emulators(bench, tmp_path) as (path, emulator),
        on_terminal(command("console", "--bench", path), size=(160, 50)) as (_, terminal),
    ):
        for _ in range(1 + ROUNDS):
            run(RunRequest(load_bench(path)))
            seconds["headless"].append(seconds_of_the_run())
            for name, rate in RATES.items():
                run_in_console(terminal, emulator, rate)
                seconds[name].append(seconds_of_the_run())
    medians = {name: np.median(each[1:]) for name, each in seconds.items()}  # the first round imports
    for name, median in medians.items():
        print(f"\n{name}: {median:.2f} s, {median / medians['headless']:.2f} of headless", end="")
    assert max(medians.values()) <= 1.1 * medians["headless"]
