"""`import` of a generated set as large as the largest that is published, and laid out like it."""

import json
import os
import subprocess
import sys
import zlib
from time import process_time

import h5py
import numpy as np
import pytest
import scipy.io

from tests.testbed.exchange import lab

PATTERNS, REPEATS, SUBCARRIERS = 10_000, 60, 242
CHUNK = 15  # frames, which make the 64 kB that MATLAB compresses at a time
DELAY_NS, SPACING_HZ = 35.0, 312_500


@pytest.fixture
def large_set(tmp_path):
    """At each subcarrier of each frame, the noise is as strong as the switched signal."""
    measured, rng = lab.measure(PATTERNS, noise=0), np.random.default_rng(1)
    commands = [f"!0X{each}" for each in measured.hexes]
    scipy.io.savemat(tmp_path / "configurations.mat", {"configurations": commands})
    numbers, static = np.repeat(np.arange(PATTERNS), REPEATS), measured.responses.mean()
    frames = tmp_path / "frames.mat"
    lab.save_mat73(frames, confId=numbers + 1, sqn=np.arange(len(numbers)) % 4096)
    turns = (np.arange(SUBCARRIERS) - 120) * SPACING_HZ * 1e-9
    with h5py.File(frames, "r+") as file:
        pair = np.dtype([("real", "f8"), ("imag", "f8")])
        shape = (len(numbers), SUBCARRIERS)
        csi = file.create_dataset("csi", shape, pair, chunks=(CHUNK, SUBCARRIERS), compression="gzip")
        codes = np.array([list(map(ord, each)) for each in commands], np.uint16)
        texts = file.create_dataset("confStr", data=codes[numbers].T)
        csi.attrs["MATLAB_class"], texts.attrs["MATLAB_class"] = np.bytes_("double"), np.bytes_("char")
        for start in range(0, len(numbers), CHUNK):
            sweep = (measured.responses[numbers[start]] - static) * np.exp(-2j * np.pi * turns * DELAY_NS)
            noise = rng.normal(size=(CHUNK, 2 * SUBCARRIERS)).view(complex) * measured.responses[:500].std()
            packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
            chunk = sweep + static * np.exp(-2j * np.pi * turns * 10) + noise / np.sqrt(2)
            csi.id.write_direct_chunk((start, 0), packer.compress(chunk.tobytes()) + packer.flush())
    yield tmp_path
    frames.unlink()


def test_600_000_frames_import_in_under_1_gb(large_set):
    start = process_time()
    with h5py.File(large_set / "frames.mat") as file:
        for first in range(0, PATTERNS * REPEATS, 9000):
            file["csi"][first : first + 9000]
    reading = process_time() - start

    out = large_set / ".set.h5"
    command = [sys.executable, "-m", "testbed", "import", large_set, *lab.SURFACE, "--out", out, "--json"]
    with subprocess.Popen(
        [*command, "--subcarrier-spacing", str(SPACING_HZ)], stdout=subprocess.PIPE
    ) as child:
        summary = json.loads(child.stdout.read())
        usage = os.wait4(child.pid, 0)[2]
    peak, seconds = (
        usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
        usage.ru_utime + usage.ru_stime,
    )
    print(
        f"\n{(large_set / 'frames.mat').stat().st_size / 1e9:.2f} GB: at most {peak / 1e6:.0f} MB, "
        f"{seconds:.0f} s, {seconds / reading:.1f} times the {reading:.0f} s that h5py takes to read it; "
        f"{summary['validation_nmse_db']:.1f} dB on held-out patterns; delays {summary['delays_ns']} ns"
    )
    assert peak < 1e9
    assert seconds < 5 * reading
    assert (summary["channel_uses"], summary["verdict"]) == (8000, "ok")
    assert summary["delays_ns"] == pytest.approx([DELAY_NS], abs=1)
    for path, (_, u, v) in zip(summary["paths"][:2], lab.PATHS, strict=True):
        assert path["difference"] == pytest.approx([u, v], abs=0.005)
