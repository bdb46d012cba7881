"""One device by itself, while the rest of its bench is still emulated, or not even written down."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, cast

import numpy as np

from drivers import DeviceError, Surface
from drivers.irs.template import REQUEST
from testbed.bench import wiring
from testbed.bench.loading import BenchFile, load_bench
from testbed.bench.schema import LINK_TABLES, Bench
from testbed.bench.sections import EMULATED
from testbed.control import RunControl
from testbed.errors import InputError, fold, quoted, suggest
from testbed.events import Event, Notice, Observer
from testbed.experiments.doctor.devices import check_board_supply, check_device, check_libraries
from testbed.experiments.doctor.findings import Finding, warned
from testbed.files import read_text
from testbed.files.documents import check_document
from testbed.files.lenient_toml import parse_toml
from testbed.files.spelling import respell
from testbed.files.text import MEGABYTE
from testbed.rig.idle_keys import require_known_options
from testbed.rig.rack import safe_rack
from testbed.rig.station import open_station

ABSENT = "absent"  # the address of a device that is never contacted

# What makes a whole bench of a part of one.
_SURFACE = {"model": "irs-board", "address": ABSENT, "elements": 2}
_LINKS = (
    {"vna": {"model": "pna", "address": ABSENT}},
    {"radio": {"model": "ad9361", "address": ABSENT}},
    {"analyser": {"address": ABSENT}},
)
_TUNED = ("radio", "rx_radio", "rx")  # the tables whose checks need the true carrier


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
        own = {"limits", *(table for table in values if fold(table) == fold(only).rstrip("0123456789"))}
        kept = {key: value for key, value in values.items() if key in own or not isinstance(value, dict)}
        if len(own) == 1 or own & set(_TUNED):
            raise
        return _completed(kept, source)


def _completed(values: dict[str, Any], source: str) -> BenchFile:
    import tomlkit

    values = {"irs": _SURFACE} | ({} if values.keys() & set(_TUNED) else {"carrier": 1e9}) | values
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


def devices_named(bench: Bench, name: str) -> list[str]:
    """`irs` stands for all its tiles."""
    real = [each for each, at in bench.addresses.items() if not at.removeprefix("http://").startswith(ABSENT)]
    named = [each for each in bench.addresses if fold(name) in (fold(each), fold(bench.table_of(each)))]
    if not named:
        raise InputError(f"--only: this bench has no device {quoted(name)}; {suggest(name, real or ['irs'])}")
    if not set(named) & set(real):
        raise InputError(f"--only: give {bench.table_of(named[0])}.address the device's own address first")
    return [each for each in named if each in real]


def check_alone(
    bench_file: BenchFile, seed: int, observer: Observer, control: RunControl, only: str
) -> Generator[Finding, None, None]:
    """RF stays off. A board is sent one pattern, with every element in state 0."""
    bench = bench_file.bench
    names = devices_named(bench, only)
    require_known_options(bench_file, names)
    warnings: list[str] = []
    yield (libraries := check_libraries(bench, names))
    if libraries.status == "fail":
        return

    def observe(event: Event) -> None:
        if isinstance(event, Notice) and event.warning:
            warnings.append(event.text)
        observer(event)

    name = names[0]
    try:
        with ExitStack() as stack:
            station = stack.enter_context(open_station(bench_file, seed))
            addresses = {each: station.addresses[each] for each in names}
            rack = stack.enter_context(safe_rack(bench, addresses, observe, control))
            for name in names:
                finding = check_device(bench, rack, name)
                if finding.status != "fail" and name in bench.board_names:
                    blank = np.zeros(wiring.line_sources(bench).shape[1], np.int64)
                    rack.attempt(partial(cast(Surface, rack.devices[name]).show, blank))
                yield finding
                if finding.status != "fail":
                    yield from check_board_supply(rack, name)
    except DeviceError as error:
        yield Finding(name, "fail", str(error), "device fault", "Mend that, then run doctor again")
    yield from warned(warnings)
