"""A capture of each kind that pages must show, made as users make them."""

import numpy as np

from testbed import open_bench
from testbed.cli import main

_ON_THE_SCENE = ["vna-opensourceris", "--direct"]
_COMMANDS = {
    "search": ["run", *_ON_THE_SCENE, "--method", "vote", "--uses", "200"],
    "null": ["run", *_ON_THE_SCENE, "--objective", "null", "--uses", "48"],
    "analyser": ["run", "analyser-opensourceris", "--uses", "48"],
    "vna": ["run", "vna-opensourceris", "--uses", "32"],
    "three": ["measure", *_ON_THE_SCENE, "--patterns", "random:3"],
    "patterns": ["measure", *_ON_THE_SCENE, "--patterns", "random:40"],
}
ELEMENTS = np.exp(2j * np.pi * 0.15 * np.arange(16))


def capture_of(kind, folder):
    path = folder / f"{kind}.h5"
    if kind == "script":
        with open_bench("vna-opensourceris", out=path) as bench:
            bench.sweep(np.zeros((2, 256), int))
    else:
        assert main([*(_COMMANDS.get(kind) or _import_of_powers(folder)), "--out", str(path)]) == 0
    return path


def powers_of(states):
    """One path over a line of 16 elements, beside an echo."""
    return np.abs(12 + (1 - 2 * states) @ ELEMENTS) ** 2


def _import_of_powers(folder):
    rng = np.random.default_rng(0)
    states = rng.integers(2, size=(80, 16))
    levels = 10 * np.log10(powers_of(states)) - 70 + rng.normal(0, 0.05, len(states))
    rows = (f"{' '.join(map(str, each))},{level:.3f}" for each, level in zip(states, levels, strict=True))
    (folder / "powers.csv").write_text("\n".join(["pattern,power_dbm", *rows]))
    return ["import", str(folder / "powers.csv"), "--elements", "16", "--states", "2"]
