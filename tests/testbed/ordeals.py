"""Kills and injected faults, one seed at a time. The tests run a few seeds, and the benchmarks hundreds."""

import signal
import time

import numpy as np

from sims.devices.faults import Faults
from testbed.bench.loading import load_bench
from testbed.capture.reader import read_capture
from testbed.experiments.runs import resume
from tests.testbed.benches import changed, is_off, recorded_rows, run_on, running_emulators, small, started

_PASSING = {
    "serial_lost": 0.01,
    "serial_late": 0.01,
    "serial_corrupt": 0.01,
    "serial_partial": 0.01,
    "board_reset": 0.01,
    "iiod_drop": 0.005,
    "iiod_stall": 0.005,
    "short_buffer": 0.01,
    "visa_late": 0.05,
    "scpi_error": 0.05,
    "phase_jump": 1.0,
}
FAULT_KINDS = tuple(_PASSING)
_OF_BOARDS = {kind: 0.003 for kind in _PASSING if kind.startswith(("serial", "board"))}
# An analyser takes several exchanges for each reading, so each fails less often.
LINK_FAULTS = {
    "analyser-opensourceris": _OF_BOARDS | {"visa_late": 0.003, "scpi_error": 0.003},
    "usrp-opensourceris": _OF_BOARDS
    | dict.fromkeys(("overflow", "underflow", "late_command", "lost_datagram"), 0.03)
    | {"soapy_drop": 0.01},
}


def raw_rows(path):
    return [(row.kind, row.time, row.shot.raw.tobytes()) for row in read_capture(path).rows()]


def kill_and_resume(bench, folder, seed):
    """Kill a run at a random moment of its measuring, check that no row is lost, and resume it."""
    rng, path = np.random.default_rng(seed), folder / "killed.h5"
    path.unlink(missing_ok=True)
    undisturbed = run_on(bench, folder, seed=seed).summary
    if undisturbed["verdict"] != "ok":  # a scene so deep in a fade that there is no result to disturb
        return None
    rows = rng.integers(undisturbed["channel_uses"] + sum(undisturbed["other_probes"].values()) - 8)
    with running_emulators(bench, folder, seed) as (bench_path, emulator):
        with started("run", "--bench", bench_path, "--seed", seed, "--out", path) as process:
            while not path.exists() or (seen := recorded_rows(path)) < rows:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.005))
            process.send_signal(signal.SIGKILL)
            process.wait()
        before = raw_rows(path)
        assert len(before) == recorded_rows(path) >= seen
        resumed = resume(path).summary
        assert resumed["status"] == "complete", (seed, undisturbed["nmse_db"], resumed["error"])
        assert raw_rows(path)[: len(before)] == before
        assert resumed["channel_uses"] == undisturbed["channel_uses"]
        assert is_off(emulator) or process.returncode == 0
    return undisturbed, resumed


def run_with_faults(folder, seed, kinds=None, name=None):
    """A run under a random mix of faults. Returns its summary, and the faults that struck.

    `name` is that of a bench in `LINK_FAULTS`, in place of the small one.
    """
    rng, passing = np.random.default_rng(seed), LINK_FAULTS.get(name, _PASSING)
    chances = {kind: passing[kind] for kind in kinds or passing if kinds or rng.random() < 0.5}
    if not kinds and rng.random() < 0.1:
        chances["board_dies_after"] = int(rng.integers(150))
    bench = changed(name, timeout=100) if name else small(timeout=100)
    if seed % 10 == 9 and not name:
        bench = changed("vna-opensourceris", timeout=100, training__uses=48, training__paths=[1, 1])
        chances |= {kind: 0.005 for kind in ("visa_late", "scpi_error") if kind in chances}
    with running_emulators(bench, folder, seed) as (path, emulator):
        emulator.set_faults(Faults(**chances, late_s=0.15))
        summary = run_on(load_bench(path).changed({"emulation.faults": chances}), folder, seed=seed).summary
        assert is_off(emulator), summary["error"]
        struck = emulator.status()["faults"]
    if summary["status"] == "complete":
        assert summary["verdict"] != "ok" or summary["nmse_db"] < -10, "a confident wrong result"
    else:
        assert summary["error"].split()[0] in (*bench.bench.addresses, "no"), summary["error"]
    return summary, struck
