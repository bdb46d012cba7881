import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from sims.devices import Control, Emulator
from sims.devices.faults import Faults
from sims.devices.messages import decode, encode
from sims.devices.spec import RadioSpec
from sims.impairments import Impairments
from sims.scene import Grid
from tests.sims.radio_bench import PLAIN, running, tone, with_networks

PARENT = """
import signal, sys
from sims.devices import Emulator
assert "numpy" not in sys.modules
from sims.devices.messages import decode
signal.signal(signal.SIGINT, lambda *_: print("interrupted", flush=True))
emulator = Emulator(decode(sys.stdin.buffer.readline()))
emulator.start()
print(emulator.addresses["control"], flush=True)
sys.stdin.read()
"""


def test_it_serves_what_the_spec_names_until_it_is_stopped():
    spec = replace(with_networks(PLAIN), generator_hz=1e9, supply_volts=5.0, analyser=True, vna="zna")
    with Emulator(spec) as emulator, closing(Control(emulator.addresses["control"])) as control:
        assert set(emulator.addresses) == {
            *("radio", "tx", "rx", "irs0", "generator", "supply", "analyser", "vna", "turntable", "control")
        }
        assert not any(control.status()[key] for key in ("tx_on", "generator_on", "supply_on", "faults"))
        assert control.scene() == spec.scene
        emulator.stop()
        with pytest.raises(ConnectionError):
            control.status()


def test_it_outlives_a_ctrl_c_but_not_its_parent():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PARENT], start_new_session=True, **pipes) as parent:
        parent.stdin.write(encode(PLAIN))
        parent.stdin.flush()
        with closing(Control(parent.stdout.readline().decode().strip())) as control:
            os.killpg(parent.pid, signal.SIGINT)
            assert parent.stdout.readline() == b"interrupted\n"
            time.sleep(0.1)
            assert control.status()["fixture"] == "scene"
            parent.kill()
            with suppress(ConnectionError):
                for _ in range(600):
                    control.status()
                    time.sleep(0.05)
                pytest.fail("the emulator is still there")


def test_the_same_seed_gives_the_same_samples_whatever_the_threads_and_the_clock():
    def record(seed, pause_s):
        errors = Impairments(drift_deg=2, phase_noise_deg=1, carrier_offset_hz=40, element_phase_deg=9)
        spec = replace(with_networks(PLAIN), antenna_noise=9.0, impairments=errors, seed=seed)
        captures = []
        with running(spec) as rig, ThreadPoolExecutor(2) as pool:
            rig.send(waveform=tone(5))
            for codes in np.random.default_rng(0).integers(0, 128, (8, 2, 4, 2)):
                list(pool.map(lambda side, own: rig[side].steer(own), ("tx", "rx"), codes))
                time.sleep(pause_s)
                captures.append(rig["radio"].receive())
        return np.array(captures)

    first = record(3, 0)
    assert np.array_equal(record(3, 0.01), first)
    assert not np.array_equal(record(4, 0), first)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"radios": (RadioSpec("radio", "pluto", (2,)),)}, "channels 0 to 1, not 2"),
        ({"radios": (RadioSpec("irs0", "pluto"),)}, "two devices are named 'irs0'"),
        ({"rx": Grid((1, 1))}, "rx chain 1 is wired to antenna 1"),
        ({"irs": Grid((5, 1))}, "5 elements"),
    ],
)
def test_a_bench_that_cannot_be_wired_is_refused_with_the_cause(change, cause):
    with Emulator(replace(PLAIN, **change)) as emulator, pytest.raises(ValueError, match=cause):
        _ = emulator.addresses


def test_control_refuses_nonsense_and_carries_on():
    with Emulator(PLAIN) as emulator, closing(Control(emulator.addresses["control"])) as control:
        for call, argument in (
            (control.connect, "sky"),
            (control.turn, float("nan")),
            (control.set_scene, Faults()),
            (control.set_faults, PLAIN.scene),
        ):
            with pytest.raises(ValueError, match=", not "):
                call(argument)
        host, port = emulator.addresses["control"].split(":")
        with socket.create_connection((host, int(port))) as raw, raw.makefile("rb") as replies:
            for garbage in (b"\xff", b"7", b"[]", b'["stop"]', b'[{"type": "Popen"}]', b"[" * 100_000):
                raw.sendall(garbage + b"\n")
                assert b'"error"' in replies.readline()
        assert control.scene() == PLAIN.scene


def test_a_spec_made_of_numpy_values_survives_the_pipe():
    spec = replace(PLAIN, seed=np.int64(7), surface=replace(PLAIN.surface, wiring=tuple(np.arange(4))))
    assert decode(encode(spec)) == spec
