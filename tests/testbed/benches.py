"""Small benches, and ways to run them, for the tests of the whole pipeline."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import h5py

from testbed.bench.loading import BenchFile, load_bench
from testbed.cli.commands.emulate import bench_text
from testbed.engine.starting import RunRequest
from testbed.experiments.runs import run
from testbed.rig.station import open_station

# One device of each kind, with few antennas so that a run is quick.
SMALL = """
name = "small"
carrier = "10 GHz"
[radio]
model = "ad9361"
address = "emulated"
loss = "83 dB"
[generator]
address = "emulated"
frequency = "7.6 GHz"
[rx]
antennas = 8
channels = [0, 1]
[rx.network]
model = "adar1000"
address = "emulated"
[irs]
model = "irs-board"
address = "emulated"
elements = 32
phase_bits = 4
off_state = true
[supply]
address = "emulated"
voltage = "5 V"
[training]
paths = [1, 2]
uses = 40
static_path = false
[emulation]
paths = [1, 2]
pnr = "25 dB"
"""


def small(**changes):
    """The small bench. In a change's key, `__` stands for a dot."""
    return changed(BenchFile(SMALL, "small.toml"), **changes)


def changed(bench, **changes):
    bench = load_bench(bench) if isinstance(bench, str) else bench
    return bench.changed({key.replace("__", "."): value for key, value in changes.items()})


def run_on(bench, folder, name="run.h5", **options):
    return run(RunRequest(bench, folder / name, overwrite=True, **options))


@contextmanager
def running_emulators(bench, folder, seed=0):
    """The path of a bench file for devices that outlive each run, and the emulator's controls."""
    with open_station(bench, seed, shared=True) as station:
        path = folder / "bench.toml"
        path.write_text(bench_text(bench, station.addresses), encoding="utf-8")
        yield path, station.emulator


def is_off(emulator):
    status = emulator.status()
    return not (status["tx_on"] or status["generator_on"] or status["supply_on"])


def command(*arguments):
    return [sys.executable, "-m", "testbed", *map(str, arguments)]


@contextmanager
def started(*arguments):
    """The command as a process of its own, which does not outlive the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command(*arguments), text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def recorded_rows(path):
    """Read with h5py alone, as another program would."""
    with h5py.File(path, "r") as file:
        return int(file["probes/done"][()].sum())


def wait_for_rows(process, path, rows):
    while not (path.exists() and recorded_rows(path) >= rows):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def json_of(capsys):
    return json.loads(capsys.readouterr().out)
