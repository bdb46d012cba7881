"""A bench file for work that needs only its [irs] table. The rest may be missing or unfinished."""

from __future__ import annotations

from pathlib import Path

import tomlkit

from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.sections import EMULATED
from testbed.errors import InputError, fold
from testbed.files.lenient_toml import parse_toml
from testbed.files.text import MEGABYTE, read_text

UNKNOWN_CARRIER_HZ = 1e6  # the lowest that a bench may have, and no surface's
_KEPT = ("format", "name", "carrier", "timeout", "irs", "calibration")


def load_surface(name_or_path: str | Path) -> BenchFile:
    """A file that is no whole bench gets a stand-in for its link, and perhaps `UNKNOWN_CARRIER_HZ`."""
    path = Path(name_or_path).expanduser()
    try:
        return load_bench(name_or_path)
    except InputError:
        written = parse_toml(read_text(path, MEGABYTE), str(path))
        kept = {fold(key): value for key, value in written.items() if fold(key) in _KEPT}
        if not isinstance(kept.get("irs"), dict):
            raise
    addresses = [value for key, value in kept["irs"].items() if fold(key) == "address"]
    link = {
        "model": "pna",
        "address": EMULATED if EMULATED in str(addresses).lower() else "none",
        "span": 1.0,
    }
    text = tomlkit.dumps({"carrier": UNKNOWN_CARRIER_HZ, **kept, "vna": link})
    bench_file = BenchFile(text, str(path.resolve()))
    _ = bench_file.bench  # what is wrong with the table is said now
    return bench_file
