"""Bench files, by built-in name or by path, and the changes that options make to them."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from testbed.bench.catalogue import BUILT_IN, built_in_text, unknown_bench
from testbed.bench.schema import FORMAT_VERSION, Bench
from testbed.errors import InputError
from testbed.files import read_text
from testbed.files.documents import check_document
from testbed.files.lenient_toml import parse_toml
from testbed.files.text import MEGABYTE


@dataclass(frozen=True)
class BenchFile:
    """A bench as its user wrote it. `changes` are settings made on top, by dotted key; None removes one."""

    text: str
    source: str
    changes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_built_in(self) -> bool:
        return self.source in BUILT_IN

    @property
    def written(self) -> Bench:
        """The bench without the changes."""
        return _parsed(self.text, self.source)

    @cached_property
    def bench(self) -> Bench:
        if not self.changes:
            return self.written
        values = self.written.model_dump(exclude_unset=True, exclude_none=True)
        for key, value in self.changes.items():
            *tables, last = key.split(".")
            table = values
            for name in tables:
                table = table.setdefault(name, {})
            table.pop(last, None)
            if value is not None:
                table[last] = deepcopy(value)  # a later key may write into it
        return check_document(values, Bench, f"{self.source} with the options given")

    def changed(self, changes: Mapping[str, Any]) -> BenchFile:
        return replace(self, changes={**self.changes, **changes}) if changes else self

    def beside(self, name: str) -> Path:
        """A file that the bench names, relative to the bench file's folder."""
        return Path(self.source).parent / Path(name).expanduser()


def load_bench(name_or_path: str | Path) -> BenchFile:
    """Read and check a bench. A built-in name comes before a file of the same name."""
    name = str(name_or_path)
    if name.lower() in BUILT_IN:
        return BenchFile(built_in_text(name), name.lower())
    path = Path(name).expanduser()
    if not path.suffix and not path.exists():
        raise unknown_bench(name)
    bench_file = BenchFile(read_text(path, MEGABYTE), str(path.resolve()))
    _parsed(bench_file.text, bench_file.source)
    return bench_file


@lru_cache(maxsize=16)
def _parsed(text: str, source: str) -> Bench:
    values = parse_toml(text, source)
    version = values.get("format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{source}: bench format {version} is newer than this irs-testbed; upgrade it")
    return check_document(values, Bench, source)
