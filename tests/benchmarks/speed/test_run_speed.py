"""What the testbed adds to the devices' own time, as ratios measured side by side."""

import subprocess
import sys
import time
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np

from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.engine.starting import RunRequest
from testbed.events import Step
from testbed.experiments.runs import run
from testbed.rig.devices import build_devices
from testbed.signals.readings import sent_pilots
from testbed.signals.records import Kind
from tests.testbed.benches import changed, running_emulators

COMMAND = str(Path(sys.executable).with_name("irs-testbed"))


def training_seconds(bench, path):
    began = {}

    def observe(event):
        if isinstance(event, Step):
            began[event.name] = time.perf_counter()

    assert run(RunRequest(bench, path, overwrite=True), observe).exit_code == 0
    return began["estimating"] - began["training"]


def bare_seconds(bench, path):
    """The device calls of that capture's training, references included, with nothing computed or stored."""
    capture = read_capture(path)
    rows = list(capture.rows())[: capture.kinds.index(Kind.VALIDATION)]
    devices = build_devices(bench, bench.addresses)
    radio = devices["radio"]
    for device in devices.values():
        device.open()
    radio.tune(bench.radio_hz, bench.radio.sample_rate, bench.radio.samples)
    radio.transmit(sent_pilots(capture.header.pilots, 0))

    def probe(setting):
        devices["irs"].show(setting.states)
        devices["tx_network"].steer(setting.tx_codes)
        devices["rx_network"].steer(setting.rx_codes)
        radio.receive()

    probe(rows[0].setting)
    start = time.perf_counter()
    for row in rows:
        probe(row.setting)
    seconds = time.perf_counter() - start
    for device in devices.values():
        with closing(device):
            device.make_safe()
    return seconds


def wall_seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def test_a_channel_use_costs_little_more_than_its_device_calls(tmp_path):
    with running_emulators(load_bench("paper-ula"), tmp_path) as (path, _):
        bench, out = load_bench(path), tmp_path / "run.h5"
        pairs = [(training_seconds(bench, out), bare_seconds(bench.bench, out)) for _ in range(11)]
    ours, bare = np.median(pairs, axis=0) / 96 * 1e3
    print(f"\nchannel use: {ours:.2f} ms, bare script {bare:.2f} ms, ratio {ours / bare:.2f}")
    assert ours / bare <= 1.3


def test_the_default_run_and_help_start_quickly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = (sys.executable, "-c", "import numpy"), (COMMAND, "run"), (COMMAND, "--help")
    numpy, running, helping = np.median(
        [[wall_seconds(*each) for each in commands] for _ in range(11)], axis=0
    )
    print(
        f"\nimport numpy {numpy:.3f} s; run {running / numpy:.1f} times that; "
        f"--help {helping / numpy:.2f} times"
    )
    assert running <= 20 * numpy
    assert helping <= 2 * numpy


def test_time_grows_linearly_and_memory_not_with_the_raw_iq(tmp_path):
    def seconds(patterns, samples=1024):
        sizes = {
            "training__stage1_uses": 64,
            "training__stage2_patterns": patterns,
            "radio__samples": samples,
        }
        return training_seconds(changed("paper-ula", **sizes), tmp_path / "run.h5")

    def megabytes(samples):
        tracemalloc.start()
        seconds(448, samples)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, len(read_capture(tmp_path / "run.h5").kinds) * 2 * samples * 4]) / 1e6

    slower = np.median([seconds(448) / seconds(16) for _ in range(3)])
    memory, raw = megabytes(32768) - megabytes(1024)
    print(
        f"\n96 to 960 uses: {slower:.1f} times the time; {raw:.0f} MB more raw IQ: {memory:+.1f} MB of memory"
    )
    assert slower <= 12
    assert memory <= 0.05 * raw
