"""What the operator can choose before a run: a bench, a method and a few settings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from estimators.methods import known_methods
from testbed.bench.loading import BenchFile
from testbed.bench.training import making_way
from testbed.engine.starting import RunRequest
from testbed.files import read_text
from testbed.files.lenient_toml import parse_toml
from testbed.files.methods import ENTRY_POINTS, load_method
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
        bench_file = making_way(bench_file, self.method and load_method(self.method), bool(self.uses))
        return bench_file.changed({key: value for key, value in typed.items() if value})

    def request(self, bench_file: BenchFile, calibration: Path | None = None) -> RunRequest:
        return RunRequest(self.applied_to(bench_file), seed=self.seed_number, calibration=calibration)


def files_with(table: str) -> Iterator[Path]:
    """The TOML files of the working folder that have this table: `irs` in a bench, `sweep` in a campaign."""
    return (path for path in sorted(Path().glob("*.toml")) if has_table(path, table))


def has_table(path: Path, table: str) -> bool:
    with suppress(ValueError, OSError):
        return table in map(str.lower, parse_toml(read_text(path, MEGABYTE), str(path)))
    return False


def offered_methods() -> dict[str, str]:
    """Each one's name and purpose. The empty name leaves the bench's."""
    known = {name: method.purpose for name, method in known_methods().items()}
    return {"": "as the bench file says", **known, **dict.fromkeys(_installed(), "installed")}


@cache
def _installed() -> list[str]:
    return [point.name.lower() for point in entry_points(group=ENTRY_POINTS)]
