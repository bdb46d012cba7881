"""What the operator can choose before a run: a bench, a method and a few settings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.bench.loading import BenchFile
from testbed.engine.starting import RunRequest
from testbed.files import read_text
from testbed.files.lenient_toml import parse_toml
from testbed.files.text import MEGABYTE


@dataclass(frozen=True)
class Choices:
    """As they were typed. What is empty stays as the bench has it."""

    method: str = ""
    uses: str = ""
    paths: str = ""
    seed: str = ""
    dwell: str = ""
    pnr: str = ""

    @property
    def seed_number(self) -> int:
        if self.seed and not (self.seed.isdecimal() and int(self.seed) < 2**32):
            raise ValueError(f"the seed is a whole number from 0 to {2**32 - 1}, not {self.seed!r}")
        return int(self.seed or 0)

    def applied_to(self, bench_file: BenchFile) -> BenchFile:
        typed = {
            "training.method": self.method,
            "training.uses": self.uses,
            "training.paths": self.paths and self.paths.split(","),
            "irs.dwell": self.dwell,
            "emulation.pnr": self.pnr if bench_file.bench.starts_emulators else "",
        }
        changes: dict[str, Any] = {key: value for key, value in typed.items() if value}
        if self.uses:
            changes |= {"training.stage1_uses": None, "training.stage2_patterns": None}
        if self.method not in ("", "adaptive"):
            changes["training.target_nmse"] = None
        return bench_file.changed(changes)

    def request(self, bench_file: BenchFile, calibration: Path | None = None) -> RunRequest:
        return RunRequest(self.applied_to(bench_file), seed=self.seed_number, calibration=calibration)


def files_with(table: str) -> Iterator[Path]:
    """The TOML files of the working folder that have this table: `irs` in a bench, `sweep` in a campaign."""
    for path in sorted(Path().glob("*.toml")):
        with suppress(ValueError, OSError):
            if table in map(str.lower, parse_toml(read_text(path, MEGABYTE), str(path))):
                yield path
