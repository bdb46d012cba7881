"""A bench file for work on one device. The other tables may be missing or unfinished."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from drivers.irs.template import REQUEST
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.schema import LINK_TABLES, Bench
from testbed.bench.sections import EMULATED
from testbed.errors import InputError, fold
from testbed.files.documents import Section, check_document
from testbed.files.lenient_toml import parse_toml
from testbed.files.spelling import respell
from testbed.files.text import MEGABYTE, read_text

ABSENT = "absent"  # the address of a device that is never contacted
UNKNOWN_CARRIER_HZ = 1e9 + 0.5  # stands in for a missing one: every link takes it, and nobody writes it

# What makes a whole bench of a part of one.
_SURFACE = {"model": "irs-board", "address": ABSENT, "elements": 2}
_LINKS = (
    {"vna": {"model": "pna", "address": ABSENT}},
    {"radio": {"model": "ad9361", "address": ABSENT}},
    {"analyser": {"address": ABSENT}},
)
_TUNED = ("radio", "rx_radio", "rx")  # the tables whose checks need the true carrier
_OF_SURFACE = ("irs", "calibration")


def load_surface(name_or_path: str | Path) -> BenchFile:
    """A bench of which only the [irs] table is needed. An emulated surface stays one."""
    part = load_part(str(name_or_path), "irs")
    if not part.bench.irs.address[0].removeprefix("http://").startswith(ABSENT):
        return part
    if "irs" not in map(fold, parse_toml(read_text(part.source, MEGABYTE), part.source)):
        raise InputError(f"{part.source}: it has no [irs] table")
    others = {
        name: None for name, value in part.bench if isinstance(value, Section) and name not in _OF_SURFACE
    }
    link = {"model": "pna", "address": EMULATED}
    return part.changed(others | {"vna": link, "irs.address": [EMULATED] * len(part.bench.board_names)})


def load_part(name_or_path: str, only: str) -> BenchFile:
    """As `load_bench`, but devices other than `only` may be left out or unfinished, or stay "emulated"."""
    try:
        return load_bench(name_or_path)
    except InputError:
        path = Path(name_or_path).expanduser()
        if not path.is_file():
            raise
    source = str(path.resolve())
    values = parse_toml(read_text(path, MEGABYTE), source)
    try:
        values = _without_emulators(respell(values, Bench), count())
    except (InputError, RecursionError):
        return load_bench(name_or_path)  # for its words
    try:
        return _completed(values, source)
    except InputError:  # another device's table may be unfinished
        own = {
            "limits",
            "calibration",
            *(table for table in values if fold(table) == fold(only).rstrip("0123456789")),
        }
        kept = {key: value for key, value in values.items() if key in own or not isinstance(value, dict)}
        if len(own) == 2 or own & set(_TUNED):
            raise
        return _completed(kept, source)


def _completed(values: dict[str, Any], source: str) -> BenchFile:
    import tomlkit

    values = (
        {"irs": _SURFACE} | ({} if values.keys() & set(_TUNED) else {"carrier": UNKNOWN_CARRIER_HZ}) | values
    )
    errors = []
    for link in [{}] if values.keys() & set(LINK_TABLES) else [*_LINKS, {}]:
        try:
            check_document(values | link, Bench, source)
            return BenchFile(tomlkit.dumps(values | link), source)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _without_emulators(table: dict[str, Any], numbers: Iterator[int]) -> dict[str, Any]:
    def absent(address: Any) -> Any:
        if isinstance(address, list):
            return [absent(each) for each in address]
        if str(address).strip().lower() != EMULATED:
            return address
        template = table.get("template")
        is_http = isinstance(template, dict) and bool(
            REQUEST.fullmatch(str(template.get("message")).encode())
        )
        return f"{'http://' * is_http}{ABSENT}{next(numbers)}"

    return {
        key: _without_emulators(value, numbers) if isinstance(value, dict) else value
        for key, value in table.items()
    } | ({"address": absent(table["address"])} if "address" in table else {})
